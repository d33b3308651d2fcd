"""Profile likelihoods, with their intervals and verdicts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nbrandparam._display import Result, Summary, joined
from nbrandparam._errors import listing, suggest
from nbrandparam.inference.fit.result import FLAT, accuracy_of
from nbrandparam.inference.profile.derived import Recipe
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.structure.blame import whose_fault

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit


UNRELIABLE = "The likelihood is not reliable."


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """The profile likelihood of one quantity.

    Attributes
    ----------
    name : str
        The quantity.
    estimate : float
        Its maximum-likelihood value.
    grid, loglik : ndarray
        Ascending values, and the highest log-likelihood at each (not relative to the maximum).
    threshold : float
        The log-likelihood at which the interval ends.
    interval : (float, float)
        From the lowest to the highest value above the threshold. An open end is the bound.
    stops : (str, str)
        Why each end is where it is. "threshold": the data end it. "bound": it is open as far as
        the quantity's own bound. "other bound": only another quantity's bound ends it.
        "failed" or "cancelled": it was not found.
    limited_by : (tuple of str, tuple of str)
        For each end, the other quantities whose bounds set or narrow it.
    """

    name: str
    estimate: float
    grid: np.ndarray
    loglik: np.ndarray
    threshold: float
    interval: tuple[float, float]
    stops: tuple[str, str]
    limited_by: tuple[tuple[str, ...], tuple[str, ...]]
    _doubt: str = ""  # Why the likelihood may be wrong here,
    _level: float | None = None
    _withheld: bool = False  # and whether there is no verdict for that reason.

    @property
    def verdict(self) -> str:
        """One of "identifiable", "one-sided", "unidentifiable" and "undetermined"."""
        if self._withheld or {"failed", "cancelled"} & set(self.stops):
            return "undetermined"
        return ("unidentifiable", "one-sided", "identifiable")[self.stops.count("threshold")]

    @property
    def explanation(self) -> str:
        """The verdict in plain sentences."""
        low, high = _ends_text(*self.interval)
        if self.verdict == "identifiable":
            text = f"The data place {self.name} between {low} and {high}."
        elif self.verdict == "unidentifiable":
            text = f"The data limit {self.name} on neither side."
        elif is_stopped(self):
            text = f"The profile of {self.name} was stopped. {_found_so_far(self)}"
        elif self.verdict == "undetermined":
            text = f"There is no verdict on {self.name}."
        elif self.stops[0] == "threshold":
            rest = "set no upper limit within the bounds"
            text = f"The data show that {self.name} is at least {low}, but {rest}."
        else:
            rest = (
                "cannot tell it from 0"
                if self.interval[0] == 0
                else "set no lower limit within the bounds"
            )
            text = f"The data show that {self.name} is at most {high}, but {rest}."
        return " ".join([text, *_remarks(self)])

    def table(self) -> pd.DataFrame:
        """Return the curve, a row per point."""
        return pd.DataFrame({"value": self.grid, "log-likelihood": self.loglik})

    def plot(self) -> LayoutDOM:
        """Plot the curve with its threshold and interval."""
        from nbrandparam import plots

        return plots.displayable(plots.profile_figure({self.name: self}))

    def _summary(self) -> Summary:
        if is_stopped(self):
            return Summary(f"{self.name}: stopped", notes=[self.explanation])
        low, high = _ends_text(*self.interval)
        verdict = self.verdict + " (in doubt)" * (bool(self._doubt) and not self._withheld)
        return Summary(f"{self.name}: {verdict}, [{low}, {high}]", notes=[self.explanation])


def is_stopped(profile: Profile) -> bool:
    """Tell whether a profile was cancelled before it had both ends."""
    return "cancelled" in profile.stops


def shown_verdict(profile: Profile) -> str:
    """Return the verdict; or, if there is none because the work was cancelled, say that."""
    return "stopped" if is_stopped(profile) else profile.verdict


def _ends_so_far(profile: Profile) -> list[float]:
    """Return the ends. One that was cancelled is where its curve crosses, or NaN if it does not."""
    ends = list(profile.interval)
    for side, way in enumerate((-1, 1)):
        if profile.stops[side] != "cancelled":
            continue
        values, heights = profile.grid[::way], profile.loglik[::way]
        last = np.flatnonzero(heights >= profile.threshold).max(initial=-1)
        ends[side] = math.nan
        if 0 <= last < len(values) - 1:
            pair = [last + 1, last]
            ends[side] = float(np.interp(profile.threshold, heights[pair], values[pair]))
    return ends


def _found_so_far(profile: Profile) -> str:
    sentences = []
    for end, value, stop in zip(
        ("lower", "upper"), _ends_so_far(profile), profile.stops, strict=True
    ):
        if math.isnan(value):
            sentences.append(f"Its {end} end had not been reached.")
        elif stop == "cancelled":
            sentences.append(f"Its {end} end is near {value:.3g}, or perhaps further out.")
        elif stop == "threshold":
            sentences.append(f"Its {end} end is {value:.3g}.")
        elif stop == "bound":
            sentences.append(f"The data set no {end} end.")
    return " ".join(sentences)


def _remarks(profile: Profile) -> list[str]:
    remarks = [doubt] if (doubt := doubt_of(profile)) else []
    for end, stop, others in zip(
        ("lower", "upper"), profile.stops, profile.limited_by, strict=True
    ):
        if stop == "failed":
            remarks.append(
                f"Optimisation failed before the {end} end: the model may have no solution "
                "there. Tighter bounds, solver='stiff' or density='normal' may help."
            )
        elif others:
            how = "set, not by the data but" if stop == "other bound" else "narrowed"
            remarks.append(f"The {end} end is {how} by the bound on {', '.join(others)}.")
    within = (profile.grid > profile.interval[0]) & (profile.grid < profile.interval[1])
    if (
        profile.verdict != "undetermined"
        and (profile.loglik[within] < profile.threshold - 0.05).any()
    ):
        remarks.append("The profile has several peaks, and dips below the threshold between.")
    return remarks


def doubt_of(profile: Profile) -> str:
    """Return why the likelihood may be wrong for a profile, or nothing."""
    return profile._doubt  # noqa: SLF001


def _ends_text(low: float, high: float) -> tuple[str, str]:
    """Write an interval's ends with enough digits to show its width."""
    digits = 3
    if np.isfinite(high - low) and high > low:
        digits = max(3, 2 + int(np.ceil(np.log10(max(abs(low), abs(high)) / (high - low)))))
    first, second = (f"{float(f'{end:.{digits}g}'):.{max(digits, 6)}g}" for end in (low, high))
    return first, second


