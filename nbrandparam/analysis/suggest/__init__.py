"""Starting values, families and an error model, from the data."""

from nbrandparam.analysis.suggest.run import suggest

__all__ = ["suggest"]
