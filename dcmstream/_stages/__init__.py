"""What follows a run as it goes and publishes messages of its own, a folder for each."""
