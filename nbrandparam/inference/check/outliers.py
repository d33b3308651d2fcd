"""Finds the single values that the rest of the data make very unlikely.

A wild value inflates the noise, or a spread, until it looks almost ordinary. So the suspects are
set aside, the population is fitted to what is left, and only then is each of them judged. In a time
series that is by what the rest of its own subject predicts.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import special

from nbrandparam._errors import InputError
from nbrandparam._progress import Monitor
from nbrandparam.data.dataset import without_values
from nbrandparam.data.individuals import count_individuals, individual_of, is_series, is_summary
from nbrandparam.inference.check import rough
from nbrandparam.inference.check.findings import NO_OUTLIERS, Outliers
from nbrandparam.inference.check.residuals import MOST_ROWS, place, sampled_rows
from nbrandparam.inference.check.statistics import limit
from nbrandparam.inference.check.subjects import Subjects
from nbrandparam.inference.fit.quick import Refit
from nbrandparam.inference.setup import setup_of

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

# The chance that a true model has any value so far out, for a suspect and for an outlier.
SUSPECT, OUTLIER = 0.15, 0.01
ROUNDS = 3
MOST_SHARE = 0.1  # Of the values. With more, they are no exceptions.
MOST_TRIED = 16  # Of one subject's values, as the one to blame.
MOST_REFITTED = 3000  # Values. Among more, a wild one cannot hide.


class Screened(NamedTuple):
    """The outliers, and the population's values without them."""

    outliers: Outliers
    natural: np.ndarray
    subjects: Subjects | None  # At those values, without the outliers; None for snapshots.


def has_own_curves(problem: Problem) -> bool:
    """Tell whether values can be measured against their own subject's curve."""
    rules = setup_of(problem).rules
    return rules.series and "adaptive" in rules.families and bool(rules.on_nodes.latent)


def _freedom(problem: Problem, values: int) -> float:
    """Return roughly how many values are left to tell the size of the scatter."""
    setup = setup_of(problem)
    latent, left = len(setup.rules.on_nodes.latent), values - len(problem.names)
    if is_summary(setup.data):
        return max((count_individuals(setup.data) - len(problem.names)) / (latent + 1), 2)
    if is_series(setup.data):
        subjects = count_individuals(setup.data)
        return max(left - latent * subjects, left / (latent + 1), 2)
    return max(left / (latent + 1), 2)


def _of_snapshots(
    problem: Problem, natural: np.ndarray, far: Float[np.ndarray, "rows columns"]
) -> Float[np.ndarray, "2 rows columns"]:
    """Return the scores and what was expected. Of very many rows, most are left at NaN."""
    rows = sampled_rows(problem, MOST_ROWS)
    if len(rows) < len(problem.data):
        rows = np.union1d(rows, np.argsort(-far.max(axis=1), kind="stable")[:200])
    placed, found = place(problem, natural, rows), np.full((2, *problem.data.values.shape), np.nan)
    found[:, placed.rows] = placed.surprise, placed.expected
    return found


def _usual_size(scores: Float[np.ndarray, "rows columns"]) -> np.ndarray:
    """Return each column's sd as its median shows it, if that is clearly not 1."""
    size = pd.DataFrame(np.abs(scores)).median().fillna(1).to_numpy() / special.ndtri(0.75)
    return np.where(np.abs(np.log(size.clip(1e-9))) > 0.25, size.clip(0.2), 1.0)


