"""All that an answer speaks of."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nbrandparam.analysis.challenges import Challenges
from nbrandparam.analysis.choice import Choice
from nbrandparam.analysis.spreads import Spreads
from nbrandparam.analysis.typical import Measured, measures_of, typical_curves
from nbrandparam.inference.differences.curves import GroupCurves
from nbrandparam.inference.differences.result import Differences
from nbrandparam.inference.fit.result import Fit, is_sound
from nbrandparam.inference.profile.result import Profiles
from nbrandparam.inference.variability.result import Variability


@dataclass(frozen=True, eq=False)
class Findings:
    """The chosen model, its results, and how they stood up to being questioned."""

    choice: Choice
    profiles: Profiles
    variability: Variability
    challenges: Challenges
    like_noise: Sequence[str]  # Parameters whose variation could as well be noise.
    spreads: Spreads | None

    @property
    def fit(self) -> Fit:
        """The final fit."""
        return self.profiles.fit

    @property
    def reliable(self) -> bool:
        """Whether the fit is sound, and the model passes its check."""
        return is_sound(self.fit) and not self.choice.examination.fails

    @property
    def groups(self) -> Differences | None:
        """The comparison of the groups, if each has its own values in the final fit."""
        return self.choice.differences if self.choice.apart else None

    @functools.cached_property
    def typical(self) -> GroupCurves:
        """The first output's typical curves, at the first and the last time."""
        data = self.fit.problem.data
        ends = np.array([data.times.min(), data.times.max()])
        base = self.choice.terms.log_base
        return typical_curves(self.fit, self.groups, ends, data.outputs[0], base)

    @functools.cached_property
    def measures(self) -> list[Measured]:
        """The doubling times and the like of those curves."""
        return measures_of(self.fit, self.typical, self.profiles)