@dataclass(frozen=True, eq=False, repr=False)
class Profiles(Result, Mapping[str, Profile]):
    """A mapping from name to `Profile`, from `Fit.profile`.

    Attributes
    ----------
    fit : Fit
        The fit that they rest on: a new one if profiling found a better optimum.
    level : float
        The confidence level.
    small_sample : bool
        Whether the intervals were widened for few independent units.
    """

    fit: Fit
    level: float
    _profiles: Mapping[str, Profile]
    _warnings: tuple[str, ...]
    _derived: Mapping[str, Recipe]
    small_sample: bool = False

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __getitem__(self, name: str) -> Profile:
        if name not in self._profiles:
            raise KeyError(
                f"No profile of {name!r}.{suggest(name, self)} There are {listing(self)}."
            )
        return self._profiles[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._profiles)

    def __len__(self) -> int:
        return len(self._profiles)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before relying on this result, including the fit's own warnings."""
        remarks = [f"{name}: {' '.join(_remarks(p))}" for name, p in self.items() if _remarks(p)]
        if stopped := [name for name, profile in self.items() if is_stopped(profile)]:
            remarks.insert(0, f"It was stopped before it had finished {joined(stopped)}.")
        space = setup_of(self.fit.problem).space
        for name in (name for name in self if name in space.index):
            near = int(self[name].estimate < 0)
            if space.keeps_sign(space.index[name]) and self[name].stops[near] == "bound":
                remarks.append(
                    f"{name} reaches its default bound near 0. If it could have either sign, "
                    "start it at 0 or give it bounds."
                )
        inherited = [w for w in self.fit.warnings if not w.startswith(FLAT)]
        # A spread that may be 0 is common, and no sign of a flat direction by itself.
        is_flat = len(inherited) < len(self.fit.warnings)
        verdicts = (
            ("unidentifiable", "one-sided", "undetermined") if is_flat else ("unidentifiable",)
        )
        remarks += whose_fault(
            self.fit.problem, [k for k, p in self.items() if p.verdict in verdicts]
        )
        accuracy = accuracy_of(self.fit)
        if accuracy and not accuracy.trusted:  # It comes first, and need not be said of each.
            return (
                *inherited,
                *self._warnings,
                *(r for r in remarks if not r.endswith(UNRELIABLE)),
            )
        return (*self._warnings, *remarks, *inherited)

    def table(self) -> pd.DataFrame:
        """Return each quantity's estimate, interval and verdict, and why each end stopped."""
        rows = {name: (p.estimate, *p.interval, p.verdict, *p.stops) for name, p in self.items()}
        columns = ["estimate", "low", "high", "verdict", "low end", "high end"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        if truth := self.fit.problem.truth:
            table.insert(3, "true value", pd.Series(dict(truth)))
        if any(map(doubt_of, self.values())):
            table["note"] = ["likelihood in doubt" * bool(doubt_of(p)) for p in self.values()]
        return table.rename_axis("quantity")

    def plot(self) -> LayoutDOM:
        """Plot every curve with its threshold and interval, and its true value if known."""
        from nbrandparam import plots

        return plots.displayable(plots.profile_figure(self, self.fit.problem))

    def _summary(self) -> Summary:
        widened = ", widened for few units" if self.small_sample else ""
        title, table = (
            f"Profile likelihoods, {100 * self.level:g}% intervals{widened}",
            self.table(),
        )
        if any(map(is_stopped, self.values())):
            title += ": stopped"
            table[["low", "high"]] = [_ends_so_far(profile) for profile in self.values()]
            table["verdict"] = [shown_verdict(profile) for profile in self.values()]
            for end in ("low", "high"):
                unfinished = np.where(table[end].isna(), "not reached", "unconfirmed")
                why = table[f"{end} end"]
                table[f"{end} end"] = why.mask(why == "cancelled", unfinished)
        notes = [p.explanation for p in self.values() if p.verdict == "one-sided"]
        return Summary(title, table=table, warnings=self.warnings, notes=notes)


def level_of(profile: Profile) -> float:
    """Return a profile's confidence level. Older files have it only in the threshold."""
    drop = profile.loglik.max(initial=profile.threshold) - profile.threshold
    return profile._level or math.erf(math.sqrt(drop))  # noqa: SLF001


def recipes_of(profiles: Profiles) -> Mapping[str, Recipe]:
    """Return how each derived quantity was given, for scripts."""
    return profiles._derived  # noqa: SLF001
