"""What every layer shares: errors, settings, events, channel names, messages and the network."""
