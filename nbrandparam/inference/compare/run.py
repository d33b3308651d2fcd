"""Puts fits to the same data on one footing, and ranks them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from nbrandparam._errors import InputError, require_type, shown
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import Monitor, watch
from nbrandparam.data import Data
from nbrandparam.inference.accuracy.refine import affordable
from nbrandparam.inference.compare.result import Comparison
from nbrandparam.inference.fit.result import Fit, accuracy_of
from nbrandparam.inference.fit.revise import exact_fit
from nbrandparam.inference.setup import setup_of

MOST_TILT = 0.25  # Of log-likelihood, between two surrogates' errors: half a unit of AIC.


def _measurements(data: Data) -> np.ndarray:
    """List every measured value with its time, whatever the order of rows and columns."""
    rows, columns = np.nonzero(~np.isnan(data.values))
    table = np.stack([data.times[rows], data.values[rows, columns], data.censoring[rows, columns]])
    if data.sd is not None and data.n is not None:
        table = np.vstack([table, data.sd[rows, columns], data.n[rows, columns]])
    return table[:, np.lexsort(table)]


def same_data(first: Data, second: Data) -> bool:
    """Tell whether likelihoods of two data sets are densities of the same numbers."""
    return first is second or np.array_equal(_measurements(first), _measurements(second))


def comparable(fits: Collection[Fit]) -> bool:
    """Tell whether some fits' log-likelihoods can be compared as they are.

    A surrogate's can be well above or below the exact one. Surrogates that the user chose are
    compared as they are, each with its own warnings.
    """
    known = [accuracy_of(fit) for fit in fits]
    if all(fit.method == "exact" for fit in fits) or len(fits) < 2:
        return True
    if all(fit.method == "surrogate" for fit in fits) and not any(a and a.automatic for a in known):
        return True
    offsets = [
        0.0 if f.method == "exact" else a.offset if a else math.nan
        for f, a in zip(fits, known, strict=True)
    ]
    return bool(np.ptp(offsets) <= MOST_TILT)


def _on_exact_footing(fits: Mapping[str, Fit], monitor: Monitor) -> FrozenDict[str, Fit]:
    """Carry the surrogate fits on; or none, if all are surrogates and one cannot be."""
    carried: dict[str, Fit] = {}
    for label, fit in fits.items():
        if fit.method == "exact":
            continue
        monitor.update(f"Fitting the exact likelihood of {label}", len(carried) / len(fits))
        possible = affordable(setup_of(fit.problem).rules)
        if exact := exact_fit(fit, "a comparison needs one footing", monitor) if possible else None:
            carried[label] = exact
        elif all(other.method == "surrogate" for other in fits.values()):
            return FrozenDict()
        else:
            raise InputError(
                f"{label!r} has no affordable exact likelihood, and a surrogate's cannot be "
                "compared with the others' exact ones. Fit them all with method='surrogate'."
            )
    return FrozenDict(carried)


def compare(fits: Mapping[str, Fit], *, progress: bool | Monitor = True) -> Comparison:
    """Rank fits to the same data by their information criteria.

    Parameters
    ----------
    fits : dict
        From a label to a `Fit`. Where moment matching would tilt the comparison, its fits go on
        to the exact likelihood first.
    progress : bool
        Show a progress bar for that.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the fits are to different measurements.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise InputError(f"compare takes a dict from label to fit, but got {shown(fits)}.")
    checked = FrozenDict((str(k), require_type(fit, Fit, repr(k))) for k, fit in fits.items())
    (first, base), *others = checked.items()
    for label, fit in others:
        if not same_data(base.problem.data, fit.problem.data):
            raise InputError(
                f"{first!r} ({len(base.problem.data)} rows) and {label!r} "
                f"({len(fit.problem.data)} rows) are fits to different data, so their likelihoods "
                "cannot be compared. Fit the same rows in the same units; for logarithms, use "
                "scale='log'."
            )
    if comparable(checked.values()):
        return Comparison(checked)
    with watch(progress) as monitor:
        return Comparison(checked, _on_exact_footing(checked, monitor))
