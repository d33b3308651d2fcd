"""Says what the data leave open, and what would settle it."""

from __future__ import annotations

import math

import numpy as np

from nbrandparam._display import joined, rounded
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.next_times import next_times
from nbrandparam.analysis.words.estimates import WIDE
from nbrandparam.analysis.words.model import close_rivals
from nbrandparam.analysis.words.names import (
    called,
    capitalised,
    describe,
    group_name,
    is_minor_noise,
    of_role,
    quantity_of,
    spread_text,
    unit_of,
)
from nbrandparam.data.individuals import is_series, is_summary
from nbrandparam.data.units import with_unit
from nbrandparam.data.wording import moment
from nbrandparam.inference.fit.result import Fit, estimates, is_sound, optimum_points, starts_of
from nbrandparam.inference.profile.result import Profile
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.structure.blame import THE_MODEL, whose_fault
from nbrandparam.population import Noise
from nbrandparam.population.quantity import LOCATIONS

WORTHWHILE = 1.2  # Of the gain in precision from further times.
APPROACHED = 0.8  # Of the way to a plateau.


def extrapolated(fit: Fit) -> dict[str, list[float]]:
    """Return each plateau that a typical curve did not come near, and how far each group's got."""
    setup, card = setup_of(fit.problem), card_of(fit.problem.model)
    space, found = setup.space, {}
    typical = np.where(space.spread, 0, estimates(fit))
    for name in (
        [name for name, meaning in card.meanings.items() if meaning.plateau] if card else ()
    ):
        shares, slot = [], space.layout.table("location")[0, setup.model.parameters.index(name)]
        for condition, rows in setup.groups(24):
            ends = np.array([setup.data.times[rows].min(), setup.data.times[rows].max()])
            first, last = setup.objective.predict(typical, ends, condition).mean[:, 0]
            shares.append((last - first) / (space.local(typical, condition)[slot] - first))
        if min(shares) < APPROACHED:
            found[name] = shares
    return found


def _extrapolations(fit: Fit) -> list[str]:
    sentences = []
    for name, shares in extrapolated(fit).items():
        whose = "one group's" if np.ptp(shares) > 0.05 else "the"
        sentences.append(
            f"{capitalised(called(fit, name))} is an extrapolation: while it was measured, {whose} "
            f"typical curve made only {max(min(shares), 0):.0%} of the change that leads there."
        )
    return sentences


def _other_optima(fit: Fit) -> list[str]:
    """Name what differs between the optima that are nearly as good as each other."""
    space, points = setup_of(fit.problem).space, optimum_points(fit, within=3)
    if len(points) < 2:
        return []
    values = np.array([space.natural(u)[space.free] for u in points])
    differs = np.ptp(values, axis=0) > 0.3 * np.abs(values).max(axis=0)
    names = dict.fromkeys(
        describe(fit, k.partition("[")[0]) for k in np.array(space.names)[differs]
    )
    return [f"Quite different values of {joined(list(names))} fit almost as well."] if names else []


def _mirror(fit: Fit) -> list[str]:
    """Name the typical values of a distant solution that has the same typical curve."""
    other = next((start.end for start in starts_of(fit) if start.mirror), None)
    if other is None:
        return []
    moved = [
        f"{describe(fit, name)} {with_unit(rounded(other[name], 2), unit_of(fit, q.parameter))}"
        for name, value in fit.values.items()
        if (q := quantity_of(fit, name))
        and q.role in LOCATIONS
        and not math.isclose(value, other[name], rel_tol=0.3)
    ]
    values = f" (with {joined(moved)})" if moved else ""
    return [
        f"A second solution{values} gives the same typical curve, and the data cannot choose "
        "between the two. Only other knowledge can, and any number that depends on these "
        "parameters would change with them."
    ]


def _open_questions(found: Findings) -> dict[str, Profile]:
    """Return the profiles that the other paragraphs could not report."""
    spreads, population = of_role(found, "spread"), found.fit.problem.population

    def is_reported(name: str, profile: Profile) -> bool:
        if profile.verdict == "identifiable" or (
            name.startswith("corr(") and profile.verdict == "one-sided"
        ):
            return True
        quantity = quantity_of(found.fit, name)
        if is_minor_noise(found, name) or (quantity and quantity.level):
            return True
        p_value = found.variability.p_values.get(name, math.nan)
        if name not in spreads or isinstance(population.get(name.partition(".")[0]), Noise):
            return False
        return profile.verdict != "undetermined" and (
            p_value < 0.05 or (p_value >= 0.05 and profile.stops[1] == "threshold")
        )

    return {name: p for name, p in found.profiles.items() if not is_reported(name, p)}


