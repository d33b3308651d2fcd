"""Profiles of two quantities together."""
