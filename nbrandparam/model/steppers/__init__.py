"""The ways to carry states and their derivatives along one smooth leg."""
