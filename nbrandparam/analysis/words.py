"""Writes the findings as sentences. Each is computed, and claims no more than its result does."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nbrandparam._display import p_text
from nbrandparam._version import __version__
from nbrandparam.analysis.correlations import Search
from nbrandparam.analysis.library import card_of
from nbrandparam.analysis.library.template import ADDED, RELATIVE
from nbrandparam.data.individuals import count_individuals, is_series
from nbrandparam.inference.compare.result import Comparison
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.fit.result import Fit, is_sound, optimum_points, starts_of
from nbrandparam.inference.profile.result import Profile, Profiles
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.variability.result import Variability
from nbrandparam.population import LogNormal, Noise

CLEAR_AIC = 4.0
MOST_CONTRASTS = 6
WIDE = 10  # An interval so many times its estimate determines nothing.


class Findings(NamedTuple):
    """All that a summary speaks of."""

    name: str
    profiles: Profiles
    variability: Variability
    differences: Differences | None
    apart: bool  # Whether the fit has values by group.
    pooled: Sequence[str]  # Groups that could not be compared.
    comparison: Comparison | None
    failures: Mapping[str, str]
    links: Mapping[str, Search]  # By model.
    coverage: Mapping[str, float]
    misfits: Sequence[str]
    like_noise: Sequence[str]  # Parameters whose variation could as well be noise.

    @property
    def fit(self) -> Fit:
        """The final fit."""
        return self.profiles.fit


def write_summary(found: Findings) -> str:
    """Return the paragraphs, with anything that undermines the others first."""
    parts = [
        _caveat(found),
        _model(found),
        [*_groups(found), *_small_groups(found)],
        _typical(found),
        _variation(found),
    ]
    parts += [_unknown(found), _next(found), _methods(found)]
    return "\n\n".join(" ".join(sentences) for sentences in parts if sentences)


def _number(value: float) -> str:
    short = float(f"{value:.3g}")
    return f"{short:,.0f}" if 1000 <= abs(short) < 1e7 else f"{short:.3g}"


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _called(fit: Fit, parameter: str) -> str:
    card = card_of(fit.problem.model)
    if card and parameter in (ADDED, RELATIVE):
        if parameter == RELATIVE:
            return "the proportional noise"
        both = f"{RELATIVE}.sd" in fit.values
        return "the constant noise" if both else "the measurement noise"
    return f"the {card.meanings[parameter].words} ({parameter})" if card else parameter


def _describe(fit: Fit, quantity: str) -> str:
    """Name a quantity in words, where it is a parameter's location or spread."""
    parameter, _, role = quantity.partition(".")
    if parameter not in fit.problem.population or "[" in role:
        return quantity
    if role in ("sd", "sigma") and not isinstance(fit.problem.population[parameter], Noise):
        return f"the variation in {_called(fit, parameter)}"
    return quantity if role == "skew" else _called(fit, parameter)


def _spread(fit: Fit, quantity: str, value: float) -> str:
    """Write a lognormal's spread as a coefficient of variation."""
    parameter = quantity.partition(".")[0]
    if isinstance(fit.problem.population.get(parameter), LogNormal):
        return f"{math.sqrt(math.expm1(value**2)):.0%}"
    return (
        f"{value:.1%}" if parameter == RELATIVE and card_of(fit.problem.model) else _number(value)
    )


def _caveat(found: Findings) -> list[str]:
    if not is_sound(found.fit):
        why = (
            "did not converge"
            if not found.fit.converged
            else "rests on a likelihood that could not be computed accurately"
        )
        return [f"Do not rely on these results: the fit {why}."]
    if found.misfits:
        labels = [found.fit.problem.data.labels[name] for name in found.misfits]
        return [
            f"The model does not describe {_joined(labels)} well, since the measurements "
            "depart from its predictions by more than chance (p < 0.001). The estimates, intervals "
            "and tests below assume that it does."
        ]
    return []


