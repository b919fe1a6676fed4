"""What is read from messages: the list of results, summaries and trends."""
