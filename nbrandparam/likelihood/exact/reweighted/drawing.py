"""Draws every member's nodes for one population: finds the modes, tries them out, and solves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from nbrandparam.likelihood.exact.reweighted import modes, points, proposal
from nbrandparam.likelihood.exact.reweighted.members import Numbers
from nbrandparam.likelihood.exact.reweighted.posterior import Local, Posteriors
from nbrandparam.likelihood.exact.reweighted.study import Study
from nbrandparam.likelihood.exact.reweighted.sum import CHUNK

MOST_LEVEL = 5
CLOSE, ROUGHLY_CLOSE = 1e-3, 0.05  # Gains in a mode's height that are not worth another step.
PLACED_AT_ONCE = 32_768  # Nodes, which bounds the memory of placing them.
BLUR = 0.003  # Of a variance's standard error; see `sum.widened`.
NEARLY_NORMAL = 0.1  # The misfit of a trial up to which one normal will do.
# Each attempt at a chain: the size of its trial, the misfit up to which the chain traced from that
# trial is final, and its nodes. Sizes are multiples of those that a nearly normal posterior gets.
CHAINS = ((2, 0.3, 2), (2, 0.5, 2), (4, 0.8, 4), (8, np.inf, 8))


class Placed(NamedTuple):
    """Nodes in chunks, in the order of their members."""

    owner: Int[np.ndarray, " chunks"]
    z: Float[np.ndarray, "chunks nodes d"]
    log_weight: Float[np.ndarray, "chunks nodes"]


def _random(level: int, purpose: int) -> np.random.Generator:
    """Return the same numbers for every population, so that errors partly cancel between them."""
    return np.random.default_rng([level, purpose])


def _guess(posteriors: Posteriors, earlier: Local) -> np.ndarray:
    """Return where some modes would be, if each member's values were normal around them."""
    standard, steepness = posteriors.bent(posteriors.everyone, earlier.z)
    factor = posteriors.factor[:, None]
    gap = earlier.x - posteriors.centre[:, None] - (factor @ standard[..., None])[..., 0]
    line = factor * steepness[..., None, :]
    pull = earlier.gradient + (earlier.information @ gap[..., None])[..., 0]
    precision = line.mT @ earlier.information @ line
    precision += np.eye(posteriors.d) * (1 + 1e-13 * precision)
    step = modes.newton(precision, (line.mT @ pull[..., None])[..., 0] - earlier.z)
    return np.nan_to_num(earlier.z + step)


def _blur(posteriors: Posteriors, top: Local) -> np.ndarray:
    """Return a small share of each estimated variance's standard error."""
    members, information = posteriors.study.members, top.information[:, 0]
    space, covariance = members.space, posteriors.factor @ posteriors.factor.mT
    marginal = np.linalg.solve(np.eye(covariance.shape[1]) + information @ covariance, information)
    index = Numbers.of(members.index, len(members.moving)).variance
    own = np.diagonal(marginal, 0, 1, 2) ** 2 / (2 * members.kinds)
    total = np.bincount(index.ravel(), own.ravel(), len(space.start) + 1)[:-1]
    errors = (total + space.axes.unit**-2.0) ** -0.5
    return np.append(BLUR * errors * ~members.known, 0.0)[index]


def find_modes(
    study: Study, working: np.ndarray, level: int, earlier: Local | None, blurred: bool = True
) -> tuple[Posteriors, Local, np.ndarray]:
    """Return the posteriors, their modes and those modes' shares. `earlier` modes are a guide."""
    posteriors, close = Posteriors(study, working), CLOSE if level else ROUGHLY_CLOSE
    starts = [np.zeros((len(posteriors.everyone), 1, posteriors.d))]
    if earlier is not None:
        starts.append(_guess(posteriors, earlier)[:, : modes.MOST_MODES if level else 1])
    if level and posteriors.d:
        shifts = _random(level, 0).random((len(posteriors.everyone), posteriors.d))
        starts.append(1.3 * points.scattered(shifts, 8 if level < 4 else 16, ordered=False))
    found, shares = modes.distinct(modes.climb(posteriors, np.hstack(starts), close))
    if not blurred:
        return posteriors, found, shares

    blur = _blur(posteriors, found)
    posteriors = Posteriors(study, working, blur)
    # Nodes need not be centred exactly, so only a large blur is worth a new search.
    if (blur > posteriors.numbers.variance / 100).any():
        found, shares = modes.distinct(modes.climb(posteriors, _guess(posteriors, found), close))
    return posteriors, found, shares


