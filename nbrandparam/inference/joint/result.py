"""The profile likelihood of two quantities together."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from nbrandparam._display import Result, Summary
from nbrandparam._errors import InputError, require_level
from nbrandparam.inference.joint.contours import drop_of, outlines, slant
from nbrandparam.inference.setup import setup_of

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit

STOPPED = "The sweep was stopped, so there is no region: only points that lie within it."
TIED = 0.7  # A region that slants so much is worth a sentence.


@dataclass(frozen=True, eq=False, repr=False)
class JointProfile(Result):
    """The values that two quantities can have together, from `Fit.joint_profile`.

    Attributes
    ----------
    fit : Fit
        The fit that it rests on: a new one if the sweep found a better optimum.
    names : tuple of str
        The two quantities.
    level : float
        The confidence level, out to which it was computed.
    warnings : tuple of str
        What to know before relying on this result.
    """

    fit: Fit
    names: tuple[str, ...]
    level: float
    warnings: tuple[str, ...]
    _points: Float[np.ndarray, "n 3"]

    def table(self) -> pd.DataFrame:
        """Return each point of the sweep, with the highest log-likelihood that it can have."""
        return pd.DataFrame(self._points, columns=[*self.names, "log-likelihood"])

    def contours(self, level: float | None = None) -> list[np.ndarray]:
        """Return the edge of a confidence region, which follows the bounds where it meets them.

        Parameters
        ----------
        level : float, optional
            At most the sweep's own, which is the default.

        Returns
        -------
        list of ndarray
            A closed curve, (points, 2), for each piece of the region. A sweep that was stopped has
            none.
        """
        level = self.level if level is None else require_level(level)
        if level > self.level:
            raise InputError(f"This sweep reaches only the level {self.level:g}. Run a wider one.")
        return [] if STOPPED in self.warnings else edge_so_far(self, level)

    def plot(self) -> LayoutDOM:
        """Plot the confidence region, with the 50% one and the estimate inside it."""
        from nbrandparam import plots

        return plots.displayable(plots.joint_figure(self))

    def _findings(self, edge: np.ndarray) -> list[str]:
        first, second = self.names
        space = setup_of(self.fit.problem).space
        at_zero = edge <= 1e-6 * edge.max(axis=0)
        spreads = all(space.spread[space.index[name]] for name in self.names)
        if spreads and at_zero.any(axis=0).all() and not at_zero.all(axis=1).any():
            return [f"{first} and {second} stand in for each other: either can be 0, but not both."]
        if abs(tie := slant(edge)) > TIED:
            way = "higher" if tie > 0 else "lower"
            return [f"They are tied: a higher {first} fits only with a {way} {second}."]
        return []

    def _stopped_summary(self) -> Summary:
        inside = points_within(self)
        columns = {
            "estimate": [self.fit.values[name] for name in self.names],
            "reached down to": inside.min(axis=0),
            "and up to": inside.max(axis=0),
        }
        table = pd.DataFrame(columns, pd.Index(self.names, name="quantity"))
        title = f"Joint profile of {' and '.join(self.names)}: stopped"
        return Summary(title, (), table, self.warnings)

    def _summary(self) -> Summary:
        if STOPPED in self.warnings:
            return self._stopped_summary()
        title = f"Joint profile of {' and '.join(self.names)}, {100 * self.level:g}% region"
        if not (pieces := self.contours()):
            return Summary(title, warnings=self.warnings)
        edge = np.concatenate(pieces)
        estimates = [self.fit.values[name] for name in self.names]
        columns = {"estimate": estimates, "from": edge.min(axis=0), "to": edge.max(axis=0)}
        table = pd.DataFrame(columns, pd.Index(self.names, name="quantity"))
        notes = self._findings(edge) if len(pieces) == 1 else ["The region has several pieces."]
        notes.append("The region holds both at once, so it reaches beyond each one's own interval.")
        return Summary(title, (), table, self.warnings, notes)


def points_within(joint: JointProfile) -> Float[np.ndarray, "n 2"]:
    """Return the estimate, and the points of a sweep that its region holds."""
    points, estimate = joint.table().to_numpy(), [joint.fit.values[name] for name in joint.names]
    inside = points[:, 2] >= joint.fit.loglik - drop_of(joint.level) - 0.01
    return np.vstack([estimate, points[inside, :2]])


def edge_so_far(joint: JointProfile, level: float) -> list[np.ndarray]:
    """Return the outlines around the points that a sweep has, even if it is still running."""
    points = joint.table().to_numpy(copy=True)
    values, space = points[:, :2].copy(), setup_of(joint.fit.problem).space
    # What spans orders of magnitude is interpolated by its logarithm.
    log = values.max(axis=0, initial=0) > 5 * values.min(axis=0, initial=np.inf)
    scaled = np.asarray(space.axes.log)[[space.index[name] for name in joint.names]]
    log &= (values > 0).all(axis=0) & scaled
    points[:, :2][:, log] = np.log(values[:, log])
    found = outlines(points, joint.fit.loglik - drop_of(level))
    for outline in found:
        outline[:, log] = np.exp(outline[:, log])
    return found
