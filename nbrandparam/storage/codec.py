"""Turns problems and results into JSON and plain arrays, and back.

Only the classes named here can be built from a file, and only from data. The names and fields are
the saved format: see FORMAT.md, beside this file, before changing one.
"""

from __future__ import annotations

import dataclasses
import functools
import math
import operator
import typing
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from nbrandparam._errors import InputError, listing
from nbrandparam._frozen import FrozenDict
from nbrandparam.analysis.library import card_of, library
from nbrandparam.analysis.library.template import as_template
from nbrandparam.analysis.result import Analysis
from nbrandparam.data import Data
from nbrandparam.data.dataset import data_from_arrays, events_of, lines_of, provenance_of
from nbrandparam.inference.accuracy.result import Accuracy
from nbrandparam.inference.batches.result import Batches
from nbrandparam.inference.check.findings import Examination, Finding, Outliers, Residuals
from nbrandparam.inference.check.result import Check, Gap
from nbrandparam.inference.compare.result import Comparison
from nbrandparam.inference.covariates.result import Covariates
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.fit.result import Fit, Start
from nbrandparam.inference.individuals.result import Individuals
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.joint.result import JointProfile
from nbrandparam.inference.plan.result import Plan
from nbrandparam.inference.predict.result import Prediction
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.derived import Predicted
from nbrandparam.inference.profile.result import Profile, Profiles
from nbrandparam.inference.sample.result import Posterior
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.inference.structure.result import Identifiability
from nbrandparam.inference.study.result import Replicate, Study
from nbrandparam.inference.variability.result import Variability
from nbrandparam.likelihood.exact.rules import Rule
from nbrandparam.model import Model
from nbrandparam.model.model import model_options, placeholder_model, system_of
from nbrandparam.population import Population
from nbrandparam.population.spec import from_spec, to_spec
from nbrandparam.storage.validate import conforming

RESULTS = (
    Fit,
    Profiles,
    Profile,
    JointProfile,
    Posterior,
    Prediction,
    Information,
    Variability,
    Check,
    Individuals,
    Differences,
    Batches,
    Covariates,
    Analysis,
    Identifiability,
    Plan,
)
FINDINGS = Examination, Finding, Outliers, Residuals
RECORDS: dict[str, Any] = {
    cls.__name__: cls
    for cls in (*RESULTS, Comparison, Study, Start, Gap, Replicate, Accuracy, Rule, *FINDINGS)
}
SAVED = (Model, Population, Data, Problem, *RESULTS, Comparison, Study)
_ANY_SAVED: Any = functools.reduce(operator.or_, SAVED)
ROOT = _ANY_SAVED | Mapping[str, _ANY_SAVED]
_DATA = (
    *("times", "values", "outputs", "censoring", "subjects"),
    *("conditions", "labels", "skipped", "notes", "limits", "sd", "n", "units"),
)


def _fields(item: Any) -> dict[str, Any]:
    if isinstance(item, Model):
        names = {"parameters": system_of(item).source.parameters, "outputs": item.outputs}
        template = {"template": card.name} if (card := card_of(item)) else {}
        options = model_options(item)
        return {"text": item.text, **names, "t0": item.t0, "options": options, **template}
    if isinstance(item, Data):
        events = events_of(item)
        own = {name: getattr(item, name) for name in _DATA}
        return own | {
            "events": None if events is None else events._asdict(),
            "lines": lines_of(item),
            "provenance": provenance_of(item)._asdict(),
        }
    if isinstance(item, Problem):
        parts = {"model": item.model, "population": item.population, "data": item.data}
        return (
            parts
            | dict(setup_of(item).options)
            | {
                "truth": item.truth,
                "rule": setup_of(item).rule,
                "settled_at": setup_of(item).settled_at,
            }
        )
    return {f.name.lstrip("_"): getattr(item, f.name) for f in dataclasses.fields(item)}


