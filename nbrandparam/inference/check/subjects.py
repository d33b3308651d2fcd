"""Measures each value of a time series against its own subject's curve.

Against the population's band, a dozen subjects show nothing. Against a subject's most probable
curve, residuals are too small and are tied to each other. But take one draw of the subject's
parameters from their posterior: if the model is right, that draw and the noise that it implies are
distributed exactly as in the model. So ordinary tests apply to them, however sparse the data.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from nbrandparam.inference.batches.belief import batch_working
from nbrandparam.inference.check.findings import Residuals
from nbrandparam.inference.check.residuals import mildest_score, normal_score, ranged
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.reweighted import drawing
from nbrandparam.likelihood.exact.reweighted.curves import Prediction
from nbrandparam.likelihood.exact.reweighted.densities import LEAST_SD
from nbrandparam.likelihood.exact.reweighted.posterior import Local, Posteriors
from nbrandparam.likelihood.exact.reweighted.proposal import softmax
from nbrandparam.likelihood.exact.reweighted.study import Study
from nbrandparam.likelihood.laws import NORMAL, STUDENT, count_cdf

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

DRAWS = 9
MOST_DRAWN = 400  # Subjects. More would only reveal faults too small to matter.


class _Tops(NamedTuple):
    """Each subject's highest mode, over all the kinds that it may be."""

    member: Int[np.ndarray, " subjects"]
    mode: Local  # With one point each.
    posteriors: Posteriors


class _Scored(NamedTuple):
    """Values under some parameters, as arrays (subjects, points, values)."""

    low: np.ndarray  # As in `Placed`.
    high: np.ndarray
    expected: np.ndarray
    surprise: np.ndarray


