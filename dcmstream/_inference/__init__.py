"""Variational Laplace and the searches built on it. Nothing here knows a neural model."""
