"""Sparse network DCM (Prando et al. 2017): one joint model of all regions or channels."""
