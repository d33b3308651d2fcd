"""Translates SBML into the package's own model text."""

from nbrandparam.model.sbml.stiffness import looks_stiff
from nbrandparam.model.sbml.text import translate

__all__ = ["looks_stiff", "translate"]
