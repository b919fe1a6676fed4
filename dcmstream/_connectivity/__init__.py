"""`dcmstream.connectivity`: what it takes, and what it returns."""
