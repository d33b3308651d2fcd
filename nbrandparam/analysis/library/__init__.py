"""Ready-made models."""

from nbrandparam.analysis.library.catalogue import library
from nbrandparam.analysis.library.template import Template, adapted, card_of

__all__ = ["Template", "adapted", "card_of", "library"]
