"""A model as expression trees, and what can be read from them."""
