"""What perfect data could tell: local structural identifiability, in high precision."""
