"""Results as tables and files for other programs."""
