"""Synaptic gains of the Wendling mass, by simulation-based inference (SBI)."""
