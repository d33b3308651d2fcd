"""Takes suggested starts into a population, without undoing what its user has decided."""

from __future__ import annotations

import dataclasses

from nbrandparam.population import Estimate, LogNormal, Mixture, Noise, Normal, Population
from nbrandparam.population.population import flat_of
from nbrandparam.population.spec import mapped
from nbrandparam.population.values import Value, starts


def keeping_choices(old: Population | None, suggested: Population) -> Population:
    """Return the suggestion, with the old one's groups and correlations.

    A parameter that is a mixture, or has a known value, bounds or a prior, stays as it was.
    """
    if old is None or old.subpopulations:
        return old or suggested
    quantities = [
        q
        for i, q in enumerate(flat_of(old).quantities)
        if not (q.level or (q.is_zero and i in flat_of(old).hidden))
    ]
    kept = {name for name, given in old.items() if isinstance(given, Mixture)}

    def note(name: str, value: Value) -> Value:
        if isinstance(value, Estimate) and (value.bounds or value.prior not in (None, "uniform")):
            kept.add(name.partition(".")[0])
        return value

    mapped(old, note)
    for q in quantities:
        if q.known and (q.role == "spread" or not isinstance(old.get(q.parameter), Noise)):
            kept.add(q.parameter)
    by = {(q.parameter, q.role == "spread"): q.by for q in quantities if q.by}
    roles = {
        q.name: (q.parameter, q.role == "spread")
        for q in flat_of(suggested).quantities
        if not q.known
    }

    def regroup(name: str, value: Value) -> Value:
        if roles.get(name) not in by:
            return value
        given = value if isinstance(value, Estimate) else Estimate(starts(value)[0])
        return dataclasses.replace(given, by=by[roles[name]])

    new = dict(mapped(suggested, regroup)) | {name: old[name] for name in old if name in kept}
    linkable = {name for name, given in new.items() if isinstance(given, Normal | LogNormal)}
    links = {pair: v for pair, v in old.correlations.items() if set(pair) <= linkable}
    levels = {k: {p: v for p, v in own.items() if p in new} for k, own in old.levels.items()}
    return Population(
        new,
        links,
        levels={name: own for name, own in levels.items() if own},
        effects={name: own for name, own in old.effects.items() if name in new},
        references=old.references,
    )
