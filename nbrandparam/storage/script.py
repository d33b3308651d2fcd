"""Writes an analysis as readable Python. Users' text enters it only as string literals."""

from __future__ import annotations

import dataclasses
import keyword
import math
import textwrap
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from nbrandparam._errors import InputError, shown
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.result import Analysis, options_of
from nbrandparam.data import Data
from nbrandparam.data.dataset import events_of, provenance_of, source_of, whole_frame
from nbrandparam.data.events import dose_columns
from nbrandparam.data.individuals import is_series, is_summary
from nbrandparam.data.tables.cell_values import fold
from nbrandparam.inference.check.result import Check, evidence_of
from nbrandparam.inference.few_units import has_batches
from nbrandparam.inference.fit.result import Fit, starts_of
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.result import Profiles, recipes_of
from nbrandparam.inference.sample.result import Posterior, course_of
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.study.result import Study, ledger_of
from nbrandparam.model import Model
from nbrandparam.model.model import model_options, system_of
from nbrandparam.optimise.multistart import starting_points
from nbrandparam.population import Population
from nbrandparam.population.population import shared_parameters, shifts_of

WIDTH = 84
MOST_INLINE_ROWS = 20_000
_SURROGATE = {"moments": "taylor", "density": "auto", "split": {}, "scale": "linear"}


class _Code(str):
    """Text that is already code."""


def _block(start: str, items: list[str], end: str) -> _Code:
    line = start + ", ".join(items) + end
    if len(line) <= WIDTH and "\n" not in line:
        return _Code(line)
    if all(len(item) < 26 and " " not in item and "=" not in item for item in items):
        items = textwrap.fill(", ".join(items), WIDTH, break_on_hyphens=False).split(",\n")
    if len(items) == 1 and start.endswith("(") and items[0].startswith("{\n"):
        return _Code(start + items[0] + end)
    body = "".join("    " + item.replace("\n", "\n    ") + ",\n" for item in items)
    return _Code(f"{start}\n{body}{end}")


def _call(function: str, /, *args: Any, **options: Any) -> _Code:
    given = [_keyword(key, value) for key, value in options.items() if value is not None]
    return _block(f"{function}(", [*map(_literal, args), *given], ")")


def _keyword(key: str, value: Any) -> str:
    if key.isascii() and key.isidentifier() and not keyword.iskeyword(key):
        return f"{key}={_literal(value)}"
    return f"**{_literal({key: value})}"


def _literal(item: Any) -> str:
    if isinstance(item, _Code):
        return item
    if isinstance(item, Population):
        extra = {"correlations": item.correlations or None, "subpopulations": item.subpopulations}
        extra |= {name: given or None for name, given in shifts_of(item).items()}
        return _call("rp.Population", shared_parameters(item), **extra)
    if dataclasses.is_dataclass(item) and type(item).__module__.startswith(
        "nbrandparam.population"
    ):
        fields = [(f, getattr(item, f.name)) for f in dataclasses.fields(item)]
        needed = [value for f, value in fields if f.default is dataclasses.MISSING]
        options = {f.name: v for f, v in fields[len(needed) :] if v != f.default}
        return _call(f"rp.{type(item).__name__}", *needed, **options)
    if isinstance(item, Mapping):
        return _block("{", [f"{_key(k)}: {_literal(v)}" for k, v in item.items()], "}")
    if isinstance(item, list | tuple | range | np.ndarray):
        return _block("[", [_literal(part) for part in item], "]")
    item = item.item() if isinstance(item, np.generic) else item
    if isinstance(item, float):
        if math.isinf(item):
            return f'float("{item}")'
        return "None" if math.isnan(item) else float.__repr__(item).removesuffix(".0")
    if isinstance(item, str):  # A subclass could have any repr.
        return str.__repr__(item)
    if item is None or type(item) in (bool, int):
        return repr(item)
    raise InputError(f"A script cannot hold {type(item).__name__} {shown(item, 40)}.")


def _key(key: Any) -> str:
    if isinstance(key, tuple):
        return f"({', '.join(map(_key, key))}{',' * (len(key) == 1)})"
    return _literal(key)


def _model(model: Model) -> str:
    text = textwrap.dedent(model.text or "").strip()
    if all(line.isprintable() for line in text.split("\n")) and not {'"', "\\"} & set(text):
        options = "".join(
            f", {_keyword(key, value)}" for key, value in model_options(model).items()
        )
        return f'rp.Model("""\n{textwrap.indent(text, "    ")}\n"""{options})'
    return _call("rp.Model", model.text, **model_options(model))


