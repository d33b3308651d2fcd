"""What an experiment can be expected to tell, and the best times for it."""
