"""Checks what is asked of a model, and gathers the verdicts."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Sequence

from nbrandparam._display import joined
from nbrandparam._errors import InputError, require_name, require_type
from nbrandparam._progress import Monitor, watch
from nbrandparam.inference.noises import noise_means
from nbrandparam.inference.structure.arithmetic import Singular, precision
from nbrandparam.inference.structure.mirrors import mirror_of
from nbrandparam.inference.structure.populations import OfPopulation
from nbrandparam.inference.structure.questions import Case, OfIndividual, Question
from nbrandparam.inference.structure.result import Identifiability
from nbrandparam.inference.structure.subject import Setting
from nbrandparam.inference.structure.verdicts import Findings, find
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import Number
from nbrandparam.population.flatten import Flat
from nbrandparam.population.population import Population, as_population, flat_of
from nbrandparam.population.quantity import LOCATIONS

MOST_UNKNOWNS, MOST_STATES = 50, 30
MOST_VARYING = 12  # Parameters, over all the kinds of a mixture.


def _mirror(case: Case, names: Sequence[str], unidentifiable: Sequence[str]) -> list[str]:
    """Search a model that has no stops. The steps between those hold only near one point."""
    equations = case.equations
    if equations.timing or equations.dosing or equations.steady or case.offset:
        return []
    order = len(names) + len(equations.states) + 4
    setting = Setting(order, 64, case.dosed, case.inputs)
    with precision(96), contextlib.suppress(Singular):
        question = OfIndividual(case, setting, names, 0)
        return mirror_of(
            question, [i for i, name in enumerate(names) if name not in unidentifiable]
        )
    return []


def _listed(given: str | Sequence[str] | None, among: Iterable[str], what: str) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given or ()
    return tuple(dict.fromkeys(require_name(name, list(among), what) for name in names))


def _case_of(
    model: Model,
    population: Population | None,
    known: Sequence[str] | None,
    inputs: tuple[str, ...],
    dosed: tuple[str, ...],
) -> Case:
    system = system_of(model)
    equations = system.source
    if not isinstance(equations, Equations):
        raise InputError("Identifiability is read from a model's text, and this one has none.")
    dosed = dosed or tuple(dict.fromkeys(state for _, state, _ in equations.dosing))
    for name in population or ():
        require_name(name, model.parameters, "a parameter of the model")
        if name in (*(known or ()), *inputs):
            raise InputError(f"{name!r} is both known and in the population. Keep one.")
    rest = [k for k in model.parameters if k not in (*(known or ()), *inputs, *(population or ()))]
    noises, conditions = {}, [name for name in rest if name in equations.texts]
    defaults = [name for name in rest if name in model.defaults]
    if population is None:
        in_rates = equations.dependence.reach(equations.rates)
        noises = {k: v for k, v in noise_means(model).items() if k in rest and k not in in_rates}
        # An imported model has a default for everything.
        if known is not None or set(rest) <= {*defaults, *noises, *conditions}:
            defaults = []
    else:
        conditions = [name for name in rest if name not in defaults]
    given = (*(known or ()), *defaults)
    return Case(equations, system.time_offset, noises, given, tuple(conditions), inputs, dosed)


def _refuse_large(case: Case, names: Sequence[str], flat: Flat | None) -> None:
    varying = sum(q.role == "spread" and not q.is_zero for q in flat.quantities) if flat else 0
    for count, most, what in (
        (len(names), MOST_UNKNOWNS, "unknowns"),
        (len(case.equations.states), MOST_STATES, "states"),
        (varying, MOST_VARYING, "spreads"),
    ):
        if count > most:
            raise InputError(
                f"Identifiability is judged for up to {most} {what}, but there are {count}."
            )
    if not names:
        raise InputError("Every value is known, so there is nothing to identify.")


def _refuse_idle(case: Case) -> None:
    equations = case.equations
    starts = [node for name, node in equations.initials if name in equations.states]
    if not starts or case.dosed or equations.events or set(starts) != {Number(0.0)}:
        return
    with precision(192), contextlib.suppress(Singular):
        names = [k for k in equations.parameters if k not in case.fixed]
        question = OfIndividual(
            case._replace(offset=None), Setting(4, 64, (), case.inputs), names, 0
        )
        if not any(x != 0 for k in equations.states for x in question.further(question.point, k)):
            raise InputError(
                "Every state stays at 0. Say which one gets a dose, as in "
                f"doses={{{equations.states[0]!r}: {{'amount': 1}}}}."
            )


def _assumptions(case: Case) -> list[str]:
    roles = {
        "Taken as noise, and left out": list(case.fixed),
        "Taken as known": case.known,
        "Taken as known conditions, with several values": case.conditions,
        "Taken as known functions of time": case.inputs,
        "Given one known dose": case.dosed,
    }
    return [f"{role}: {joined(names)}." for role, names in roles.items() if names]


def _with_the_rest(found: Findings, flat: Flat, case: Case, series: bool) -> Findings:
    """Judge levels, and withhold what the method cannot see."""
    open_ones = {*found.unidentifiable, *found.undetermined}
    unlocated = {
        q.parameter for q in flat.quantities if q.role in LOCATIONS and q.name in open_ones
    }
    # Each batch is a population of its own, so its shift shows wherever the typical value does.
    doubtful = [q.name for q in flat.quantities if q.level and q.parameter in unlocated]
    notes = list(found.notes)
    counts = [count for count in case.equations.counts if count]
    if not series and any(c.family == "Binomial" and c.size == Number(1.0) for c in counts):
        notes.append("A yes or no shows only its mean, so spreads rest on the shape of that curve.")
        doubtful += [q.name for q in flat.quantities if not q.known and q.name not in open_ones]
    return found._replace(undetermined=[*found.undetermined, *doubtful], notes=notes)


def identifiability(
    model: Model,
    population: Population | None = None,
    series: bool = True,
    *,
    known: str | Sequence[str] | None = None,
    inputs: str | Sequence[str] | None = None,
    doses: str | Iterable[str] | None = None,
    progress: bool | Monitor = True,
) -> Identifiability:
    """Ask what perfect data could tell: as many as one likes, at all times.

    The verdicts hold for almost all values, so starting values and units play no part. They are
    local: a distant solution may give the same curves. The limits are 50 unknowns, 30 states and
    12 spreads.

    Parameters
    ----------
    model : Model
        Given as text. An initial value that is a parameter is unknown, and a number is known.
    population : Population, optional
        Without one, the parameters of one individual are judged, with noises left out. With one,
        its estimated quantities are; any parameter that it lacks is a known condition.
    series : bool
        Whether individuals are followed over time, or each measured once.
    known : str or list of str, optional
        Parameters whose values are known. By default those that have a default, unless all do.
    inputs : str or list of str, optional
        Parameters that are known functions of time, which can be varied at will.
    doses : str, list of str or dict, optional
        The states that get a known dose; of a dict as for `simulate`, only its keys count. By
        default those whose doses the model describes.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Identifiability
    """
    require_type(model, Model, "model")
    population = None if population is None else as_population(population)
    case = _case_of(
        model,
        population,
        None if known is None else _listed(known, model.parameters, "a parameter of the model"),
        _listed(inputs, model.parameters, "a parameter of the model"),
        _listed(doses if isinstance(doses, str) else list(doses or ()), model.states, "a state"),
    )
    given = (*case.fixed, *case.known, *case.conditions, *case.inputs)
    flat = flat_of(population) if population is not None else None
    names = [name for name in model.parameters if name not in given]
    if flat:
        names = [q.name for q in flat.quantities if not q.known]
    _refuse_large(case, names, flat)
    _refuse_idle(case)

    def ask(setting: Setting, draw: int) -> Question:
        if flat:
            return OfPopulation(case, setting, flat, bool(series), draw)
        return OfIndividual(case, setting, names, draw)

    with watch(progress) as monitor:
        found = find(ask, case, names, flat, monitor)
    notes, data = _assumptions(case), "data on one individual"
    own, unknown, typical = names, [*found.unidentifiable, *found.undetermined], case
    if flat and population is not None:
        found, data = (
            _with_the_rest(found, flat, case, series),
            "time series" if series else "snapshots",
        )
        located = [q for q in flat.quantities if q.role in LOCATIONS]
        own = list(dict.fromkeys(q.parameter for q in located if not q.known))
        unknown = [q.parameter for q in located if q.name in unknown]
        typical = case._replace(
            fixed={q.parameter: q.start for q in located if q.parameter not in own}
        )
        if population.effects or any(q.by for q in flat.quantities):
            notes.append(
                "This holds for one group. An effect shows wherever its typical value does."
            )
    doubtful = {*found.unidentifiable, *found.undetermined}
    return Identifiability(
        identifiable=tuple(name for name in names if name not in doubtful),
        unidentifiable=tuple(found.unidentifiable),
        undetermined=tuple(dict.fromkeys(found.undetermined)),
        combinations=tuple(found.combinations),
        enough_to_know=tuple(found.to_know),
        enough_to_measure=tuple(found.to_measure),
        mirror=tuple(_mirror(typical, own, unknown) if own else ()),
        method=found.method,
        notes=(*notes, *found.notes),
        _data=data,
        _freedom=found.freedom,
    )
