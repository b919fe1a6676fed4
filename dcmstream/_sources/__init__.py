"""Sources of samples: files, LSL streams and a simulator. Each is an iterator of events."""
