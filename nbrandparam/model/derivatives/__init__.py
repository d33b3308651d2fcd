"""Values that carry their derivatives in chosen parameters."""
