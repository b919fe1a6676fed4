"""What runs: the command line and the processes behind it. None of this is a public Python API."""
