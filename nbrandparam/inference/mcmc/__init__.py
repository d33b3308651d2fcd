"""Markov-chain Monte Carlo on the surrogate likelihood."""
