"""Finds the typical curve, then each subject's, and reads a population from them."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from nbrandparam._errors import InputError, require_type
from nbrandparam._progress import Monitor, watch
from nbrandparam.analysis.library import adapted, card_of
from nbrandparam.analysis.library.template import ADDED, RELATIVE, origin_of
from nbrandparam.analysis.suggest.curves import Curves, Solver, condense
from nbrandparam.analysis.suggest.descent import Tie, descend, misfit
from nbrandparam.analysis.suggest.noise import (
    ErrorModel,
    choose_error,
    count_family,
    count_sizes,
    extra_scatter,
)
from nbrandparam.analysis.suggest.scales import magnitudes
from nbrandparam.data import Data
from nbrandparam.data.individuals import count_individuals, is_series
from nbrandparam.inference.noises import noise_means
from nbrandparam.inference.predict.faults import solver_advice
from nbrandparam.inference.setup import Setup, make_setup
from nbrandparam.model import Model
from nbrandparam.model.model import system_of
from nbrandparam.model.text.parser import parse_expression
from nbrandparam.model.trees.equations import Equations
from nbrandparam.model.trees.expression import evaluate
from nbrandparam.population import Estimate, Known, LogNormal, Noise, Normal, Population

MOST_GROUPS, MOST_SUBJECTS, MOST_RANDOM = 6, 24, 4
TRIED, CLIMBED = 512, 24
WIDTH = 3.0  # Of the guess at a parameter's logarithm.
SIGN_CHANGE = 10.0  # The gain, in -2 log-likelihood, that a negative value must bring.
MIRROR = 4.0  # The loss for which the usual one of two mirror images is still taken.
SPREADS = (0.05, 0.8)


class Suggestion(NamedTuple):
    """A population to start from, and the family of counts that the data scatter like, if any."""

    population: Population
    counts: str

    @property
    def offer(self) -> str:
        """How to model those counts."""
        call = "Poisson(x)" if self.counts == "Poisson" else "NegativeBinomial(x, size)"
        return (
            "These values are whole numbers, and scatter as counts do. If they are counts, write "
            f"the output as in 'observe y ~ {call}': a normal noise would take some of that "
            "scatter for variation between individuals."
        )


class _Search:
    """The parameters to find, as signs and logarithms."""

    def __init__(self, model: Model, data: Data, monitor: Monitor) -> None:
        self.model, self.card, self.monitor = model, card_of(model), monitor
        self.noises = {k: v for k, v in noise_means(model).items() if k not in data.conditions}
        given = {*self.noises, *data.conditions, *model.defaults, system_of(model).time_offset}
        self.sizes = count_sizes(model) - given
        self.names = [name for name in model.parameters if name not in given | self.sizes]
        if not self.names:  # Every value has a default, so those are the guesses.
            self.names = [k for k, v in model.defaults.items() if v and k not in data.conditions]
        if not self.names:
            raise InputError("The model has no parameter to estimate, other than its noise.")
        self.chosen = [model.parameters.index(name) for name in self.names]
        self.setup = self._arranged(data)
        # Residuals are relative for large values, and absolute below a tenth of the largest.
        self.knee = np.nanquantile(np.abs(data.values), 0.99, axis=0) / 10
        self.knee[self.knee == 0] = 1.0

    def _arranged(self, data: Data) -> Setup:
        usual: dict[str, Any] = {name: Known(mean) for name, mean in self.noises.items()}
        usual |= {name: Known(1) for name in (*self.names, *self.sizes)}
        usual |= {offset: Known(0)} if (offset := system_of(self.model).time_offset) else {}
        usual[self.names[0]] = Normal(Known(1), Known(1))  # A problem must have a spread.
        return make_setup(
            self.model, Population(usual), data, "auto", "taylor", "normal", None, "linear"
        )

    def guesses(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return points to try, and the centre that each is tied to."""
        data, source, shape = (
            self.setup.data,
            system_of(self.model).source,
            (TRIED, len(self.names)),
        )
        time = float(np.abs(data.times - origin_of(self.model)).max()) / 3 or 1.0
        sizes = dict(zip(data.outputs, (5 * self.knee).tolist(), strict=True))
        if isinstance(source, Equations):
            inputs = {
                k: np.median(np.abs(v)) or np.abs(v).max()
                for k, v in data.conditions.items()
                if k in source.parameters and k not in source.texts
            }
            known = {k: v for k, v in self.model.defaults.items() if k not in self.names}
            known |= dict.fromkeys(source.texts, 1.0)
            known |= {k: 1.0 for k, mean in self.noises.items() if mean} | inputs | {"t": time}
            silent = [k for k, mean in self.noises.items() if not mean]
            doses = {} if data.doses is None else dict(data.doses.groupby("state")["amount"].max())
            found = magnitudes(source, known, silent, sizes, doses)
            found |= {k: math.log(abs(v)) for k, v in self.model.defaults.items() if v}
            centres = np.tile([found[name] for name in self.names], (TRIED, 1))
        else:  # Any parameter may be a size, a rate, a time or a product of those.
            logs = np.log([next(iter(sizes.values())), time])
            centres = rng.choice([-1, 0, 1], (*shape, 2), p=[0.2, 0.4, 0.4]) @ (logs * [1, -1])
        return centres + rng.standard_normal(shape) * np.linspace(0, 2.5, TRIED)[:, None], centres

    def signs(self, rng: np.random.Generator) -> np.ndarray:
        """Return signs to try. A third of the points have some that are negative."""
        card = self.card
        may = [card is None or card.meanings[name].signed for name in self.names]
        flipped = (rng.random((TRIED, len(may))) < 0.4) & may & (np.arange(TRIED) % 3 == 2)[:, None]
        usual = [math.copysign(1, self.model.defaults.get(name, 1)) for name in self.names]
        return np.where(flipped, -1.0, 1.0) * usual

    def residuals(self, solver: Solver, curve: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Return the residuals of some curves, 0 where nothing was measured."""
        seen, found = solver.curves.values[curve], solver(curve, self.chosen, p)
        gaps = np.arcsinh(found / self.knee) - np.arcsinh(seen / self.knee)
        return np.where(np.isnan(seen), 0.0, gaps).reshape(len(curve), -1)

    def typical(self, curves: Curves) -> Float[np.ndarray, " names"]:
        """Return the values that best fit all the curves together."""
        solver, rng = Solver(self.setup, curves, self.monitor), np.random.default_rng(0)
        (u, centres), signs = self.guesses(rng), self.signs(rng)
        many, count = len(curves.group), np.array((~np.isnan(curves.values)).sum())

        def pooled(signs: np.ndarray, u: np.ndarray) -> np.ndarray:
            p = np.repeat(signs * np.exp(u), many, axis=0)
            return self.residuals(solver, np.tile(np.arange(many), len(u)), p).reshape(len(u), -1)

        order = np.argsort(misfit(pooled(signs, u), count, u, Tie(centres, WIDTH)))
        unusual = (signs != signs[0]).any(axis=1)
        kept = np.concatenate(
            [order[~unusual[order]][:CLIMBED], order[unusual[order]][: CLIMBED // 2]]
        )
        signs, tie = signs[kept], Tie(centres[kept], WIDTH)
        u, score = descend(lambda i, u: pooled(signs[i], u), u[kept], count, tie, 60)
        if np.isinf(score).all():
            raise InputError(
                "No values were found at which the model has a solution. "
                f"{solver_advice(self.model)}"
            )
        p = signs * np.exp(u)
        score += SIGN_CHANGE * unusual[kept] * (self.card is None)
        if self.card and self.card.larger:
            named = dict(zip(self.names, p.T, strict=True))
            first, second = (evaluate(parse_expression(text), named) for text in self.card.larger)  # type: ignore[arg-type]
            score += MIRROR * np.asarray(first < second) * count
        return p[score.argmin()]

    def each(self, solver: Solver, typical: np.ndarray) -> Float[np.ndarray, "curves names"]:
        """Return each curve's own values, drawn a little towards the typical ones."""
        count = (~np.isnan(solver.curves.values)).sum(axis=(1, 2))
        u, signs = np.tile(np.log(np.abs(typical)), (len(count), 1)), np.sign(typical)
        tie = Tie(u, 0.5)
        u = descend(lambda i, u: self.residuals(solver, i, signs * np.exp(u)), u, count, tie, 25)[0]
        return signs * np.exp(u)


def suggest(model: Model, data: Data, *, progress: bool | Monitor = True) -> Population:
    """Propose a population to start a fit from, in the data's own units.

    Positive parameters are lognormal, and others normal. At most four vary between individuals:
    those that move the outputs most. A parameter named like ``eps`` or ``noise`` is noise. For a
    template, the data also choose between noise that adds, noise in proportion, and both.
    Whole numbers that scatter as counts do get a warning, which says how to model them.

    Parameters
    ----------
    model : Model
        Any model. A parameter that has a default is left out, and so stays there, unless all do.
    data : Data
        The measurements. Their conditions are the model's inputs.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Population
    """
    model, data = adapted(require_type(model, Model, "model"), require_type(data, Data, "data"))
    with watch(progress) as monitor:
        found = propose(model, data, monitor)
    if found.counts:
        warnings.warn(found.offer, stacklevel=2)
    return found.population


def propose(model: Model, data: Data, monitor: Monitor) -> Suggestion:
    """Like `suggest`, for a model and data whose names agree."""
    with np.errstate(all="ignore"):
        monitor.update("Finding starting values", 0)
        search = _Search(model, data, monitor)
        setup = search.setup
        means = condense(setup, [rows for _, rows in setup.groups(MOST_GROUPS)], average=True)
        typical = search.typical(means)
        monitor.update("Finding starting values", 0.6)
        if subjects := _long_series(setup, len(typical)):
            solver = Solver(setup, condense(setup, subjects, average=False), monitor)
            return _from_subjects(search, solver, typical)
        return _from_scatter(search, Solver(setup, means, monitor), typical)


def _long_series(setup: Setup, parameters: int) -> list[np.ndarray]:
    """Return the rows of some subjects that each have enough values for a curve of their own."""
    if setup.data.subjects is None:
        return []
    names, who, counts = np.unique(setup.data.subjects, return_inverse=True, return_counts=True)
    long = np.flatnonzero(counts >= parameters + 2)
    if len(long) < max(4, len(names) / 3):
        return []
    chosen = long[np.linspace(0, len(long) - 1, min(len(long), MOST_SUBJECTS)).astype(int)]
    return [np.flatnonzero(who == number) for number in chosen]


def _from_subjects(search: _Search, solver: Solver, typical: np.ndarray) -> Suggestion:
    own, curves = search.each(solver, typical), solver.curves
    logs = np.log(np.abs(own))
    centre = np.median(logs, axis=0)
    spreads = 1.48 * np.median(np.abs(logs - centre), axis=0)
    level = solver(np.arange(len(own)), search.chosen, own)
    count = (~np.isnan(curves.values)).sum() / len(own)
    residual = (curves.values - level) * np.sqrt(count / max(count - len(typical), 1))
    found = _population(search, solver, np.sign(typical) * np.exp(centre), spreads, level, residual)
    return Suggestion(found, _counts(search, level, residual))


def _from_scatter(search: _Search, solver: Solver, typical: np.ndarray) -> Suggestion:
    """Share the scatter at each time equally between the noise and the parameters."""
    curves, every = solver.curves, np.arange(len(solver.curves.group))
    level = solver(every, search.chosen, np.tile(typical, (len(every), 1)))
    scatter = np.where(np.isnan(curves.scatter), np.abs(curves.values - level), curves.scatter)
    share = np.nanmedian(np.where(level != 0, scatter / np.abs(level), np.nan))
    spreads = np.full(len(typical), np.nan_to_num(share) / 2)
    found = _population(search, solver, typical, spreads, level, scatter / 2)
    return Suggestion(found, _counts(search, *_around_the_means(search.setup)))


def _around_the_means(setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each value's time and condition, and its unbiased deviation from that."""
    values = pd.DataFrame(setup.data.values)
    alike = values.groupby([setup.group, setup.data.times])
    means, counts = alike.transform("mean"), alike.transform("count")
    return means.to_numpy(), ((values - means) * np.sqrt(counts / (counts - 1))).to_numpy()


def _counts(search: _Search, level: np.ndarray, residual: np.ndarray) -> str:
    single = len(search.setup.columns) == 1 and not search.setup.space.system.counts
    return count_family(search.setup.data, level.ravel(), residual.ravel()) if single else ""


def _effects(search: _Search, solver: Solver, typical: np.ndarray, names: list[str]) -> np.ndarray:
    """Return the outputs' slopes, (names, curves, times, columns): in a noise, or a logarithm."""
    every, size = np.arange(len(solver.curves.group)), len(typical)
    chosen = search.chosen + [search.model.parameters.index(name) for name in search.noises]
    usual = np.array([*typical, *search.noises.values()])
    base, slopes = solver(every, chosen, np.tile(usual, (len(every), 1))), []
    for name in names:
        i, moved = [*search.names, *search.noises].index(name), usual.copy()
        moved[i] += 0.01 * (usual[i] if i < size else 1)
        slopes.append((solver(every, chosen, np.tile(moved, (len(every), 1))) - base) / 0.01)
    return np.where(np.isnan(solver.curves.values), np.nan, np.array(slopes))


def _population(
    search: _Search,
    solver: Solver,
    typical: np.ndarray,
    spreads: np.ndarray,
    level: np.ndarray,
    residual: np.ndarray,
) -> Population:
    card, data = search.card, search.setup.data
    effects = _effects(search, solver, typical, search.names) / (search.knee + np.abs(level))
    effect = np.nan_to_num(np.sqrt(np.nanmean(effects**2, axis=(1, 2, 3))))
    may_vary = [card is None or card.meanings[name].varies for name in search.names] & (effect > 0)
    several = not is_series(data) or count_individuals(data) > 2
    ranked = np.argsort(-effect * may_vary, kind="stable")[
        : min(MOST_RANDOM, may_vary.sum()) * several
    ]
    found: dict[str, Any] = {}
    for i, name in enumerate(search.names):
        value, spread = _short(typical[i]), _short(np.clip(spreads[i], *SPREADS))
        found[name] = value
        if value < 0 or (card and card.meanings[name].signed):
            reach = 1000 * abs(value) / min(max(effect[i], 1e-3), 1)
            found[name] = Estimate(value, bounds=(-_short(reach), _short(reach)))
            if i in ranked:
                found[name] = Normal(found[name], _short(abs(value) * spread))
        elif i in ranked:
            found[name] = LogNormal(value, spread)
    if offset := system_of(search.model).time_offset:
        found[offset] = Normal(Known(0), _short(np.ptp(data.times) / 50 or 1.0))
    if search.sizes:
        extra = extra_scatter(level.ravel(), residual.ravel())[1]
        found |= dict.fromkeys(sorted(search.sizes), _short(1 / max(extra, 0.03)))
    if card and search.noises:
        found |= _template_noises(search, level, residual)
    elif (
        effect == 0
    ).any() or not search.noises:  # Those parameters size the noise, as in (a + b*x) * eps.
        found |= {name: Noise(Known(1), mean) for name, mean in search.noises.items()}
    else:
        slopes = _effects(search, solver, typical, list(search.noises))
        for (name, mean), slope in zip(search.noises.items(), slopes, strict=False):
            sd = np.nanmedian(np.where(slope != 0, np.abs(residual / slope), np.nan)) * 1.48
            found[name] = Noise(_short(sd), mean) if sd > 0 else Noise(Known(1), mean)
    return Population(found)


def _template_noises(search: _Search, level: np.ndarray, residual: np.ndarray) -> dict[str, Any]:
    data = search.setup.data
    positive = bool(np.nanmin(data.values) > 0)
    error = choose_error(level.ravel(), residual.ravel(), positive)
    # One value each can hardly tell noise in proportion from individuals that differ in size.
    sizes = np.abs(level[np.isfinite(residual)])
    if not is_series(data) and error.relative and (error.added or sizes.max() < 10 * sizes.min()):
        error = ErrorModel(math.hypot(error.added, error.relative * sizes.min()), 0)
    elif not is_series(data) and error.relative:
        # Without a constant part, the scatter of the lowest values would pass for a rate's spread.
        error = ErrorModel(error.relative * sizes.min() / 2, error.relative)
    pairs = zip((ADDED, RELATIVE), error, strict=True)
    return {name: Noise(_short(sd)) if sd else Known(0) for name, sd in pairs}


def _short(value: float) -> float:
    return float(f"{value:.3g}")
