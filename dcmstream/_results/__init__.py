"""The messages that an analysis publishes, and what can be concluded from many of them."""
