"""A population as plain dicts and lists: the form in which it is saved and edited."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from nbrandparam._errors import require_name
from nbrandparam.population import distributions
from nbrandparam.population.distributions import Constant, HalfNormal, Mixture, Noise
from nbrandparam.population.population import Population
from nbrandparam.population.values import Estimate, Known, level_text

FAMILIES: dict[str, Any] = {
    name: getattr(distributions, name)
    for name in (
        "Constant",
        "Normal",
        "LogNormal",
        "LogitNormal",
        "Uniform",
        "ShiftedGamma",
        "Noise",
    )
}
_TYPES = FAMILIES | {cls.__name__: cls for cls in (Known, Estimate, HalfNormal, Mixture)}


def to_spec(item: Any) -> Any:
    """Describe a population, or any part of one, with JSON's types."""
    if isinstance(item, Population):
        return {
            "type": "Population",
            "parameters": [[name, to_spec(given)] for name, given in item._own.items()],
            "correlations": [[a, b, to_spec(v)] for (a, b), v in item.correlations.items()],
            "subpopulations": to_spec(item.subpopulations),
        } | _shifts_to_spec(item)
    if dataclasses.is_dataclass(item):
        fields = {f.name: to_spec(getattr(item, f.name)) for f in dataclasses.fields(item)}
        if isinstance(item, Noise) and item.df is None:  # So that older journals still match.
            del fields["df"]
        return {"type": type(item).__name__, **fields}
    if isinstance(item, Mapping):
        return {"type": "Groups", "values": [list(pair) for pair in item.items()]}
    return [to_spec(part) for part in item] if isinstance(item, tuple) else item


def _shifts_to_spec(population: Population) -> dict[str, list[Any]]:
    """Describe only what there is, so that older journals still match."""
    found = {
        key: [[name, term, to_spec(v)] for name, own in given.items() for term, v in own.items()]
        for key, given in (("levels", population.levels), ("effects", population.effects))
    }
    found["references"] = [list(pair) for pair in population.references.items()]
    return {key: rows for key, rows in found.items() if rows}


def _shifts_from_spec(rows: list[Any]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for name, term, value in rows:
        found.setdefault(name, {})[term] = from_spec(value)
    return found


def from_spec(spec: Any) -> Any:
    """Rebuild what `to_spec` described, through the public constructors and their checks."""
    if isinstance(spec, list):
        return [from_spec(part) for part in spec]
    if not isinstance(spec, dict):
        return spec
    if spec["type"] == "Population":
        return Population(
            {name: from_spec(given) for name, given in spec["parameters"]},
            {(a, b): from_spec(value) for a, b, value in spec["correlations"]},
            subpopulations=from_spec(spec["subpopulations"]),
            levels=_shifts_from_spec(spec.get("levels", [])),
            effects=_shifts_from_spec(spec.get("effects", [])),
            references=dict(spec.get("references", [])),
        )
    if spec["type"] == "Groups":
        return dict(spec["values"])
    cls = _TYPES[require_name(spec["type"], _TYPES, "a part of a population")]
    return cls(**{key: from_spec(value) for key, value in spec.items() if key != "type"})


def with_values(
    population: Population, values: Mapping[str, float], conditions: list[dict[str, Any]]
) -> Population:
    """Return the population with new starting values. Bounds that were given are kept."""
    quantities = {q.name: q for q in population._flat.quantities}

    def number(name: str, old: Any) -> Any:
        q = quantities.get(name)
        if q and q.role == "location" and q.low < 0 < q.high and not q.known:
            # New default bounds would fix a sign that was free.
            old = old if isinstance(old, Estimate) else Estimate(old)
            old = dataclasses.replace(old, bounds=(q.low, q.high))
        if isinstance(old, Estimate) and old.by:
            groups = dict.fromkeys(condition[old.by] for condition in conditions)
            new = {g: values[f"{name}[{old.by}={level_text(g)}]"] for g in groups}
            return dataclasses.replace(old, value=new)
        if name not in values:
            return old
        if isinstance(old, Estimate):
            return dataclasses.replace(old, value=values[name])
        return values[name]

    return mapped(population, number)


def mapped(population: Population, number: Callable[[str, Any], Any]) -> Population:
    """Return the population with each number replaced by `number(its name, itself)`."""

    def mixture(name: str, old: Mixture, components: list[Any]) -> Mixture:
        weights = [number(f"{name}[{i}].weight", w) for i, w in enumerate(old.weights[:-1])]
        firsts = [distributions.starts(weight)[0] for weight in weights]
        if sum(firsts) > 1 and all(isinstance(weight, float) for weight in weights):
            weights = firsts = [weight / sum(firsts) for weight in firsts]
        return Mixture(components, [*weights, max(1 - sum(firsts), 0.0)])

    def distribution(name: str, old: Any) -> Any:
        if isinstance(old, Mixture):
            parts = [distribution(f"{name}[{i}]", c) for i, c in enumerate(old.components)]
            return mixture(name, old, parts)
        if isinstance(old, Constant):
            return Constant(number(name, old.value))
        items = [item for item in old._items() if not isinstance(old, Noise) or item[0] != "mean"]
        return dataclasses.replace(old, **{f: number(f"{name}.{f}", v) for f, _, v in items})

    def whole(old: Population, tag: str) -> Population:
        kinds = old.subpopulations
        if kinds:
            parts = [whole(kind, f"[{i}]") for i, kind in enumerate(kinds.components)]
            kinds = mixture("subpopulation", kinds, parts)
        return Population(
            {name: distribution(name + tag, given) for name, given in old._own.items()},
            {(a, b): number(f"corr({a},{b}){tag}", v) for (a, b), v in old.correlations.items()},
            subpopulations=kinds,
            levels={
                level: {name: number(f"spread({name},{level})", v) for name, v in own.items()}
                for level, own in old.levels.items()
            },
            effects={
                name: {term: number(f"effect({name},{term})", v) for term, v in own.items()}
                for name, own in old.effects.items()
            },
            references=old.references,
        )

    return whole(population, "")
