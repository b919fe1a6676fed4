"""The engine `sparse` on a stream: one network with delays over all channels of a window."""
