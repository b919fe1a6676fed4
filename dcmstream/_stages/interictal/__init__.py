"""Spikes and band power between seizures."""
