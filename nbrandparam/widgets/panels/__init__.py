"""One panel for each step of the analysis. `base.py` has what they share."""
