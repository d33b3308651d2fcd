"""All that an answer speaks of."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from nbrandparam.analysis.challenges import Challenges
from nbrandparam.analysis.choice import Choice
from nbrandparam.analysis.spreads import Spreads
from nbrandparam.inference.fit.result import Fit
from nbrandparam.inference.profile.result import Profiles
from nbrandparam.inference.variability.result import Variability


class Findings(NamedTuple):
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
