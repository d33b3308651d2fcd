"""Plans a simulation study, and gathers its replicates."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nbrandparam._errors import (
    InputError,
    require_count,
    require_dict,
    require_level,
    require_name,
    shown,
)
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import Cancelled, Monitor, watch
from nbrandparam.inference.setup import AUTO, LINEAR, TAYLOR, Default, choose_method
from nbrandparam.inference.study.replicate import template
from nbrandparam.inference.study.result import Replicate, Study
from nbrandparam.inference.study.resume import earlier_replicates, method_of
from nbrandparam.inference.study.workers import run_locally, run_on_cluster
from nbrandparam.model import Model
from nbrandparam.population.population import Population, as_population

if TYPE_CHECKING:
    import distributed


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return FrozenDict((key, _plain(item)) for key, item in value.items())
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        return tuple(map(_plain, value))
    return tuple(np.asarray(value).tolist()) if np.ndim(value) else np.asarray(value).tolist()


def checked_designs(designs: object) -> FrozenDict[str, Any]:
    """Return one design, or several by label, in the form in which they are saved."""
    example = "{'weekly': {'times': [0, 7, 14], 'n': 20}}"
    if isinstance(designs, Mapping) and "times" in designs and "n" in designs:
        designs = {"design": designs}
    if not isinstance(designs, Mapping) or not designs:
        raise InputError(f"designs must be a dict such as {example}, but got {shown(designs)}.")
    for label, design in designs.items():
        if not isinstance(design, Mapping) or not {"times", "n"} <= set(design):
            raise InputError(f"The design {label!r} needs times and n, as in {example}.")
        for key in design:
            require_name(key, ("times", "n", "series", "conditions", "doses"), "a part of a design")
    return FrozenDict((str(label), _plain(design)) for label, design in designs.items())


def study(
    model: Model,
    population: Population,
    designs: Mapping[str, Mapping[str, Any]],
    replicates: int = 100,
    seed: int = 0,
    *,
    level: float = 0.95,
    moments: str = TAYLOR,
    density: str = AUTO,
    split: Mapping[str, int] | None = None,
    scale: str | Mapping[str, str] = LINEAR,
    method: str = AUTO,
    client: distributed.Client | None = None,
    resume: str | os.PathLike[str] | Study | None = None,
    progress: bool | Monitor = True,
) -> Study:
    """Find out what an experiment could tell you, by simulating and analysing it many times.

    Parameters
    ----------
    model : Model
        The equations.
    population : Population
        Its values are taken as the truth; ``fit.population`` uses a pilot's estimates.
    designs : dict
        From a label to the arguments of `simulate`: ``times`` and ``n``, and optionally
        ``series``, ``conditions`` and ``doses``.
    replicates : int
        Data sets per design.
    seed : int
        The same seed gives the same result, here or on a cluster.
    level : float
        The intervals' confidence level.
    moments, density, split, scale, method
        As for `Problem`.
    client : dask.distributed.Client, optional
        Spreads the data sets over a cluster whose workers have this package.
    resume : path or Study, optional
        A file to which each result is added as it comes; the same call then continues where an
        interrupted one stopped. Or an earlier study, to extend.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Study
    """
    if client is not None and not hasattr(client, "scheduler_info"):
        raise InputError(
            f"client must be a dask.distributed.Client, but got {shown(client)}. Install Dask "
            "with: pip install 'dask[distributed]'"
        )
    chosen = choose_method(method, moments, density, split, scale)
    # A study that was begun by moment matching alone goes on that way, unless told otherwise.
    if isinstance(method, Default) and resume is not None and method_of(resume) == "surrogate":
        chosen = "surrogate"
    split = require_dict(split, "split", "{'r0': 63}")
    options = {
        "method": chosen,
        "moments": moments,
        "density": density,
        "split": split,
        "scale": scale,
    }
    plan = Study(
        model,
        as_population(population),
        checked_designs(designs),
        require_count(replicates, "replicates", most=100_000),
        require_level(level),
        require_count(seed, "seed", 0),
        _plain(options),
        {},
        (),
    )
    with watch(progress) as monitor:
        monitor.update("Compiling", 0)
        truth = {k: FrozenDict(template(plan, k).start) for k in plan.designs}
        plan = dataclasses.replace(plan, _truth=FrozenDict(truth))
        earlier, journal = (
            ([], None) if resume is None else earlier_replicates(plan, resume, monitor)
        )
        done = {(replicate.design, replicate.number): replicate for replicate in earlier}
        wanted = [(label, i) for i in range(plan.replicates) for label in plan.designs]

        def result() -> Study:
            order = ((label, i) for label in plan.designs for i in range(plan.replicates))
            return dataclasses.replace(plan, _done=tuple(done[k] for k in order if k in done))

        def add(replicate: Replicate) -> None:
            done[replicate.design, replicate.number] = replicate
            if journal:
                journal.add(replicate)
            monitor.update("Analysing simulated data", len(done) / len(wanted), result)

        todo = [item for item in wanted if item not in done]
        if client is None:
            run_locally(plan, todo, monitor, add)
        else:
            run_on_cluster(plan, todo, monitor, add, client)
    if not done:
        raise Cancelled
    return result()
