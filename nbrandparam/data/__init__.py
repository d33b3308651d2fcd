"""Measurements, and reading them from files as people save them."""

from nbrandparam.data.dataset import Data

__all__ = ["Data"]
