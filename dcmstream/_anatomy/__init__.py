"""Where channels lie, and the onset zone."""
