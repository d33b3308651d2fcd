"""The forms that choose a model, show its equations and edit its population."""
