"""Evoked-response DCM: epochs, their fit, and bounds on its errors."""
