"""Seizures as events: when each began, where, and how it spread."""