class Encoder:
    """Collects `objects`, each after those that it refers to, and `arrays`."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: list[np.ndarray] = []
        self._seen: dict[int, int] = {}

    def encode(self, item: Any) -> Any:
        """Return the JSON that stands for a value."""
        if isinstance(item, SAVED) or type(item) in RECORDS.values():
            return {"object": self._object(item)}
        if isinstance(item, np.ndarray):
            self.arrays.append(item.astype(str) if item.dtype.kind in "OT" else item)
            return {"array": len(self.arrays) - 1}
        if isinstance(item, Mapping):
            return {"dict": [[self.encode(k), self.encode(v)] for k, v in item.items()]}
        if isinstance(item, tuple | list):
            return [self.encode(part) for part in item]
        item = item.item() if isinstance(item, np.generic) else item
        if isinstance(item, float) and not math.isfinite(item):
            return {"float": repr(item)}
        return item

    def _object(self, item: Any) -> int:
        if id(item) not in self._seen:
            if isinstance(item, Population):
                entry = to_spec(item)
            else:
                fields = {name: self.encode(value) for name, value in _fields(item).items()}
                name = next(c.__name__ for c in (*SAVED, type(item)) if isinstance(item, c))
                entry = {"type": name, **fields}
            self._seen[id(item)] = len(self.objects)
            self.objects.append(entry)
        return self._seen[id(item)]


@functools.cache
def _hints(kind: str) -> dict[str, Any]:
    known = {cls.__name__: cls for cls in (*SAVED, *RECORDS.values())}
    return typing.get_type_hints(RECORDS[kind], localns=known)


def build_record(kind: str, fields: Mapping[str, Any]) -> Any:
    """Build a result from the fields of a file, which may have been edited."""
    names = {f.name.lstrip("_"): f.name for f in dataclasses.fields(RECORDS[kind])}
    checked = {
        names[key]: conforming(value, _hints(kind)[names[key]], f"the {key} of a {kind}")
        for key, value in fields.items()
    }
    for given in checked["_derived"].values() if kind == "Profiles" else ():
        if isinstance(given, Mapping):
            Predicted(**given)
    return RECORDS[kind](**checked)


def _problem(rule: Rule | None, settled_at: np.ndarray | None, **arguments: Any) -> Problem:
    conforming((rule, settled_at), tuple[Rule | None, np.ndarray | None], "a problem's rule")
    problem = Problem(**arguments)
    rule = rule and setup_of(problem).rules.current(rule)
    return pinned(problem, problem.method, rule, settled_at)


class WrongModel(InputError):
    """The model given at loading is not the one that was saved."""


class Decoder:
    """Rebuilds the objects of a file, in order."""

    def __init__(self, array: Callable[[int], np.ndarray], models: list[Model]) -> None:
        self.objects: list[Any] = []
        self._array, self._models = array, models

    def decode(self, item: Any) -> Any:
        """Return the value that some JSON stands for."""
        if isinstance(item, list):
            return tuple(self.decode(part) for part in item)
        if not isinstance(item, dict):
            return item
        ((tag, content),) = item.items()
        if tag == "dict":
            return FrozenDict((self.decode(k), self.decode(v)) for k, v in content)
        readers: dict[str, Any] = {"object": self.objects.__getitem__, "array": self._array}
        return (readers | {"float": float})[tag](content)

    def add(self, entry: dict[str, Any]) -> None:
        """Build the next object."""
        kind = entry["type"]
        if kind == "Population":
            self.objects.append(from_spec(entry))
            return
        fields = {name: self.decode(value) for name, value in entry.items() if name != "type"}
        builders: dict[str, Any] = {"Model": self._model, "Data": data_from_arrays}
        if builder := (builders | {"Problem": _problem}).get(kind):
            self.objects.append(builder(**fields))
        else:
            self.objects.append(build_record(kind, fields))

    def _model(
        self,
        text: str | None,
        parameters: Any,
        outputs: Any,
        t0: float | None,
        options: Any,
        template: str | None = None,
    ) -> Model:
        if text is not None:
            model = Model(text, **options)
            return (
                as_template(model, library[template]) if template and template in library else model
            )
        saved = placeholder_model(parameters, outputs, t0, options)
        if not self._models:
            return saved
        model = self._models.pop(0) if len(self._models) > 1 else self._models[0]
        expected, given = _traits(saved), _traits(model)
        for what, was in expected.items():
            if given[what] != was:
                raise WrongModel(
                    f"The saved model had the {what} {_words(was)}, but the model given has "
                    f"{_words(given[what])}. Pass the model that the file was made with."
                )
        return model


def _traits(model: Model) -> dict[str, object]:
    names = {"parameters": model.parameters, "outputs": model.outputs}
    return {**names, "t0": model.t0, "options": model_options(model)}


def _words(trait: object) -> str:
    return listing(trait, 30) if isinstance(trait, tuple) else str(trait)