def _model(found: Findings) -> list[str]:
    data = found.fit.problem.data
    labels, count = (
        _joined([data.labels[name] for name in data.outputs]),
        int((~np.isnan(data.values)).sum()),
    )
    who = f"{len(data):,} individuals, each measured once"
    if is_series(data):
        who = f"{count_individuals(data):,} individuals followed over time"
    model = "The model" if found.name == "given" else f"The {found.name} model"
    sentences = [f"{model} was fitted to {count:,} measurements of {labels} from {who}."]
    if found.comparison:
        aic = found.comparison.table()["AIC"]
        gaps = (aic - aic[found.name]).drop(found.name)
        if worse := [f"{k} (ΔAIC {gap:.0f})" for k, gap in gaps.items() if gap >= CLEAR_AIC]:
            sentences.append(f"It fitted better than {_joined(worse)}.")
        if close := [f"{k} (ΔAIC {gap:.1f})" for k, gap in gaps.items() if abs(gap) < CLEAR_AIC]:
            sentences.append(f"The data do not clearly prefer it to {_joined(close)}.")
        if unsound := [
            k for k, fit in found.comparison.fits.items() if not is_sound(fit) and k != found.name
        ]:
            sentences.append(
                f"The fit of {_joined(unsound)} was not reliable, so its rank is uncertain."
            )
        if {Search.TOO_FEW, Search.FAILED} & set(found.links.values()):
            sentences.append(
                "Not every model was tried with correlated parameters, which can change the "
                "ranking."
            )
    if found.failures:
        sentences.append(f"No fit was found for {_joined(list(found.failures))}.")
    if is_sound(found.fit) and not found.misfits:
        shares = _joined([f"{share:.0%}" for share in found.coverage.values()])
        sentences.append(f"No misfit was detected, and {shares} of the values lie in its 95% band.")
    return sentences


def _groups(found: Findings) -> list[str]:
    result = found.differences
    if result is None:
        return [f"The groups of {name} were pooled, and not compared." for name in found.pooled]
    if math.isnan(result.p_value):
        return [f"Whether {result.condition} matters could not be tested reliably."]
    test = f"χ² = {result.statistic:.1f} on {result.degrees_of_freedom} degrees of freedom"
    test += f", {p_text(result.p_value)}"
    contrasts = _contrasts(result)
    if not found.apart:
        sentences = [
            f"There was no clear evidence that {result.condition} matters ({test}), so its groups "
            "are pooled below. That does not show that they are the same."
        ]
        return sentences + [
            f"The strongest sign of a difference: {text}." for _, text in contrasts[:1]
        ]
    clear = [text for strength, text in contrasts if strength > 1]
    sentences = [f"The groups of {result.condition} differed ({test})."]
    if not clear:
        return [*sentences, "No single comparison was clear, once their number was allowed for."]
    more = f"; and {len(clear) - MOST_CONTRASTS} more" * (len(clear) > MOST_CONTRASTS)
    listed = "; ".join(clear[:MOST_CONTRASTS])
    return [*sentences, f"Allowing for the number of comparisons: {listed}{more}."]


def _small_groups(found: Findings) -> list[str]:
    result = found.differences
    own = [] if result is None or math.isnan(result.p_value) else result.warnings
    return [warning for warning in own if result and warning not in result.fit.warnings]


def _contrasts(result: Differences) -> list[tuple[float, str]]:
    """Word each comparison, the strongest first. Above 1, its interval excludes no change."""
    table, found = result.table(), []
    first = table.index[0][1]
    for (quantity, group), row in table.iterrows():
        word = "difference" if math.isnan(row.get("ratio", math.nan)) else "ratio"
        value, low, high = numbers = [
            row.get(f"{word}{end}", math.nan) for end in ("", " low", " high")
        ]
        if not low < high:
            continue
        size = f"{_number(abs(value))} {'above' if value > 0 else 'below'}"
        size = f"{_number(value)} times" if word == "ratio" else size
        middle, _, top = np.log(numbers) if word == "ratio" else numbers
        what, ends = _describe(result.fit, quantity), f"{_number(low)} to {_number(high)}"
        text = f"in {result.condition} {group}, {what} was {size} that in {first} ({ends})"
        found.append((abs(middle) / (top - middle), text))
    return sorted(found, reverse=True)


def _of_role(found: Findings, *roles: str) -> dict[str, Profile]:
    space = setup_of(found.fit.problem).space
    return {
        k: p for k, p in found.profiles.items() if space.quantities[space.index[k]].role in roles
    }


def _typical(found: Findings) -> list[str]:
    known = [
        f"{_describe(found.fit, name)} was {_number(p.estimate)} ({_number(p.interval[0])} to "
        f"{_number(p.interval[1])})"
        for name, p in _of_role(found, "location", "median", "fraction").items()
        if p.verdict == "identifiable"
    ]
    sentences = [f"For a typical individual, {_joined(known)}."] if known else []
    if found.differences and found.apart:
        table = found.differences.table()
        first = table.index[0][1]
        rows = table.xs(first, level="group").dropna(subset=["low", "high"])
        own = [
            f"{_describe(found.fit, str(name))} was {_number(row.estimate)} ({_number(row.low)} to "
            f"{_number(row.high)})"
            for name, row in rows.iterrows()
            if row.high - row.low < WIDE * abs(row.estimate)
        ]
        who = f"For a typical individual of {found.differences.condition} {first}"
        sentences += [f"{who}, {_joined(own)}."] if own else []
    if len(optimum_points(found.fit, within=3)) > 1:
        sentences.append("Quite different values fit almost as well.")
    mirrors = [start for start in starts_of(found.fit) if start.mirror]
    return sentences + [
        "Other values, far from these, give the same typical curve, and the data cannot choose "
        "between the two."
    ] * bool(mirrors)


