"""Says whether the model or the data are at fault, where a likelihood is flat."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from nbrandparam._display import joined
from nbrandparam._errors import InputError
from nbrandparam.data.individuals import is_series
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.structure.result import Identifiability, told
from nbrandparam.likelihood.space import Space
from nbrandparam.likelihood.treatment import DOSES, Regimen
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.population import Population
from nbrandparam.population.population import flat_of

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

MOST_QUANTITIES = 20  # With more, it could take longer than the fit.
MOST_KEPT = 64
THE_MODEL = "The model is at fault"
_kept: dict[object, Identifiability | None] = {}


def structure_of(
    model: Model, population: Population, space: Space, series: bool
) -> Identifiability | None:
    """Judge perfect data of one kind. None if that cannot be done in passing."""
    from nbrandparam.inference.structure.run import identifiability

    system, quantities = system_of(model), flat_of(population).quantities
    if not system.portable or len(space.names) > MOST_QUANTITIES:
        return None
    regimens = {own for c in space.conditions if isinstance(own := c.get(DOSES), Regimen)}
    dosed = tuple(sorted({dose.state for own in regimens for dose in own.doses if dose.state}))
    changing = tuple(system.parameters[i] for i in space.system.form.varying)
    form = tuple((q.name, q.start if q.known else None) for q in quantities)
    key = system, space.layout, form, series, dosed, changing
    if key not in _kept:
        found = None
        with contextlib.suppress(InputError):
            found = identifiability(
                model, population, series, inputs=changing, doses=dosed, progress=False
            )
        if len(_kept) >= MOST_KEPT:
            _kept.clear()
        _kept[key] = found
        return found
    return _kept.get(key)


def whose_fault(problem: Problem, names: Sequence[str]) -> list[str]:
    """Return a sentence on some quantities that the data do not determine, for each cause."""
    space, series = setup_of(problem).space, is_series(problem.data)
    if (
        not names
        or (found := structure_of(problem.model, problem.population, space, series)) is None
    ):
        return []

    def among(verdicts: Sequence[str]) -> list[str]:
        return [name for name in names if {name, name.rpartition("[")[0]} & set(verdicts)]

    kind, sentences = "time series" if series else "snapshots", []
    if among(found.unidentifiable):
        sentences.append(
            f"{THE_MODEL}: even perfect {kind} could not tell "
            f"{joined(found.unidentifiable)}. Of these, {told(found)}."
        )
    if open_ones := among(found.identifiable):
        sentences.append(
            f"These data are at fault for {joined(open_ones)}, which better {kind} could tell."
        )
    return sentences
