"""The equations: their text, their solution and its derivatives."""

from nbrandparam.model.model import Model

__all__ = ["Model"]