def _assumed_noise(fit: Fit) -> str:
    if not card_of(fit.problem.model):
        return "of the form in the equations"
    kinds = {ADDED: "of constant size", RELATIVE: "in proportion to the level"}
    used = [words for name, words in kinds.items() if f"{name}.sd" in fit.values]
    return (
        " and ".join(f"partly {words}" for words in used)
        if len(used) > 1
        else "".join(used) or "known"
    )


def _is_minor_noise(found: Findings, name: str) -> bool:
    """Tell whether one of a template's noises may be 0 while the other is clear."""
    pair = {f"{ADDED}.sd", f"{RELATIVE}.sd"}
    if not card_of(found.fit.problem.model) or name not in pair or not pair <= set(found.profiles):
        return False
    (other,), profile = pair - {name}, found.profiles[name]
    limited = profile.verdict == "one-sided" and profile.stops[1] == "threshold"
    return limited and found.profiles[other].verdict == "identifiable"


def _variation(found: Findings) -> list[str]:
    fit, varied, unclear, noises, scaling = found.fit, [], [], [], []
    for name, profile in _of_role(found, "spread").items():
        parameter, p_value = name.partition(".")[0], found.variability.p_values.get(name, math.nan)
        value, low, high = (_spread(fit, name, x) for x in (profile.estimate, *profile.interval))
        called = (
            _called(fit, parameter)
            if parameter in fit.problem.population and "[" not in name
            else name
        )
        bounded = profile.verdict != "undetermined" and profile.stops[1] == "threshold"
        size = value if value.endswith("%") else f"an sd of {value}"
        if isinstance(fit.problem.population.get(parameter), Noise):
            if profile.verdict == "identifiable":
                noises.append(f"{called} had an sd of {value} ({low} to {high})")
            elif _is_minor_noise(found, name):
                noises.append(f"{called}, if there was any, had an sd of at most {high}")
        elif parameter in found.like_noise and p_value < 0.05:
            scaling.append(f"{called}, by {size}")
        elif p_value < 0.05 and profile.verdict != "undetermined":
            interval = f"{low} to {high}" if bounded else f"at least {low}"
            varied.append(f"{called}, by {size} ({interval}; {p_text(p_value)})")
        elif p_value >= 0.05 and bounded:
            unclear.append(
                f"{called}, which varies by at most "
                f"{high if high.endswith('%') else f'an sd of {high}'}"
            )
    within = (
        f" within each {found.differences.condition}" if found.differences and found.apart else ""
    )
    sentences = [f"Individuals{within} differed in {'; in '.join(varied)}."] * bool(varied)
    sentences += [
        "The scatter grew with the level. Either the noise is in proportion to the level, or "
        f"individuals differed in {'; or in '.join(scaling)}. With one measurement each, the data "
        "cannot tell which."
    ] * bool(scaling)
    sentences += [f"Variation could not be shown in {'; or in '.join(unclear)}."] * bool(unclear)
    if unclear and not (varied or noises or scaling):
        sentences.append("The scatter could not be divided between these and the noise.")
    sentences += _correlation(found)
    if varied and not is_series(fit.problem.data):
        sentences.insert(1, f"That holds if the noise is {_assumed_noise(fit)}, as was assumed.")
    if noises:
        text = _joined(sorted(noises, key=lambda part: "if there was any" in part))
        sentences.append(
            f"{text[0].upper()}{text[1:]}." if text.startswith("the ") else f"The noise {text}."
        )
    return sentences


def _correlation(found: Findings) -> list[str]:
    fit, search, sentences = found.fit, found.links[found.name], []
    for first, second in fit.problem.population.correlations:
        profile = found.profiles.get(f"corr({first},{second})")
        if profile is None or profile.verdict in ("undetermined", "unidentifiable"):
            continue
        (low, high), a, b = profile.interval, _called(fit, first), _called(fit, second)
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
    spreads, population = _of_role(found, "spread"), found.fit.problem.population

    def is_reported(name: str, profile: Profile) -> bool:
        if profile.verdict == "identifiable" or (
            name.startswith("corr(") and profile.verdict == "one-sided"
        ):
            return True
        if _is_minor_noise(found, name):
            return True
        p_value = found.variability.p_values.get(name, math.nan)
        if name not in spreads or isinstance(population.get(name.partition(".")[0]), Noise):
            return False
        return profile.verdict != "undetermined" and (
            p_value < 0.05 or (p_value >= 0.05 and profile.stops[1] == "threshold")
        )

    return {name: p for name, p in found.profiles.items() if not is_reported(name, p)}


