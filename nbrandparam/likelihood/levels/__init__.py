"""Levels: batches above the individual, and occasions within it.

A *batch* is a value of the finest level. All its individuals have the same shift of their typical
values, so given the shifts, any likelihood serves as it is. `nesting.py` finds the batches,
`integral.py` integrates over their shifts, and `objectives.py` and `density.py` join that to the
likelihoods. With occasions, each occasion is an individual, and the subject is the finest level.
"""
