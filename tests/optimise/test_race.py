import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nbrandparam.optimise.race import Race


def steps_taken(race, *climbs):
    """Run climbs side by side, and count each one's steps until it is given up."""
    judges, taken = [race.enter() for _ in climbs], [len(climbs[0])] * len(climbs)
    for step, heights in enumerate(zip(*climbs, strict=True)):
        for i, height in enumerate(heights):
            if step < taken[i] and judges[i](height):
                taken[i] = step + 1
    return taken


STEPS = np.arange(40.0)


def test_only_a_climb_that_cannot_catch_up_is_given_up():
    best, close, creeping, rising = 0 * STEPS, STEPS / 100 - 5, STEPS - 500, 30 * STEPS - 900
    assert steps_taken(Race(10), best, close, creeping, np.minimum(rising, 0)) == [40, 40, 11, 40]


def test_a_likelihood_without_a_maximum_puts_no_other_start_out():
    assert steps_taken(Race(10), 50 * STEPS, 0 * STEPS) == [40, 40]


@given(st.permutations(range(8)))
def test_heats_halve_the_field_in_any_order(ranks):
    taken = steps_taken(Race(100, heats=(5, 10)), *(STEPS + rank for rank in ranks))
    assert taken == [6 if rank < 4 else 11 if rank < 6 else 40 for rank in ranks]