def unknown_sentences(found: Findings) -> list[str]:
    """Say what the data cannot determine."""
    fit, spreads, parts, undecided = found.fit, of_role(found, "spread"), [], []
    for name, profile in _open_questions(found).items():
        what = describe(fit, name)
        if profile.verdict == "undetermined":
            undecided.append(what)
        elif profile.verdict == "one-sided":
            side = profile.stops.index("threshold")
            limit = with_unit(rounded(profile.interval[side], 2), unit_of(fit, name.split(".")[0]))
            if name in spreads:
                limit = spread_text(fit, name, profile.interval[side])
            parts.append(f"{what}, except that it is {('at least', 'at most')[side]} {limit}")
        else:
            parts.append(what)
    if found.groups:
        table = found.groups.table()
        wide = table[~(table["high"] - table["low"] < WIDE * table["estimate"].abs())]
        for quantity, rows in wide.groupby("quantity", sort=False):
            groups = joined([group_name(found.groups, group) for _, group in rows.index])
            parts.append(f"{describe(fit, quantity)} in {groups}")

    sentences = [f"They do not determine {'; or '.join(parts)}."] if parts else []
    flat = [k for k, own in _open_questions(found).items() if own.verdict != "undetermined"]
    if causes := whose_fault(fit.problem, flat):
        is_model = causes[0].startswith(THE_MODEL)
        sentences.append(causes[0] if is_model else "The model is not at fault: better data could.")
    if undecided:
        sentences.append(f"No reliable interval was found for {joined(undecided)}.")
    sentences += _extrapolations(fit)
    if rivals := close_rivals(found):
        sentences.append(
            f"They do not clearly prefer the {found.choice.name} model to {joined(rivals)}."
        )
    sentences += _other_optima(fit)
    sentences += _mirror(fit)
    if is_summary(fit.problem.data):
        sentences.append(
            "Means cannot show outlying individuals, subpopulations or the shape of the variation, "
            "so the model could be checked only in part."
        )
    return sentences


def _remedy(found: Findings) -> str:
    """Say what to do about a model that fails its check."""
    if not any(own.grave and own.kind == "curve" for own in found.choice.examination.findings):
        return "Nothing yet: first follow the advice under the first heading."
    step = "Nothing yet: first compare other templates."
    if found.choice.comparison:
        step = "Nothing yet: none of the curves that were tried fits, so these data need another."
    if is_series(found.fit.problem.data):
        return step
    return f"{step} If each time was a batch of its own, repeat some times in a second batch."


def _planned(found: Findings, unknown: set[str]) -> str:
    """Give the times that would best narrow the typical values that are open or extrapolated."""
    fit, beyond = found.fit, extrapolated(found.fit)
    quantities = setup_of(fit.problem).space.quantities
    aims = [
        q
        for q in quantities
        if q.role in LOCATIONS and (q.name in unknown or q.parameter in beyond)
    ]
    if not aims or is_summary(fit.problem.data):
        return ""
    planned = next_times(fit, [q.name for q in aims])
    if planned is None or planned.gain < WORTHWHILE:
        return ""
    when = joined([moment(fit.problem.data, time) for time in planned.times])
    what = joined(list(dict.fromkeys(called(fit, q.parameter) for q in aims)))
    how = f"about {rounded(planned.gain, 2)} times" if planned.gain < 10 else "many times"
    return (
        f"In a repeat, measure at {when} too. If the fitted curve holds, that would determine "
        f"{what} {how} as precisely."
    )


def _for_unshown_spreads(found: Findings) -> list[str]:
    """Say of what more are needed to show the spreads that could be 0."""
    unshown = [
        quantity_of(found.fit, name)
        for name, profile in of_role(found, "spread").items()
        if profile.interval[0] == 0 and not is_minor_noise(found, name)
    ]
    levels = dict.fromkeys(quantity.level for quantity in unshown if quantity)
    return [
        f"To tell better how much one {level} differs from another, add more of them."
        if level
        else "More individuals would tell better which parameters vary."
        for level in levels
    ]


def next_steps(found: Findings) -> list[str]:
    """Say what would settle the open questions."""
    data, unknown = found.fit.problem.data, _open_questions(found)
    if not is_sound(found.fit):
        return ["Nothing yet: first try a simpler model, or let fewer parameters vary."]
    if found.choice.examination.fails:
        return [_remedy(found)]
    steps, spreads = [], set(unknown) & set(of_role(found, "spread"))
    if planned := _planned(found, set(unknown) - spreads):
        steps.append(planned)
    elif extrapolated(found.fit):
        steps.append(
            f"Measure beyond {moment(data, data.times.max())}, until the curves level off."
        )
    elif set(unknown) - spreads or close_rivals(found):
        steps.append("Measure over a wider range of times.")
    if (spreads or found.like_noise) and not is_series(data):
        steps.append("Measure some individuals twice, which tells noise from real variation.")
    elif spreads:
        steps.append("Follow more individuals, or measure each more often.")
    elif not steps:
        steps += _for_unshown_spreads(found)
    if _mirror(found.fit):
        steps.append("To choose between the solutions, measure one of those parameters otherwise.")
    return steps