class Subjects:
    """The subjects of a problem at some values, with some of their values `hidden`."""

    def __init__(
        self, problem: Problem, natural: np.ndarray, hidden: Bool[np.ndarray, "rows columns"]
    ) -> None:
        self.setup = setup = setup_of(problem)
        self.working, self.whole = batch_working(setup, natural), setup.rules.study()
        values, columns = self.whole.subjects.values, len(setup.columns)
        self.row = np.repeat(self.whole.rows, columns, axis=1)
        self.column = np.broadcast_to(np.arange(self.row.shape[1]) % columns, self.row.shape)
        self.present = np.asarray(values.exact | (values.side != 0))
        self.hidden = hidden[self.row, self.column] & self.present
        self.study = self.whole.without(self.hidden)
        with np.errstate(all="ignore"):
            self.tops = self._tops(self.study)

    def _tops(self, study: Study) -> _Tops:
        posteriors, modes, _ = drawing.find_modes(study, self.working, 1, None, blurred=False)
        mass = modes.height[:, 0] - np.linalg.slogdet(modes.precision[:, 0])[1] / 2
        weights = study.members.weights(self.working)
        best = (mass.reshape(weights.shape) + np.log(weights)).argmax(axis=1)
        member = np.arange(len(best)) * study.members.kinds + best
        return _Tops(member, Local(*(field[member, :1] for field in modes)), posteriors)

    def _scored(
        self, study: Study, member: np.ndarray, x: np.ndarray
    ) -> tuple[_Scored, Prediction[np.ndarray]]:
        """Place every value of some members in its distribution, given their parameters `x`."""
        posteriors = Posteriors(study, self.working)
        found, subject = posteriors.solve(member, x)[1], study.subjects_of(member)
        y, side, size = (
            np.asarray(a)[:, None] for a in (subject.values.y, subject.values.side, subject.size)
        )
        plain = (y - found.mean) / np.sqrt(found.variance + LEAST_SD**2)
        below, upto, expected = special.ndtr(plain), special.ndtr(plain), found.mean * size
        observation, noises = study.curves.observation, len(study.curves.outputs.noises)
        for column, law in enumerate(observation.laws):
            own = ..., slice(column, None, len(observation.laws))
            if law == STUDENT:
                df = posteriors.numbers.noise[member, noises + observation.heavy.index(column)]
                below[own] = upto[own] = special.stdtr(df[:, None, None], plain[own])
            elif law != NORMAL:
                link, count_size = found.mean[own], found.variance[own]
                mean = count_size * special.expit(link) if law == "Binomial" else np.exp(link)
                below[own] = count_cdf(law, np.ceil(y[own]) - 1, mean, count_size)
                upto[own], expected[own] = count_cdf(law, y[own], mean, count_size), mean
            if self.setup.rules.log[column]:
                expected[own] = np.exp(expected[own])
        low, high = ranged(below, upto, side)
        direct = observation.continuous(y.shape[-1]) & (side * plain >= 0)
        surprise = np.where(direct, plain, mildest_score(low, high))
        return _Scored(low, high, expected, surprise), found

    def rough_surprises(self) -> Float[np.ndarray, "rows columns"]:
        """Return each value's score against the rest of its subject, with the model as linear."""
        member, mode, posteriors = self.tops
        with np.errstate(all="ignore"):
            scored, found = self._scored(self.whole, member, mode.x)
            line = posteriors.factor[member] * posteriors.bent(member, mode.z)[1]
            slopes = line.mT @ found.slopes[:, 0]
            doubt = (slopes * np.linalg.solve(mode.precision[:, 0], slopes)).sum(axis=1)
            leverage = doubt * (found.certainty / (found.variance + LEAST_SD**2))[:, 0]
            variance = np.where(self.hidden, 1 + leverage, np.maximum(1 - leverage, 0.01))
        scores = np.full(self.setup.data.values.shape, np.nan)
        own = self.present
        scores[self.row[own], self.column[own]] = (scored.surprise[:, 0] / np.sqrt(variance))[own]
        return scores

    def surprises(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return some values' scores against the rest of their subjects, and what that expects.

        A squared score is the least that the model must give up to admit the value: by moving the
        subject's curve, and then in the value's own distance. That holds for a curved model too.
        """
        subject = self.setup.rules.unit[rows]
        own = (self.row[subject] == rows[:, None]) & (self.column[subject] == columns[:, None])
        own &= self.present[subject]
        whole = self.whole.of(subject)
        with np.errstate(all="ignore"):
            apart = self._tops(whole.without(self.hidden[subject] | own))
            together = self._tops(whole.without(self.hidden[subject] & ~own))
            moved = apart.posteriors.at(together.member, together.mode.z).height[:, 0]
            near, alone = (self._scored(whole, t.member, t.mode.x)[0] for t in (together, apart))
            cost = 2 * np.maximum(apart.mode.height[:, 0] - moved, 0)
            size = np.sqrt(cost + near.surprise[:, 0][own] ** 2)
        return np.copysign(size, alone.surprise[:, 0][own]), alone.expected[:, 0][own]

    def deviations(self) -> Float[np.ndarray, "subjects d"]:
        """Return each subject's most probable deviations, scaled to have a variance of 1.

        They are NaN where its data say next to nothing of a parameter.
        """
        member, mode, posteriors = self.tops
        axes = _unit_axes(posteriors)[member]
        left = ((axes @ np.linalg.inv(mode.precision[:, 0])) * axes).sum(axis=-1)
        seen = np.where(left < 0.9, 1 - left, np.nan)
        return (axes @ mode.z.mT)[..., 0] / np.sqrt(seen)

    def residuals(self, rng: np.random.Generator) -> Residuals:
        """Draw some subjects' parameters, and return the scores that each draw implies."""
        count = len(self.row)
        chosen = np.linspace(0, count - 1, min(count, MOST_DRAWN)).round().astype(int)
        study = self.study.of(chosen)
        with np.errstate(all="ignore"):
            posteriors, member, z = _draws(study, self.working, rng)
            scored = self._scored(study, member, posteriors.x(member, z))[0]
        shape, shown = (len(chosen), DRAWS, -1), (self.present & ~self.hidden)[chosen]
        low, high, level = (a.reshape(shape).swapaxes(0, 1)[:, shown] for a in scored[:3])
        deviation = (z @ _unit_axes(posteriors)[member].mT).reshape(
            len(chosen), DRAWS, posteriors.d
        )
        names = np.array(self.setup.model.parameters)[list(study.members.moving)]
        return Residuals(
            self.row[chosen][shown],
            self.column[chosen][shown],
            normal_score(low + (high - low) * rng.random(low.shape)),
            level,
            tuple(names[study.members.random].tolist()),
            self.row[chosen, 0],
            deviation.swapaxes(0, 1),
        )


def _unit_axes(posteriors: Posteriors) -> Float[np.ndarray, "members d d"]:
    """Return the rows that turn z into each parameter's deviation, in the population's sds."""
    factor = posteriors.factor[:, posteriors.study.members.random]
    return factor / np.linalg.norm(factor, axis=-1, keepdims=True)


def _draws(
    study: Study, working: np.ndarray, rng: np.random.Generator
) -> tuple[Posteriors, Int[np.ndarray, " draws"], Float[np.ndarray, "draws 1 d"]]:
    """Pick some of each subject's nodes by their weights. Return their members and their z."""
    posteriors, modes, shares = drawing.find_modes(study, working, 1, None, blurred=False)
    owner, z, log_weight = drawing.place(posteriors, modes, shares, 1)
    logs = posteriors.at(owner, z).height + log_weight
    logs += np.log(study.members.weights(working).ravel())[owner, None]
    subject, picked = owner // study.members.kinds, []
    for chunks in np.split(np.arange(len(owner)), np.flatnonzero(np.diff(subject)) + 1):
        weights = softmax(np.nan_to_num(logs[chunks].ravel(), nan=-np.inf))
        picked.append(chunks[0] * z.shape[1] + rng.choice(len(weights), DRAWS, p=weights))
    chunk, node = np.divmod(np.concatenate(picked), z.shape[1])
    return posteriors, owner[chunk], z[chunk, node][:, None]
