"""DCM for cross-spectral densities: networks of neural masses, fitted to ongoing signals."""
