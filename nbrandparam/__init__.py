"""Inference and identifiability for ODE models whose parameters vary between individuals."""

from nbrandparam._errors import InputError

__all__ = ["InputError"]
