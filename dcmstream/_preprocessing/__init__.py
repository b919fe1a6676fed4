"""From samples as recorded to clean windows and their spectra."""
