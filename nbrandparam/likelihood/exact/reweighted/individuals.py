"""Each subject's posterior as weighted points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from nbrandparam.likelihood.exact.reweighted import drawing
from nbrandparam.likelihood.exact.reweighted.members import from_scale
from nbrandparam.likelihood.exact.reweighted.study import Study

LEVEL, POOLED_LEVEL = 5, 2  # 1024 nodes and more; or 128 under each of many populations.


class Weighted(NamedTuple):
    """One subject's posterior, over all the kinds that it may be."""

    points: Float[np.ndarray, "points parameters"]
    log_weight: Float[np.ndarray, " points"]
    kind: Int[np.ndarray, " points"]
    mode: Float[np.ndarray, "kinds parameters"]
    standard: Float[np.ndarray, "kinds d"]  # The mode's deviations, in the kind's sds.


def _weighted_points(
    study: Study, working: np.ndarray, subjects: slice, level: int
) -> list[Weighted]:
    some = study.of(subjects)
    members = some.members
    with np.errstate(all="ignore"):
        posteriors, modes, shares = drawing.find_modes(some, working, level, None, blurred=False)
        owner, z, log_weight = drawing.place(posteriors, modes, shares, level)
        local = posteriors.at(owner, z)
        logs = local.height + log_weight + np.log(members.weights(working).ravel())[owner, None]

    def parameters(who: np.ndarray, x: np.ndarray) -> np.ndarray:
        p = np.repeat(posteriors.parameters[who, None], x.shape[1], axis=1)
        p[..., list(members.moving)] = from_scale(x, posteriors.scale[who, None], np)
        return p.reshape(-1, p.shape[-1])

    sd = np.linalg.norm(posteriors.factor, axis=2)[:, members.random]
    standard = (modes.x[:, 0] - posteriors.centre)[:, members.random] / sd
    found = []
    for subject in range(len(members.group)):
        chunks = np.flatnonzero(owner // members.kinds == subject)
        own = subject * members.kinds + np.arange(members.kinds)
        found.append(
            Weighted(
                parameters(owner[chunks], local.x[chunks]),
                logs[chunks].ravel(),
                np.repeat(owner[chunks] % members.kinds, z.shape[1]),
                parameters(own, modes.x[own, :1]),
                standard[own],
            )
        )
    return found


def pooled_points(study: Study, workings: list[np.ndarray], subjects: slice) -> list[Weighted]:
    """Return the posteriors of some subjects.

    The first working values give the modes. Any others are equally likely, and give the points.
    """
    if len(workings) == 1:
        return _weighted_points(study, workings[0], subjects, LEVEL)
    found = [_weighted_points(study, working, subjects, POOLED_LEVEL) for working in workings]
    return [
        first._replace(
            points=np.concatenate([one.points for one in rest]),
            log_weight=np.concatenate([special.log_softmax(one.log_weight) for one in rest]),
            kind=np.concatenate([one.kind for one in rest]),
        )
        for first, *rest in zip(*found, strict=True)
    ]
