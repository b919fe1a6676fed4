"""What follows results and holds state: evidence over time, trends and summaries."""
