"""From a model, a population and data to estimates, and to how far they can be trusted."""
