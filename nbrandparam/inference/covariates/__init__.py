"""Which conditions matter, and for which parameters."""
