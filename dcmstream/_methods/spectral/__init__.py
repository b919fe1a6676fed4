"""Spectral DCM: fit the autoregressive cross-spectrum of each pair."""
