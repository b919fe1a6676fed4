"""The network model, fitted to pooled trials and read by frequency."""
