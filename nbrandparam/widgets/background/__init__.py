"""Runs work and chores in the background, so that the kernel stays free."""
