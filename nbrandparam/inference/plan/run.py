"""Makes a plan, says where its theory fails, and finds a better one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nbrandparam._display import joined
from nbrandparam._errors import InputError, require_name, require_number, require_type, shown
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Monitor, watch
from nbrandparam.data import Data
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.plan import designs
from nbrandparam.inference.plan.informer import Informer, Schedule, covariance_from
from nbrandparam.inference.plan.pilot import information_in, plausible_values
from nbrandparam.inference.plan.result import Plan, earlier_of, errors_of, informer_of
from nbrandparam.inference.plan.search import Search, Window
from nbrandparam.inference.predict.faults import check_times
from nbrandparam.inference.predict.simulation import simulate
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.derived import derived_program, make_derived
from nbrandparam.inference.structure.blame import structure_of
from nbrandparam.inference.structure.result import told
from nbrandparam.inference.study.run import checked_designs
from nbrandparam.model import Model
from nbrandparam.population.population import Population, as_population

# A spread's relative error, at which its variance is three errors from 0. The root of an estimate
# then scatters a tenth more than its slope says.
NEAR_ZERO = 1 / 6
BLURRED = 1.5  # Times the error that it would have if each unit's own value were seen.
WIDE = 0.4  # Beyond this relative error, a likelihood is seldom quadratic.
FEW = 8  # Independent units.


def _units(informer: Informer, schedule: Schedule) -> dict[str | None, float]:
    """Count the batches of each level, and under None the individuals."""
    each = schedule.counts[0] if schedule.series else sum(schedule.counts)
    units: dict[str | None, float] = {None: each * len(informer.arms)}
    for level, _ in informer.space.layout.levels:
        if None not in (batches := {arm.batch(level) for arm in informer.arms}):
            units[level] = len(batches)
    return units


def _doubts(informer: Informer, schedule: Schedule, errors: Mapping[str, float]) -> list[str]:
    space, natural = informer.space, informer.natural
    untold = [name for name, error in errors.items() if error == math.inf]
    near_zero, wide, units = [], [], _units(informer, schedule)
    for name in (name for name in errors if name not in untold):
        i = space.index[name]
        plain = (2 * units.get(space.quantities[i].level, units[None])) ** -0.5
        if space.spread[i] and errors[name] > max(NEAR_ZERO, BLURRED * plain) * natural[i]:
            near_zero.append(name)
        elif space.axes.log[i] and errors[name] > WIDE * abs(natural[i]):
            wide.append(name)
    found = []
    if near_zero:
        found.append(
            f"{joined(near_zero)} could be estimated near 0, where standard errors do not hold."
        )
    if wide:
        found.append(f"The errors of {joined(wide)} are too large to be more than a rough guide.")
    is_followed = schedule.series and len(schedule.times) > 1
    values = len(schedule.times) * len(space.system.source.outputs)
    if is_followed and len(space.layout.components) > 1:
        found.append("Each subject's kind is taken as clear. If kinds overlap, errors are larger.")
    if is_followed and values < len(space.varying):
        found.append("With fewer values than varying parameters, the errors may be too hopeful.")
    for level, count in units.items():
        if count < FEW and informer.earlier is None:
            what = f"batches of {level}" if level else "individuals"
            found.append(f"With {count:g} {what}, intervals will be wider than the errors suggest.")
    if found:
        found[-1] += " To see what would really happen, use rp.study."
    if untold:
        found.insert(0, f"This design cannot tell {joined(untold)}, whatever the number measured.")
    return found


def _made(
    model: Model, population: Population, design: Mapping[str, Any], earlier: np.ndarray | None
) -> Plan:
    informer = designs.informer_for(model, population, design, earlier)
    schedule = designs.schedule_of(design)
    information = informer.information(schedule)
    errors = errors_of(informer, information)
    # A finite sample cannot show that some information is exactly 0.
    values, fault = informer.space.named(informer.natural), []
    if earlier is None and any(errors[name] > abs(values[name]) for name in errors):
        followed = schedule.series and len(schedule.times) > 1
        structure = structure_of(model, population, informer.space, followed)
        if structure and structure.unidentifiable and len(informer.arms) == 1:
            errors |= {name: math.inf for name in structure.unidentifiable if name in errors}
            names = joined(structure.unidentifiable)
            fault = [f"Nor could any other times: of {names}, {told(structure)}."]
    criterion = -float(np.linalg.slogdet(covariance_from(information)[0])[1])
    if math.inf in errors.values():
        criterion = -math.inf
    doubts = _doubts(informer, schedule, errors)
    warnings = (*doubts[:1], *fault, *doubts[1:])
    return Plan(model, population, design, FrozenDict(errors), criterion, warnings, earlier)


def plan(
    model: Model,
    population: Population,
    design: Mapping[str, Any],
    *,
    taken: Data | Fit | None = None,
    progress: bool | Monitor = True,
) -> Plan:
    """Find how precise an experiment's estimates would be, from its expected information.

    That takes a moment, where `study` takes minutes. It holds for enough individuals, and for
    values that are clear of their bounds; the plan says where it does not.

    Parameters
    ----------
    model : Model
        The equations.
    population : Population
        Its values are taken as the truth; ``fit.population`` uses a pilot's estimates.
    design : dict
        The arguments of `simulate`: ``times`` and ``n``, and optionally ``series``,
        ``conditions`` and ``doses``.
    taken : Data or Fit, optional
        Data in hand, on other individuals, which will be fitted together with the new.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Plan
    """
    require_type(model, Model, "model")
    population, own = as_population(population), checked_designs({"design": design})["design"]
    designs.check(model, population, own)
    with watch(progress) as monitor:
        monitor.update("Compiling", 0)
        earlier = None
        if taken is not None:
            space = designs.informer_for(model, population, own, None).space
            earlier = frozen(information_in(taken, model, population, space))
        return monitor.wait_for(lambda: _made(model, population, own, earlier))


def _aims(old: Plan, aim: str | Sequence[str] | Mapping[str, object] | None) -> np.ndarray:
    """Return the gradient of each aim in the estimated quantities."""
    informer = informer_of(old)
    space, rows = informer.space, np.eye(len(informer.space.free))
    if isinstance(aim, Mapping) and aim:
        data = simulate(old.model, old.population, progress=False, **old.design)
        problem = Problem(old.model, old.population, data)
        programs = [derived_program(make_derived(problem, k, given)) for k, given in aim.items()]
        rows = np.array([own(informer.working, space.axes.floor)[0] for own in programs])[
            :, space.free
        ]
        if not (np.isfinite(rows).all() and rows.any(axis=1).all()):
            raise InputError("Each aim must change with some estimated quantity, and be finite.")
        return rows
    names = [aim] if isinstance(aim, str) else dict.fromkeys(aim or space.names)
    return rows[
        [space.names.index(require_name(k, space.names, "an estimated quantity")) for k in names]
    ]


def _windows(old: Plan, given: Sequence[float] | Sequence[Sequence[float]] | None) -> list[Window]:
    times = designs.schedule_of(old.design).times
    if given is None and min(times) == max(times):
        raise InputError("With one time, say between which times to look.")
    windows = np.array((min(times), max(times)) if given is None else given, object)
    if windows.shape not in ((2,), (len(times), 2)):
        raise InputError(
            f"windows must be one pair of times, or a pair for each of the {len(times)}, but got "
            f"{shown(given)}."
        )
    pairs = []
    for pair in np.broadcast_to(windows, (len(times), 2)):
        low, high = (require_number(end, "The end of a window") for end in pair)
        check_times(old.model, [low, high], "the windows")
        if low > high:
            raise InputError(
                f"A window must not end before it begins, but got {low:g} to {high:g}."
            )
        pairs.append((low, high))
    return pairs


def optimised(
    old: Plan,
    aim: str | Sequence[str] | Mapping[str, object] | None,
    windows: Sequence[float] | Sequence[Sequence[float]] | None,
    allowed: Sequence[float] | None,
    uncertainty: Fit | float | None,
    monitor: Monitor,
) -> Plan:
    """Return the plan with the best times that were found."""
    informer, schedule = informer_of(old), designs.schedule_of(old.design)
    informers = [informer]
    if uncertainty is not None:
        draws = plausible_values(informer.space, informer.natural, uncertainty)
        informers = [
            Informer(informer.space, own, informer.arms, informer.earlier) for own in draws
        ]
    search = Search(informers, _aims(old, aim), monitor)
    if allowed is None:
        schedule = search.within(schedule, _windows(old, windows))
    else:
        times = np.unique(check_times(old.model, allowed, "the allowed times")).tolist()
        spans = _windows(old, (times[0], times[-1]) if windows is None else windows)
        candidates = [[time for time in times if low <= time <= high] for low, high in spans]
        if not all(candidates):
            raise InputError("Some window has none of the allowed times.")
        schedule = search.among(schedule, candidates)
    design = designs.with_schedule(old.design, schedule)
    return _made(old.model, old.population, design, earlier_of(old))
