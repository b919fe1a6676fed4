"""Bilinear DCM for fMRI."""
