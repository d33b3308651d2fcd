"""The exact likelihood of individuals with data of their own: solve once, then reweight.

Each individual's likelihood is an integral over its parameters. The model is solved at nodes laid
over that individual's posterior, and the predictions are stored. Another population then changes
the nodes' weights and moves them a little, so a climb needs no further solve.

The five parts are `curves.py` (the model), `observation.py`, `members.py` (the population),
`nodes.py` and `sum.py`. `objective.py` joins them.
"""
