"""What the methods share that weigh four hypotheses about each pair."""