def _data(data: Data, problem: Problem) -> str:
    source = source_of(data) or {}
    if "path" in source:
        return "data = " + _call("rp.Data.read", source["path"], **source["options"])
    if "model" in source and system_of(source["model"]) == system_of(problem.model):
        same = source["population"] == problem.population
        truth = _Code("population") if same else source["population"]
        return "data = " + _call("rp.simulate", _Code("model"), truth, **source["options"])
    if len(data) > MOST_INLINE_ROWS:
        advice = "# Too many rows to list. Save them first: rp.save(workbench.data, 'data.nbrp')"
        return f"{advice}\ndata = rp.load('data.nbrp')"
    frame, events = whole_frame(data), events_of(data)
    flags = {name: f"{name}_censored" for name in data.outputs if f"{name}_censored" in frame}
    own = _headings(data, list(frame.columns))
    call = _call(
        "rp.Data",
        {own.get(name, name): column.tolist() for name, column in frame.items()},
        time=own["time"],
        outputs={name: own[name] for name in data.outputs},
        subject=own["subject"] if is_series(data) else None,
        conditions=list(data.conditions) or None,
        censored=flags or None,
        doses=(events and dose_columns(events)) or None,
        **{key: {o: f"{o}_{key}" for o in data.outputs} for key in ("sd", "n") if is_summary(data)},
        units={k: unit for k, unit in data.units.items() if k in (*frame, "doses")} or None,
    )
    comments = [f"# {_literal(text)}\n" for text in provenance_of(data).sentences()]
    return "".join(comments) + f"data = {call}"


def _headings(data: Data, columns: list[str]) -> dict[str, str]:
    """Give the columns of the long layout their own headings back, where those do not clash."""
    wanted = {**data.labels, "subject": provenance_of(data).individual or "subject"}
    taken = Counter(fold(name) for name in (*wanted.values(), *(set(columns) - set(wanted))))
    if max(taken.values()) > 1:
        return {name: name for name in wanted}
    return wanted


def _changed(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that a call must give to mean the same."""
    changed = {key: options[key] for key, usual in _SURROGATE.items() if options[key] != usual}
    implied = "surrogate" if changed else "auto"
    return changed if options["method"] == implied else changed | {"method": options["method"]}


def _fit(fit: Fit) -> str:
    space = setup_of(fit.problem).space
    begins = [start.begin for start in starts_of(fit) if not start.extra]
    usual = [space.named(space.natural(u)) for u in starting_points(space, len(begins), fit.seed)]
    return _call("problem.fit", starts=len(begins) if begins == usual else begins, seed=fit.seed)


def _profiles(profiles: Profiles) -> str:
    names = [name for name in profiles if name not in recipes_of(profiles)]
    derived = {
        label: given if isinstance(given, str) else _call("rp.Predicted", **given)
        for label, given in recipes_of(profiles).items()
        if given is not None
    }
    every = tuple(names) == profiles.fit.problem.names and not derived
    options = {"names": None if every else names, "derived": derived or None}
    usual = has_batches(setup_of(profiles.fit.problem))
    widened = None if profiles.small_sample == usual else profiles.small_sample
    return _call("fit.profile", level=profiles.level, small_sample=widened, **options)


def _posterior(posterior: Posterior) -> str:
    chains, draws = posterior.log_density.shape
    return _call(
        "fit.sample",
        posterior.method,
        chains=chains,
        draws=draws,
        warmup=posterior.warmup,
        seed=posterior.seed,
        starts=None if course_of(posterior).starts == "fit" else course_of(posterior).starts,
    )


def _check(check: Check, problem: Problem) -> str:
    method = check.problem.method
    checked = "problem" if method == problem.method else _call("problem.replace", method=method)
    return _call(f"{checked}.check", check.values, n=evidence_of(check).simulated, seed=check.seed)


def _study(study: Study) -> str:
    options = {"seed": study.seed, "level": study.level, **_changed(ledger_of(study).options)}
    parts = _Code("model"), study.population, study.designs, study.replicates
    return _call("rp.study", *parts, **options)


def _analysis(analysis: Analysis) -> str:
    """Repeat an analysis from its templates, or else from its one model."""
    fits = analysis.comparison.fits if analysis.comparison else {"": analysis.fit}
    cards = [card_of(fit.problem.model) for fit in fits.values()]
    names = [card.name for card in cards if card]
    models = names if len(names) == len(cards) else _Code("model")
    return _call(
        "rp.analyse", _Code("data"), models, seed=analysis.fit.seed, **options_of(analysis)
    )


def script(problem: Problem, results: Mapping[str, Any]) -> str:
    """Return a program that sets up a problem and repeats the results, which are by name."""
    given = "# The model was given as Python functions: define `model` here as you did then."
    parts = [
        "import nbrandparam as rp",
        given if problem.model.text is None else f"model = {_model(problem.model)}",
        f"population = {_literal(problem.population)}",
        _data(problem.data, problem),
        "problem = "
        + _call(
            "rp.Problem",
            *map(_Code, ("model", "population", "data")),
            **_changed(setup_of(problem).options),
            truth=problem.truth or None,
        ),
    ]
    writers: dict[str, Any] = {
        "fit": _fit,
        "variability": lambda _: "fit.variability()",
        "individuals": lambda _: "fit.individuals()",
        "profiles": _profiles,
        "joint_profile": lambda joint: _call("fit.joint_profile", *joint.names, level=joint.level),
        "information": lambda _: "fit.information()",
        "posterior": _posterior,
        "check": lambda check: _check(check, problem),
        "study": _study,
        "analysis": _analysis,
    }
    parts += [
        f"{k} = {write(results[k])}\nprint({k})" for k, write in writers.items() if k in results
    ]
    return "\n\n".join(parts) + "\n"
