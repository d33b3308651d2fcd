"""One set of nodes with their predictions, and the log-likelihood that it gives any population."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from nbrandparam._threads import side_by_side
from nbrandparam.likelihood.exact.reweighted import blocks, drawing
from nbrandparam.likelihood.exact.reweighted.curves import Prediction
from nbrandparam.likelihood.exact.reweighted.densities import LEAST_SD
from nbrandparam.likelihood.exact.reweighted.information import Information
from nbrandparam.likelihood.exact.reweighted.members import Numbers
from nbrandparam.likelihood.exact.reweighted.posterior import Local, Posteriors
from nbrandparam.likelihood.exact.reweighted.study import Study
from nbrandparam.likelihood.exact.reweighted.sum import CHUNK, Sums, sum_program

CHECKED = 8  # Nodes of each subject at which the stored slopes are tested.


class Weighed(NamedTuple):
    """The nodes under one population."""

    subjects: Float[np.ndarray, " subjects"]  # Each one's log-likelihood.
    gradient: Float[np.ndarray, " quantities"]  # In the working values.
    blurred: float  # What the blur adds, to first order.
    members: Float[np.ndarray, " members"]  # Each one's share of its subject.
    weights: Float[np.ndarray, "chunks nodes"]  # And each node's.
    sums: Sums[np.ndarray]


class Nodes:
    """Nodes drawn for the population of some `working` values. `earlier` modes guide the search.

    Unless they are to `store` predictions, every sum runs the model.
    """

    def __init__(
        self, study: Study, working: np.ndarray, level: int, earlier: Local | None, store: bool
    ) -> None:
        self.study, self.level, self.store, self.working = study, level, store, working
        posteriors, self.modes, shares = drawing.find_modes(study, working, level, earlier)
        placed = drawing.place(posteriors, self.modes, shares, level)
        self.owner, self.blur = placed.owner, posteriors.blur
        self._first = np.searchsorted(self.owner, posteriors.everyone)
        # The few nodes of level 0 have to follow the population far.
        self.blocks = blocks.solve(posteriors, placed, store, firm=level > 0)
        padding = len(self.blocks) * blocks.block_size(study, store) - len(self.owner)
        self.owners = np.pad(self.owner, (0, padding), "edge").reshape(len(self.blocks), -1)
        at_modes = posteriors.solve(posteriors.everyone, self.modes.x[:, :1])[1]
        self.information = Information(posteriors, Prediction(*(a[:, 0] for a in at_modes)))

        self._latest: tuple[bytes, Weighed] | None = None
        own = self.weigh(working)
        self.sound = bool(np.isfinite(own.subjects).all())
        self.constant = study.constant - own.blurred
        self.drawn_unevenness = self.unevenness(own)

    def weigh(self, working: np.ndarray) -> Weighed:
        """Sum over the nodes, under any population."""
        latest = self._latest
        if latest is None or latest[0] != working.tobytes():
            with np.errstate(all="ignore"):
                self._latest = latest = working.tobytes(), self._weigh(working)
        return latest[1]

    def _sums(self, working: np.ndarray) -> Sums[np.ndarray]:
        packed = np.hstack([self.study.members.packed(working), self.blur])
        calls = [(packed[own], block) for own, block in zip(self.owners, self.blocks, strict=True)]
        program = sum_program(blocks.form_of(self.study, self.store)).ready(*calls[0])
        found = side_by_side(lambda call: program(*call), calls)
        fields = zip(*found, strict=True)
        return Sums(*(np.concatenate(field)[: len(self.owner)] for field in fields))

    def _weigh(self, working: np.ndarray) -> Weighed:
        members, sums = self.study.members, self._sums(working)
        logs, within = blocks.by_member(sums.log, self.owner)
        logs = np.where(self._possible(working), logs, -np.inf).reshape(-1, members.kinds)
        weights, top = members.weights(working), logs.max(axis=1, keepdims=True)
        relative = np.exp(logs - top)
        totals = (weights * relative).sum(axis=1, keepdims=True)
        subjects = np.where(top > -1e299, top + np.log(totals), -np.inf)[:, 0]

        shares = (weights * relative / totals).ravel()
        chunks = (shares[self.owner] * within)[:, None]
        slopes = np.add.reduceat(np.where(chunks == 0, 0.0, chunks * sums.gradient), self._first)
        own, of_blur = np.split(slopes, [members.index.shape[1]], axis=1)
        gradient = members.gradient(working, own)
        if members.kinds > 1:
            first = np.atleast_2d(gradient)[0]  # No shift acts on the shares.
            first += np.tensordot(relative / totals, members.weight_slopes(working))
        blurred = float((of_blur * self.blur).sum())
        return Weighed(subjects, gradient, blurred, shares, chunks * sums.shares, sums)

    def value(self, working: np.ndarray) -> float:
        """Return the log-likelihood."""
        return float(self.weigh(working).subjects.sum() + self.constant)

    def numbers(self, working: np.ndarray) -> Numbers[np.ndarray]:
        """Return what a population says of each member."""
        members = self.study.members
        return Numbers.of(members.packed(working), len(members.moving))

    def _possible(self, working: np.ndarray) -> np.ndarray:
        """Tell which members have no more values without noise than parameters to meet them."""
        variance = self.information.noise_variance(self.numbers(working))
        noiseless = self.information.exact & (variance < LEAST_SD**2)
        return noiseless.sum(axis=1) <= len(self.study.members.random)

    def unevenness(self, weighed: Weighed) -> Float[np.ndarray, " subjects"]:
        """Return one over each subject's effective number of nodes."""
        subject = self.owner // self.study.members.kinds
        return np.bincount(subject, (weighed.weights**2).sum(axis=1))

    def slip(self, working: np.ndarray) -> float:
        """Estimate from a few solves how far the stored slopes get the log-likelihood wrong."""
        if not self.store:
            return 0.0
        weighed = self.weigh(working)
        wanted = (np.arange(len(weighed.subjects) * CHECKED) + 0.5) / CHECKED
        chunk, node = np.divmod(np.searchsorted(weighed.weights.cumsum(), wanted), CHUNK)
        posteriors, x = Posteriors(self.study, working, self.blur), weighed.sums.x[chunk, :, node]
        true = posteriors.evidence(self.owner[chunk], x[:, None]).log[:, 0]
        with np.errstate(all="ignore"):
            errors = (true - weighed.sums.density[chunk, node]).reshape(-1, CHECKED).mean(axis=1)
            return float(np.nan_to_num(np.hypot(errors.sum(), np.linalg.norm(errors)), nan=np.inf))

    def solved_again(self, working: np.ndarray) -> Nodes:
        """Return the same nodes, with predictions made where another population has put them."""
        posteriors, x = Posteriors(self.study, working, self.blur), self.weigh(working).sums.x
        new = copy.copy(self)
        new.working, new._latest = working, None  # noqa: SLF001
        with np.errstate(all="ignore"):
            new.blocks = blocks.solve_again(posteriors, self.owner, self.blocks, x.mT)
        return new
