"""What a model's residuals say of it. These records are part of a saved `Check`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from nbrandparam.data import Data
from nbrandparam.data.dataset import lines_of

PASSES, FAILS = "no misfit was found", "the model does NOT describe the data"


@dataclass(frozen=True, eq=False)
class Finding:
    """One fault, whose `kind` is "outliers", "subject", "curve", "noise" or "shape"."""

    kind: str
    text: str  # Where it is, and what to try.
    grave: bool  # Whether it is large enough for the model to fail its check.


@dataclass(frozen=True, eq=False)
class Outliers:
    """Single values that the rest of the data make very unlikely, worst first."""

    row: Int[np.ndarray, " n"]
    column: Int[np.ndarray, " n"]
    expected: Float[np.ndarray, " n"]
    score: Float[np.ndarray, " n"]

    def mask(self, data: Data) -> Bool[np.ndarray, "rows columns"]:
        """Mark them among the data's values."""
        marked = np.zeros(data.values.shape, bool)
        marked[self.row, self.column] = True
        return marked

    def table(self, data: Data) -> pd.DataFrame:
        """Return them as users know them."""
        return pd.DataFrame(
            {
                "row": lines_of(data)[self.row],
                "subject": None if data.subjects is None else data.subjects[self.row],
                "time": data.times[self.row],
                "output": np.array([data.labels[name] for name in data.outputs])[self.column],
                "value": data.values[self.row, self.column],
                "expected": self.expected,
                "score": self.score,
            }
        )


NO_OUTLIERS = Outliers(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Residuals:
    """Values as normal scores. Under the model, each draw's are independent and standard normal.

    In a time series a draw is one from each subject's posterior, and the scores are about that
    subject's own curve. In snapshots they are about the population's, and the last three are empty.
    """

    row: Int[np.ndarray, " n"]
    column: Int[np.ndarray, " n"]
    score: Float[np.ndarray, "draws n"]
    level: Float[np.ndarray, "draws n"]  # What was predicted.
    parameters: tuple[str, ...]  # Those that vary.
    first_row: Int[np.ndarray, " subjects"]
    deviation: Float[np.ndarray, "draws subjects parameters"]  # In the population's sds.


@dataclass(frozen=True, eq=False)
class Examination:
    """The findings, and what they rest on."""

    findings: tuple[Finding, ...]
    notes: tuple[str, ...]
    outliers: Outliers
    residuals: Residuals
    aberrant: tuple[str, ...]  # Subjects.
    influential: int  # A row of the individual who pulls hardest at the estimates.
    curve_p_value: float
    coverage: Mapping[str, float]  # By output: the share inside the population's 95% band,
    quantiles: Mapping[str, np.ndarray]  # and the scores against that population.

    @property
    def texts(self) -> list[str]:
        """The findings in words."""
        return [finding.text for finding in self.findings]

    @property
    def verdict(self) -> str:
        """The findings in a clause."""
        kinds = {finding.kind for finding in self.findings if finding.grave}
        if kinds and kinds <= {"outliers", "subject"}:
            return "some values do NOT fit the model"
        if kinds:
            return FAILS
        if self.findings:
            return "the model misses the data slightly"
        return "the model allows for its outliers" if len(self.outliers.row) else PASSES

    @property
    def fails(self) -> bool:
        """Whether the model fails its check."""
        return any(finding.grave for finding in self.findings)
