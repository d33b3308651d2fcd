"""Finds the steps in a model that derivatives cannot follow."""

from __future__ import annotations

from collections.abc import Collection

from nbrandparam._errors import InputError
from nbrandparam.likelihood.space import Space
from nbrandparam.model.text.printing import written
from nbrandparam.model.trees.equations import Equations


def moved_parameters(space: Space) -> set[str]:
    """Return the parameters that are estimated or differ between individuals."""
    names = space.system.parameters
    estimated = {space.quantities[i].parameter for i in space.free}
    return {names[i] for i in space.layout.random} | (estimated & set(names))


def refuse_unlocated(space: Space, moved: Collection[str]) -> None:
    """Refuse derivatives in parameters that move a jump at which the solver does not stop."""
    system, source = space.system, space.system.source
    if not isinstance(source, Equations):
        return
    for step in source.unlocated:
        reached = source.dependence.reach([step])
        if reached & set(source.states):
            reached |= {system.parameters[i] for i in system.dynamic}
        if culprits := reached.intersection(moved):
            raise InputError(
                f"A rate switches on {written(step)!r}. The time of that switch is not known "
                f"beforehand and moves with {min(culprits)!r}, so derivatives would be wrong. Such "
                "a model can be simulated, but not fitted. For a kink use min or max; for a "
                "threshold, a steep Hill function or tanh; for a time, a comparison such as t > T."
            )


def jump_warnings(space: Space, outputs: Collection[int]) -> list[str]:
    """Warn where an output may jump as a parameter moves."""
    source, moved = space.system.source, moved_parameters(space)
    if not isinstance(source, Equations):
        return []
    depends, measured = source.dependence, [source.observations[o] for o in outputs]
    causes = {}
    inner = [*source.rates, *(node for *_, node in source.dosing)]
    inner += [node for name, node in source.initials if name in source.states]
    for step in depends.steps(inner):
        if not depends.degree(step):
            causes[repr(written(step))] = depends.reach([step])
    for step in depends.steps(measured):
        causes[repr(written(step))] = depends.reach([step])
    seen = depends.reach(measured)
    for event in source.events:
        if seen.intersection(name for name, _ in event.changes):
            causes[f"the event at {written(event.time)}"] = depends.reach([event.time])
    for trait, state, node in source.dosing:
        if trait == "lag" and state in seen and space.has_bolus(state):
            causes[f"a bolus into {state}"] = depends.reach([node])
    return [
        f"If an output jumps at {cause}, so does the likelihood as {min(names & moved)} moves, and "
        "neither the optimiser nor the intervals can follow that. A kink is harmless; make a jump "
        "smooth."
        for cause, names in causes.items()
        if names & moved
    ][:1]