def _unknown(found: Findings) -> list[str]:
    spreads, parts, undecided = _of_role(found, "spread"), [], []
    for name, profile in _open_questions(found).items():
        what = _describe(found.fit, name)
        low, high = (
            _spread(found.fit, name, x) if name in spreads else _number(x) for x in profile.interval
        )
        if profile.verdict == "undetermined":
            undecided.append(what)
        elif profile.verdict == "one-sided":
            limit = f"at least {low}" if profile.stops[0] == "threshold" else f"at most {high}"
            parts.append(f"{what}, except that it is {limit}")
        else:
            parts.append(what)
    if found.differences and found.apart:
        table = found.differences.table()
        wide = table[~(table["high"] - table["low"] < WIDE * table["estimate"].abs())]
        for quantity, rows in wide.groupby("quantity", sort=False):
            groups = _joined([group for _, group in rows.index])
            parts.append(
                f"{_describe(found.fit, quantity)} in {found.differences.condition} {groups}"
            )
    sentences = [f"The data cannot determine {'; or '.join(parts)}."] * bool(parts)
    return sentences + (
        [f"No reliable interval was found for {_joined(undecided)}."] if undecided else []
    )


def _next(found: Findings) -> list[str]:
    steps, unknown = [], _open_questions(found)
    spreads = set(unknown) & set(_of_role(found, "spread"))
    if not is_sound(found.fit):
        steps.append("try a simpler model, or let fewer parameters vary")
    elif found.misfits:
        steps.append("look at the predictive check to see where the model fails, and try another")
    if set(unknown) - spreads:
        steps.append("measure over a wider range of times, or fix what is known from elsewhere")
    if (spreads or found.like_noise) and not is_series(found.fit.problem.data):
        steps.append("measure some individuals twice, which tells noise from real variation")
    elif spreads:
        steps.append("follow more individuals, or measure each more often")
    return [f"Next: {'; '.join(steps)}."] if steps else []


def _methods(found: Findings) -> list[str]:
    fit, population = found.fit, found.fit.problem.population
    families: dict[str, list[str]] = {}
    for name, given in population.items():
        if (kind := type(given).__name__) not in ("Constant", "Noise"):
            families.setdefault("mixture" if kind == "tuple" else kind.lower(), []).append(name)
    varying = "; ".join(f"{_joined(names)} {kind}" for kind, names in families.items())
    how = (
        "by numerical integration over the individuals' parameters"
        if fit.method == "exact"
        else "by moment matching, which was checked against the exact likelihood"
    )
    sentences = [
        f"Methods. The model was fitted by maximum likelihood with nbrandparam {__version__} "
        "(Browning et al., 2022, doi:10.1371/journal.pcbi.1010734).",
        f"Parameters could vary between individuals: {varying}."
        if varying
        else "No parameter varied between individuals.",
        f"The likelihood was computed {how if is_sound(fit) else how.split(',')[0]}.",
        "Ranges in brackets are 95% confidence intervals from profile likelihoods (Raue et al., "
        "2009).",
    ]
    if card_of(fit.problem.model):
        sentences.insert(2, f"The noise was normal, and {_assumed_noise(fit)}.")
    if "lognormal" in families:
        sentences.append(
            "Typical values of lognormal parameters are medians, and percentages are coefficients "
            "of variation."
        )
    if varying:
        sentences.append(
            "Each spread was tested against zero by a likelihood-ratio test at the boundary (Self "
            "and Liang, 1987)."
        )
    if found.links[found.name] in (Search.DONE, Search.FAILED):
        sentences.append(
            "Correlations, of the logarithms where lognormal, were added one at a time while a "
            "likelihood-ratio test gave p < 0.05 after Bonferroni's correction."
        )
    if found.differences:
        sentences.append(
            "Groups were compared by a likelihood-ratio test of all typical values together, with "
            "common spreads. Their intervals are Wald's, with Šidák's correction for the "
            "comparisons."
        )
    if found.comparison:
        sentences.append(
            "Models were compared by Akaike's information criterion (AIC), with any groups pooled; "
            "the intervals do not allow for that choice."
        )
    if held := setup_of(fit.problem).space.defaults:
        sentences.append(
            f"{_joined([f'{k} was taken to be {v:g}' for k, v in list(held.items())[:8]])}."
        )
    return sentences
