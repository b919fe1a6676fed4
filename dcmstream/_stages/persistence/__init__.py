"""Evidence and persistence over a trailing span."""
