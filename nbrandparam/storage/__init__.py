"""Saved files, reports and generated code."""
