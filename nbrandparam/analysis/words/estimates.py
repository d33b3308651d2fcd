"""Says what is typical, what varies, and what the data leave open."""

from __future__ import annotations

import math

import numpy as np

from nbrandparam._display import joined, p_text, rounded
from nbrandparam.analysis.correlations import Search
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.words.names import (
    HUGE,
    assumed_noise,
    called,
    describe,
    group_name,
    is_minor_noise,
    of_role,
    quantity_of,
    spread_text,
)
from nbrandparam.data.individuals import count_individuals, is_series
from nbrandparam.inference.fit.result import (
    Fit,
    estimates,
    is_sound,
    optimum_points,
    starts_of,
)
from nbrandparam.inference.profile.result import Profile
from nbrandparam.inference.setup import setup_of
from nbrandparam.population import Noise

WIDE = 10  # An interval so many times its estimate determines nothing.
APPROACHED = 0.8  # Of the way to a plateau.


def typical_sentences(found: Findings) -> list[str]:
    """Give the typical values that the data determine."""
    known = [
        f"{describe(found.fit, name)} was {rounded(p.estimate)} ({rounded(p.interval[0])} to "
        f"{rounded(p.interval[1])})"
        for name, p in of_role(found, "location", "median", "fraction").items()
        if p.verdict == "identifiable"
    ]
    who = (
        "this individual"
        if count_individuals(found.fit.problem.data) == 1
        else "a typical individual"
    )
    sentences = [f"For {who}, {joined(known)}."] if known else []
    if found.choice.differences and found.choice.apart:
        table = found.choice.differences.table()
        first = table.index[0][1]
        rows = table.xs(first, level="group").dropna(subset=["low", "high"])
        own = [
            f"{describe(found.fit, str(name))} was {rounded(row.estimate)} ({rounded(row.low)} to "
            f"{rounded(row.high)})"
            for name, row in rows.iterrows()
            if row.high - row.low < WIDE * abs(row.estimate)
        ]
        who = f"For a typical individual of {group_name(found.choice.differences, first)}"
        sentences += [f"{who}, {joined(own)}."] if own else []
    sentences += _extrapolations(found.fit)
    if len(optimum_points(found.fit, within=3)) > 1:
        sentences.append("Quite different values fit almost as well.")
    mirrors = [start for start in starts_of(found.fit) if start.mirror]
    return sentences + [
        "Other values, far from these, give the same typical curve, and the data cannot choose "
        "between the two."
    ] * bool(mirrors)


def _extrapolations(fit: Fit) -> list[str]:
    """Name any plateau that a typical curve did not come near while it was measured."""
    setup, card = setup_of(fit.problem), card_of(fit.problem.model)
    space, sentences = setup.space, []
    typical = np.where(space.spread, 0, estimates(fit))
    for name in (
        [name for name, meaning in card.meanings.items() if meaning.plateau] if card else ()
    ):
        shares, slot = [], space.layout.table("location")[0, setup.model.parameters.index(name)]
        for condition, rows in setup.groups(24):
            ends = np.array([setup.data.times[rows].min(), setup.data.times[rows].max()])
            first, last = setup.objective.predict(typical, ends, condition).mean[:, 0]
            shares.append((last - first) / (space.local(typical, condition)[slot] - first))
        if (share := min(shares)) < APPROACHED:
            way = f"{'as little as' if np.ptp(shares) > 0.05 else 'only'} {max(share, 0):.0%}"
            label = called(fit, name)
            sentences.append(
                f"{label[0].upper()}{label[1:]} is an extrapolation: by the last measurement, a "
                f"typical curve had gone {way} of the way to it."
            )
    return sentences


