"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021), in NumPy.

Versions in JAX would be compiled again for every length that a growing chain passes through.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _scores(draws: np.ndarray) -> np.ndarray:
    _, back, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[back].reshape(draws.shape)


def _rhat(chains: np.ndarray) -> float:
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    if within < 1e-20:
        return math.inf
    return math.sqrt((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within)


def _ess(chains: np.ndarray) -> float:
    length = chains.shape[1]
    from scipy import fft

    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), size)
    autocov = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), size)[:length] / length
    total = autocov[0] + chains.mean(axis=1).var(ddof=1)
    if total < 1e-20:
        return 1.0
    rho = 1 - (autocov[0] * length / (length - 1) - autocov) / total
    rho[0] = 1
    # Geyer's rule: add pairs of lags while their sum is positive, and never let it grow.
    pairs = rho[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(pairs < 0)) if (pairs < 0).any() else len(pairs) - 1
    time = -1 + 2 * np.minimum.accumulate(pairs[:end]).sum() + max(rho[2 * end], 0)
    return float(chains.size / max(time, 1 / math.log10(chains.size)))


def diagnose(draws: np.ndarray) -> tuple[float, float, float]:
    """Return R-hat, bulk ESS and tail ESS of draws, (chains, draws); NaN if there are too few."""
    if draws.shape[1] < 8:
        return math.nan, math.nan, math.nan
    chains = _halves(draws)
    bulk = _scores(chains)
    rhat = max(_rhat(bulk), _rhat(_scores(np.abs(chains - np.median(chains)))))
    tails = (_ess((chains <= q).astype(float)) for q in np.quantile(draws, [0.05, 0.95]))
    return rhat, _ess(bulk), min(tails)
