"""Fisher's information of a population, with each member's model taken as linear at its mode.

The values are then normal, with a covariance that is their noise plus a term of low rank. By
Woodbury's identity the information of such a distribution needs no matrix larger than the number
of parameters. It steers the optimiser, and is exactly singular where two quantities stand in for
each other.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float
from scipy import special

from nbrandparam.likelihood.exact.reweighted.curves import Prediction
from nbrandparam.likelihood.exact.reweighted.densities import LEAST_SD
from nbrandparam.likelihood.exact.reweighted.members import Members, Numbers
from nbrandparam.likelihood.exact.reweighted.posterior import Posteriors
from nbrandparam.likelihood.exact.reweighted.sum import widened
from nbrandparam.population.shifts import stretch


class Information:
    """What is needed of the predictions at the modes, for any population near their own."""

    def __init__(self, posteriors: Posteriors, at_modes: Prediction[np.ndarray]) -> None:
        study = posteriors.study
        self.members: Members = study.members
        self.scale, self.blur = posteriors.scale, posteriors.blur
        self.found = Prediction(*(np.nan_to_num(a, posinf=0, neginf=0) for a in at_modes))
        self.observation, self.noises = study.curves.observation, len(study.curves.outputs.noises)
        self.found = self.found._replace(shares=self.found.shares[:, : self.noises])
        self.noise = posteriors.numbers.noise[:, : self.noises]
        exact = study.subjects.values.exact
        continuous = exact & self.observation.continuous(exact.shape[1])
        self.exact = np.repeat(continuous, self.members.kinds, axis=0)
        self.size = len(self.members.space.start)

        index = Numbers.of(self.members.index, len(self.members.moving))
        first, second = np.nonzero(np.triu((index.correlation < self.size).any(axis=0)))
        self.pairs = first, second
        self.skews, (noises, self.tails) = index.skew, np.split(index.noise, [self.noises], axis=1)
        columns = index.centre, noises, index.variance, index.correlation[:, first, second]
        own, width = np.hstack([*columns, self.members.effects.quantity]), self.size + 1
        self.places = ((self.members.row * width + own)[:, :, None] * width + own[:, None]).ravel()

    def noise_variance(self, numbers: Numbers[np.ndarray]) -> Float[np.ndarray, "members values"]:
        """Return each value's variance, given its member's parameters."""
        change = ((numbers.noise[:, : self.noises] - self.noise)[:, None] @ self.found.shares)[:, 0]
        return np.maximum(self.found.variance + change, 0.0)

    def _of_tails(self, numbers: Numbers[np.ndarray], seen: np.ndarray) -> np.ndarray:
        """Return the information on each df, from values whose noise is `seen` in some part."""
        total, outputs = np.zeros(self.size + 1), len(self.observation.laws)
        for place, column in enumerate(self.observation.heavy):
            df = numbers.noise[:, self.noises + place]
            each = (special.polygamma(1, df / 2) - special.polygamma(1, (df + 1) / 2)) / 4
            each -= (df + 5) / (2 * df * (df + 1) * (df + 3))
            each -= 2 / (df * (df + 1) ** 2 * (df + 3))  # What the scale makes up for.
            values = (seen * self.exact)[:, column::outputs].sum(axis=1)
            total += np.bincount(self.tails[:, place], each * values, len(total))
        return total

    def _on_quantities(self, whole: np.ndarray, working: np.ndarray) -> np.ndarray:
        """Add up the members' information, whose centres are on their scales, by batch."""
        members, moving = self.members, len(self.members.moving)
        if members.effects.target.size:
            moves = members.effects.target * members.effects.design[..., None]
            whole = np.concatenate([whole, moves @ whole[:, :moving]], axis=1)
            whole = np.concatenate([whole, whole[..., :moving] @ moves.mT], axis=2)
        chain = np.ones(whole.shape[:2])
        chain[:, :moving] = 1 / stretch(members.unshifted(working)[:, :moving], self.scale)
        whole = whole * chain[:, :, None] * chain[:, None]
        batches, width = working.size // self.size, self.size + 1
        return np.bincount(self.places, whole.ravel(), batches * width**2).reshape(-1, width, width)

    def __call__(self, working: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, float]:
        """Return each batch's information on the working values, and the least sd of any value.

        Members count by their `shares`.
        """
        numbers = Numbers.of(self.members.packed(working), len(self.members.moving))
        found, moving = self.found, numbers.centre.shape[1]
        noise = self.noise_variance(numbers)
        variance = (noise + LEAST_SD**2)[:, None]
        sd, correlation = widened(numbers, self.blur, np)
        covariance = sd[:, :, None] * correlation * sd[:, None]

        # What a member's own values say of its parameters and the noises: by means and variances.
        design = found.slopes * np.sqrt(found.certainty[:, None] / variance)
        growth = np.hstack([2 * found.widening, found.shares / variance])
        growth *= np.sqrt(found.steadiness[:, None])
        own = growth @ growth.mT / 2
        own[:, :moving, :moving] += design @ design.mT
        left = np.linalg.inv(np.eye(moving) + covariance @ own[:, :moving, :moving])
        posterior, marginal = left @ covariance, own[:, :moving, :moving] @ left

        # A member's parameters make up for part of any change in the centres or the noises.
        made_up = own[:, :, :moving] @ posterior
        centres = own - made_up @ own[:, :moving]
        centres[:, :moving] = left.mT @ own[:, :moving]  # The same, without the cancellation.
        centres[:, :, :moving] = centres[:, :moving].mT.copy()
        growth = growth - made_up @ growth[:, :moving]
        leverage = (design * (posterior @ design)).sum(axis=1, keepdims=True)
        pulled = (design[:, None] * growth[:, :, None]) @ design.mT[:, None]
        turned = posterior[:, None] @ pulled
        flat = len(own), growth.shape[1], -1
        centres += turned.reshape(flat) @ turned.mT.reshape(flat).mT / 2
        centres -= (growth * leverage) @ growth.mT

        # Each variance or correlation changes the covariance by u v' + v u'.
        first, second = self.pairs
        scaled = np.sqrt(numbers.variance)[:, :, None] * np.eye(moving)
        links = scaled @ numbers.correlation @ scaled / (numbers.variance[..., None] + 1e-100)
        u = np.hstack([np.broadcast_to(np.eye(moving), scaled.shape), scaled[:, first]])
        v = np.hstack([(np.eye(moving) + links) / 2, scaled[:, second]])
        mixed = u @ marginal @ v.mT
        spreads = (u @ marginal @ u.mT) * (v @ marginal @ v.mT) + mixed * mixed.mT
        across = (((u @ left.mT)[:, None] @ pulled) * (v @ left.mT)[:, None]).sum(axis=-1)

        whole = np.block([[centres, across], [across.mT, spreads]])
        total = self._on_quantities(whole * shares[:, None, None], working)
        # A third moment is known as well as the cube of the share of the variance that is seen.
        seen = np.diagonal(marginal, 0, 1, 2) * numbers.variance
        skews = np.bincount(self.skews.ravel(), (shares[:, None] * seen**3).ravel(), self.size + 1)
        shapes = skews / 6 + self._of_tails(numbers, shares[:, None] * (1 - leverage[:, 0]) ** 2)
        total[0] += np.diag(shapes)  # No shift acts on these, so any batch may have them.
        information = total[:, :-1, :-1]
        if self.members.kinds > 1:
            information[0] += self.members.weight_information(working)
        between = (found.slopes * (covariance @ found.slopes)).sum(axis=1)
        counted = self.exact & (shares > 0)[:, None]
        return information, abs(float((noise + between)[counted].min(initial=np.inf))) ** 0.5
