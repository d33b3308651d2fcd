"""From the text of a model to its trees, and back."""
