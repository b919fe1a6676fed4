"""What the dashboard and the report show, apart from any server."""
