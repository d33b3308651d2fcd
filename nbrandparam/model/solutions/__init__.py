"""One individual's solution with its derivatives, from stop to stop."""