def variation_sentences(found: Findings) -> list[str]:
    """Give the spreads, their correlations and the noise."""
    fit, varied, unclear, noises, scaling = found.fit, [], [], [], []
    for name, profile in of_role(found, "spread").items():
        if (quantity := quantity_of(fit, name)) and quantity.level:
            continue
        parameter, p_value = name.partition(".")[0], found.variability.p_values.get(name, math.nan)
        limit = found.challenges.limits.get(name, profile.interval[1])
        numbers = profile.estimate, profile.interval[0], limit
        value, low, high = (spread_text(fit, name, x) for x in numbers)
        label = (
            called(fit, parameter)
            if parameter in fit.problem.population and "[" not in name
            else name
        )
        bounded = profile.verdict != "undetermined" and profile.stops[1] == "threshold"
        size = value if value.endswith("%") else f"an sd of {value}"
        if isinstance(fit.problem.population.get(parameter), Noise):
            if profile.verdict == "identifiable":
                noises.append(f"{label} had an sd of {value} ({low} to {high})")
            elif is_minor_noise(found, name):
                noises.append(f"{label}, if there was any, had an sd of at most {high}")
        elif parameter in found.like_noise and p_value < 0.05:
            scaling.append(f"{label}, by {size}")
        elif p_value < 0.05 and profile.verdict != "undetermined":
            interval = f"{low} to {high}" if bounded else f"at least {low}"
            varied.append(f"{label}, by {size} ({interval}; {p_text(p_value)})")
        elif p_value >= 0.05 and bounded and limit == math.inf:
            unclear.append(f"{label}, for which no upper limit holds in every fit tried")
        elif p_value >= 0.05 and bounded and high == HUGE:
            unclear.append(f"{label}, which could vary by any amount")
        elif p_value >= 0.05 and bounded:
            unclear.append(
                f"{label}, which varies by at most "
                f"{high if high.endswith('%') else f'an sd of {high}'}"
            )
    within = (
        f" within each {found.choice.differences.condition}"
        if found.choice.differences and found.choice.apart
        else ""
    )
    sentences = [f"Individuals{within} differed in {'; in '.join(varied)}."] * bool(varied)
    sentences += [
        "The scatter grew with the level. Either the noise is in proportion to the level, or "
        f"individuals differed in {'; or in '.join(scaling)}. With one measurement each, the data "
        "cannot tell which."
    ] * bool(scaling)
    sentences += [f"Variation could not be shown in {'; or in '.join(unclear)}."] * bool(unclear)
    if unclear and not (varied or noises or scaling or found.choice.terms.counts):
        sentences.append("The scatter could not be divided between these and the noise.")
    sentences += _correlation(found)
    if varied and not is_series(fit.problem.data):
        sentences.insert(1, f"That holds if the noise is {assumed_noise(fit)}, as was assumed.")
    if noises:
        text = joined(sorted(noises, key=lambda part: "if there was any" in part))
        sentences.append(
            f"{text[0].upper()}{text[1:]}." if text.startswith("the ") else f"The noise {text}."
        )
    return sentences


def _correlation(found: Findings) -> list[str]:
    fit, search, sentences = found.fit, found.choice.links[found.choice.name], []
    for first, second in fit.problem.population.correlations:
        profile = found.profiles.get(f"corr({first},{second})")
        if profile is None or profile.verdict in ("undetermined", "unidentifiable"):
            continue
        (low, high), a, b = profile.interval, called(fit, first), called(fit, second)
        size = f"correlation {profile.estimate:.2f}, {low:.2f} to {high:.2f}"
        way = "higher" if profile.estimate > 0 else "lower"
        sentences.append(
            f"Where {a} was higher, {b} tended to be {way} ({size})."
            if low * high > 0
            else f"It is not clear that {a} goes with {b} ({size})."
        )
    if search is Search.FAILED:
        sentences.append("Some correlations between the parameters could not be tested reliably.")
    elif search is Search.TOO_FEW:
        sentences.append("The parameters were taken to vary independently of each other.")
    elif search is Search.DONE and not any(name.startswith("corr(") for name in fit.values):
        sentences.append("No correlation between the parameters was shown.")
    return sentences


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
    spreads, parts, undecided = of_role(found, "spread"), [], []
    for name, profile in _open_questions(found).items():
        what = describe(found.fit, name)
        low, high = (
            spread_text(found.fit, name, x) if name in spreads else rounded(x)
            for x in profile.interval
        )
        if profile.verdict == "undetermined":
            undecided.append(what)
        elif profile.verdict == "one-sided":
            limit = f"at least {low}" if profile.stops[0] == "threshold" else f"at most {high}"
            parts.append(f"{what}, except that it is {limit}")
        else:
            parts.append(what)
    if found.choice.differences and found.choice.apart:
        table = found.choice.differences.table()
        wide = table[~(table["high"] - table["low"] < WIDE * table["estimate"].abs())]
        for quantity, rows in wide.groupby("quantity", sort=False):
            groups = joined([group for _, group in rows.index])
            parts.append(
                f"{describe(found.fit, quantity)} in {group_name(found.choice.differences, groups)}"
            )
    sentences = [f"The data cannot determine {'; or '.join(parts)}."] * bool(parts)
    return sentences + (
        [f"No reliable interval was found for {joined(undecided)}."] if undecided else []
    )


def next_steps(found: Findings) -> list[str]:
    """Say what would settle the open questions."""
    steps, unknown = [], _open_questions(found)
    spreads = set(unknown) & set(of_role(found, "spread"))
    if not is_sound(found.fit):
        steps.append("try a simpler model, or let fewer parameters vary")
    elif found.choice.examination.fails:
        steps.append("look at the residuals to see where the model fails, and mend that first")
    if set(unknown) - spreads:
        steps.append("measure over a wider range of times, or fix what is known from elsewhere")
    if (spreads or found.like_noise) and not is_series(found.fit.problem.data):
        steps.append("measure some individuals twice, which tells noise from real variation")
    elif spreads:
        steps.append("follow more individuals, or measure each more often")
    return [f"Next: {'; '.join(steps)}."] if steps else []