def _least(d: int) -> int:
    return max(CHUNK, 1 << (4 * d - 1).bit_length())


def usual_nodes(d: int, level: int) -> int:
    """Return how many nodes a member with `d` random parameters is likely to get."""
    return _least(d) << (level + (level > 0 and d > 1)) if d else CHUNK


def place(posteriors: Posteriors, found: Local, shares: np.ndarray, level: int) -> Placed:
    """Place the nodes. Level 0 has few, around the best mode; each further level doubles them."""
    d, everyone = posteriors.d, posteriors.everyone
    if not d:  # Nothing varies, so one point would do.
        shape = len(everyone), CHUNK
        return Placed(everyone, np.zeros((*shape, 0)), np.full(shape, -np.log(CHUNK)))
    shifts = _random(level, 1).random((2 + len(CHAINS), len(everyone), d))
    if not level:
        return _in_chunks([(everyone, proposal.around_mode(found, shifts[0], _least(d), 1.0))])
    at_once = max(PLACED_AT_ONCE // usual_nodes(d, level), 1)
    groups = np.split(everyone, range(at_once, len(everyone), at_once))
    tried = (_tried_out(posteriors, some, found, shares, shifts, level) for some in groups)
    return _in_chunks([part for parts in tried for part in parts])


def _tried_out(
    posteriors: Posteriors,
    some: np.ndarray,
    found: Local,
    shares: np.ndarray,
    shifts: np.ndarray,
    level: int,
) -> list[tuple[np.ndarray, proposal.Sample]]:
    """Try one normal on `some` members, and then ever better chains on those that it misses."""
    least, wide = _least(posteriors.d), 1 + 0.7 / np.sqrt(posteriors.d)
    final, *trials = shifts

    def of(who: np.ndarray) -> Local:
        return Local(*(field[who] for field in found))

    sample = proposal.around_mode(of(some), trials.pop()[some], 2 * least, wide)
    misfit = sample.misfit(posteriors.at(some, sample.z).height)
    is_plain = (misfit < NEARLY_NORMAL) & (shares[some, 0] == 1)
    size, parts, plain, who = least << level, [], some[is_plain], some[~is_plain]
    if len(plain):
        parts.append((plain, proposal.around_mode(of(plain), final[plain], size, wide)))

    chain = proposal.at_modes(of(who), shares[who])
    for trial_size, most_misfit, final_size in CHAINS:
        if not len(who):
            break
        sample = proposal.along_chain(chain, trials.pop()[who], trial_size * least, wide)
        trial = posteriors.at(who, sample.z)
        guard = proposal.at_modes(of(who), shares[who], proposal.AT_MODES)
        chain = proposal.traced(posteriors, who, trial, sample.log_weight, guard)
        if (done := sample.misfit(trial.height) < most_misfit).any():
            own = proposal.Chain(*(field[done] for field in chain))
            nodes = proposal.along_chain(own, final[who[done]], final_size * size, np.sqrt(wide))
            parts.append((who[done], nodes))
        who, chain = who[~done], proposal.Chain(*(field[~done] for field in chain))
    return parts


def _in_chunks(parts: list[tuple[np.ndarray, proposal.Sample]]) -> Placed:
    owner = np.concatenate([np.repeat(who, own.z.shape[1] // CHUNK) for who, own in parts])
    z = np.concatenate([own.z.reshape(-1, CHUNK, own.z.shape[-1]) for _, own in parts])
    log_weight = np.concatenate([own.log_weight.reshape(-1, CHUNK) for _, own in parts])
    order = np.argsort(owner, kind="stable")
    return Placed(owner[order], z[order], log_weight[order])