class _Round:
    """The data at some values of the population, with some of their own values set `aside`."""

    def __init__(
        self, problem: Problem, natural: np.ndarray, aside: np.ndarray, far: np.ndarray
    ) -> None:
        self.problem, self.natural, self.aside = problem, natural, aside
        self.subjects = Subjects(problem, natural, aside) if has_own_curves(problem) else None
        if self.subjects:
            self.scores, self.expected = self.subjects.rough_surprises(), np.zeros(aside.shape)
        else:
            self.scores, self.expected = _of_snapshots(problem, natural, far)
        self.values = int((~np.isnan(problem.data.values)).sum())
        self.usual = _usual_size(self.scores)

    def confirmed(self) -> Outliers:
        """Return those of the values set aside that are outliers."""
        row, column = np.nonzero(self.aside)
        score, expected = self.scores[self.aside], self.expected[self.aside]
        if self.subjects and len(row):
            score, expected = self.subjects.surprises(row, column)
        least = limit(self.values, OUTLIER, _freedom(self.problem, self.values))
        size = np.abs(score) / np.maximum(self.usual / 1.25, 1)[column]
        order = [i for i in np.argsort(-size, kind="stable") if size[i] > least]
        return Outliers(row[order], column[order], expected[order], score[order])

    def suspects(self, chance: float) -> Bool[np.ndarray, "rows columns"]:
        """Return further values that stand out, but one for each subject: it drags the others."""
        setup = setup_of(self.problem)
        # The scores of counts and of censored values are the mildest that they allow.
        mild = np.isin(setup.columns, list(setup.space.system.counts))
        mild |= setup.data.censoring.any(axis=0)
        size = np.abs(self.scores) / np.where(mild, np.maximum(self.usual, 1), self.usual)
        size = np.where(self.aside, 0.0, np.nan_to_num(size))
        most = max(int(MOST_SHARE * self.values), 1) - int(self.aside.sum())
        worst = np.argsort(-size.max(axis=1), kind="stable")[: max(most, 0)]
        worst = worst[size[worst].max(axis=1) > limit(self.values, chance)]
        found = np.zeros(size.shape, bool)
        if self.subjects and len(worst):
            found[self._to_blame(np.unique(setup.rules.unit[worst]), size)] = True
        else:
            found[worst, size[worst].argmax(axis=1)] = True
        return found

    def _to_blame(self, who: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the value without which each subject fits best. Its curve may bend to that one."""
        subjects = self.subjects
        assert subjects is not None
        row, column = subjects.row[who], subjects.column[who]
        size = np.where((subjects.present & ~subjects.hidden)[who], size[row, column], -1.0)
        tried = (size >= 0) & ((-size).argsort(axis=1).argsort(axis=1) < MOST_TRIED)
        size = np.full(size.shape, -1.0)
        size[tried] = np.nan_to_num(np.abs(subjects.surprises(row[tried], column[tried])[0]))
        place = np.arange(len(who)), size.argmax(axis=1)
        return row[place], column[place]


def _refitted(
    problem: Problem, natural: np.ndarray, aside: np.ndarray, monitor: Monitor
) -> np.ndarray:
    """Return the estimates without some values; the old ones if there are none."""
    data, space = problem.data, setup_of(problem).space
    try:
        rest = without_values(data, aside)
        refit = Refit(
            problem.replace(data=rest), problem, [space.named(natural), {}], monitor, True
        )
    except InputError:
        return natural
    same = refit.space.names == space.names
    return refit.natural if same and refit.top.usable else natural


def screen(problem: Problem, natural: np.ndarray, fitted: bool, monitor: Monitor) -> Screened:
    """Find the outliers. Only values that were `fitted` are fitted again without the suspects."""
    data = problem.data
    far = np.zeros(data.values.shape)
    if not has_own_curves(problem):
        far = rough.far_values(data, setup_of(problem).group, SUSPECT)
    first = now = _Round(problem, natural, np.zeros(far.shape, bool), far)
    # Under heavy tails a wild value has inflated nothing.
    refits = fitted and first.values <= MOST_REFITTED and not setup_of(problem).space.layout.heavy
    outliers = NO_OUTLIERS
    for done in range(ROUNDS + 1):
        # Lenience is only to unmask. Kept up, it would peel the noise's own tails off one by one.
        aside = outliers.mask(data)
        if done < ROUNDS:
            aside |= now.suspects(OUTLIER if done else SUSPECT)
        if refits and not done:
            aside |= far > 1
        if not aside.any():
            return Screened(NO_OUTLIERS, natural, first.subjects)
        if (aside == now.aside).all():
            break
        cleaned = _refitted(problem, now.natural, aside, monitor) if refits else natural
        now = _Round(problem, cleaned, aside, far)
        outliers = now.confirmed()
    return Screened(outliers, now.natural, now.subjects)


def without_far_subjects(problem: Problem, screened: Screened, monitor: Monitor) -> Screened | None:
    """Return the subjects as the others' population sees them, if some stand apart from those."""
    data, aside = problem.data, screened.outliers.mask(problem.data)
    far = rough.far_subjects(data, aside, SUSPECT)
    if not 0 < far.sum() <= 2 * MOST_SHARE * len(far) or data.values.size > MOST_REFITTED:
        return None
    natural = _refitted(problem, screened.natural, aside | far[individual_of(data), None], monitor)
    return Screened(screened.outliers, natural, Subjects(problem, natural, aside))
