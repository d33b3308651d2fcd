"""The names and types of what a Workbench holds: inputs, a problem and results."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Literal, TypedDict, cast

from nbrandparam._display import Shown
from nbrandparam.analysis.result import Analysis
from nbrandparam.data import Data
from nbrandparam.inference.check.result import Check
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.individuals.result import Individuals
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.joint.result import JointProfile
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.result import Profiles
from nbrandparam.inference.sample.result import Posterior
from nbrandparam.inference.study.result import Study
from nbrandparam.inference.variability.result import Variability
from nbrandparam.model import Model
from nbrandparam.population.population import Population


class Items(TypedDict, total=False):
    """Changes to the state. A name that is left out stays as it is, and None clears it."""

    model: Model | None
    population: Population | None
    data: Data | None
    problem: Problem | None
    fit: Fit | None
    variability: Variability | None
    individuals: Individuals | None
    profiles: Profiles | None
    joint_profile: JointProfile | None
    information: Information | None
    posterior: Posterior | None
    check: Check | None
    study: Study | None
    analysis: Analysis | None


ResultName = Literal[
    "fit",
    "variability",
    "individuals",
    "profiles",
    "joint_profile",
    "information",
    "posterior",
    "check",
    "study",
    "analysis",
]
OfAFit = Profiles | JointProfile | Posterior | Variability | Individuals | Analysis
AnyResult = Fit | OfAFit | Information | Check | Study

INPUTS = {"model": Model, "population": Population, "data": Data}
RESULTS: dict[ResultName, type[AnyResult]] = {
    "fit": Fit,
    "variability": Variability,
    "individuals": Individuals,
    "profiles": Profiles,
    "joint_profile": JointProfile,
    "information": Information,
    "posterior": Posterior,
    "check": Check,
    "study": Study,
    "analysis": Analysis,
}
KINDS: dict[str, type[Shown]] = {**INPUTS, "problem": Problem}
KINDS.update(RESULTS.items())


def cleared(names: Iterable[str]) -> Items:
    """Return the changes that set these names to None."""
    return cast(Items, dict.fromkeys(names))


def only(items: Items, names: Iterable[str]) -> Items:
    """Return the items that have one of these names."""
    given: dict[str, object] = dict(items)
    return cast(Items, {name: given[name] for name in names if name in given})


def first_of_each_kind(objects: Sequence[object]) -> Items:
    """Name objects by their types. Of several with one type, the first is taken."""
    items = {}
    for name, kind in KINDS.items():
        if matching := [item for item in objects if isinstance(item, kind)]:
            items[name] = matching[0]
    return cast(Items, items)
