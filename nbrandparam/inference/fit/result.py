"""The result of a fit, from which every further analysis starts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from nbrandparam._display import Result, Summary
from nbrandparam._progress import Monitor, watch
from nbrandparam.data.individuals import individuals_behind
from nbrandparam.data.regimen import Doses
from nbrandparam.inference.accuracy.result import Accuracy
from nbrandparam.inference.information.result import Information
from nbrandparam.inference.information.run import measure_information
from nbrandparam.inference.setup import pinned, setup_of
from nbrandparam.inference.variability.result import Variability
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.cluster import using
from nbrandparam.population.spec import with_values

if TYPE_CHECKING:
    import distributed
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.batches.result import Batches
    from nbrandparam.inference.check.result import Check
    from nbrandparam.inference.covariates.result import Covariates
    from nbrandparam.inference.differences.result import Differences
    from nbrandparam.inference.individuals.result import Individuals
    from nbrandparam.inference.joint.result import JointProfile
    from nbrandparam.inference.predict.result import Prediction
    from nbrandparam.inference.problem import Problem
    from nbrandparam.inference.profile.result import Profiles
    from nbrandparam.inference.sample.result import Posterior
    from nbrandparam.population import Population

FLAT = "The likelihood is flat"
STOPPED = "The fit was stopped early, so these values are not an optimum."
_ROUGH = "low and high are a rough 95% interval, from the standard error; profile() gives a better."
_ROUGHER = (
    "Some errors are missing, so the others and their intervals are unreliable; use profile()."
)


@dataclass(frozen=True, eq=False)
class Start:
    """One start of a fit. `optimum` numbers the optimum that it reached; 0 for none."""

    begin: Mapping[str, float]
    end: Mapping[str, float]
    loglik: float
    outcome: str
    trail: np.ndarray
    optimum: int = 0
    mirror: bool = False  # Whether that is a distant optimum which the fit reports but passes over.
    extra: bool = False  # Whether the fit added this start by itself.


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """Maximum-likelihood estimates, from `Problem.fit`.

    Attributes
    ----------
    problem : Problem
        What was fitted, pinned to the method that was used.
    values : dict
        The estimates, by name.
    loglik : float
        The log-likelihood there.
    converged : bool
        Whether the best start ended at a local maximum.
    standard_errors : dict
        From the observed information. NaN for a quantity at a bound or in a flat direction; the
        others are then unreliable too. `profile` gives intervals that hold in those cases.
    warnings : tuple of str
        What to know before relying on this result.
    seed : int
        The seed of the starts.
    """

    problem: Problem
    values: Mapping[str, float]
    loglik: float
    converged: bool
    standard_errors: Mapping[str, float]
    warnings: tuple[str, ...]
    seed: int
    _starts: tuple[Start, ...]
    _notes: tuple[str, ...] = ()
    _accuracy: Accuracy | None = None
    _covariance: np.ndarray | None = None

    @property
    def method(self) -> str:
        """The likelihood that was used: "surrogate" or "exact". The printed fit says why."""
        return "exact" if self.problem.method == "exact" else "surrogate"

    @property
    def aic(self) -> float:
        """Akaike's information criterion; lower is better."""
        return 2 * len(self.values) - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of rows as the sample size."""
        return (
            math.log(individuals_behind(self.problem.data).sum()) * len(self.values)
            - 2 * self.loglik
        )

    @property
    def population(self) -> Population:
        """The population with the estimates as its values, for `simulate` or `study`."""
        space = setup_of(self.problem).space
        return with_values(space.explicit(self.problem.population), self.values, space.conditions)

    @property
    def starts(self) -> pd.DataFrame:
        """Every start: its outcome, the number of the optimum that it reached, and its end."""
        rows = [(s.loglik, s.outcome, s.optimum or None, *s.end.values()) for s in self._starts]
        table = pd.DataFrame(rows, columns=["log-likelihood", "outcome", "optimum", *self.values])
        return table.rename_axis("start")

    @property
    def optima(self) -> pd.DataFrame:
        """The distinct optima, best first but mirrors last, and how many starts reached each."""
        rows = []
        for number in range(1, max((s.optimum for s in self._starts), default=0) + 1):
            same = [start for start in self._starts if start.optimum == number]
            top = max(same, key=lambda start: start.loglik)
            rows.append((top.loglik, len(same), *top.end.values()))
        index = pd.RangeIndex(1, len(rows) + 1, name="optimum")
        return pd.DataFrame(rows, index, ["log-likelihood", "starts", *self.values])

    def predict(
        self,
        times: ArrayLike,
        *,
        conditions: Mapping[str, Any] | None = None,
        doses: Doses | None = None,
    ) -> Prediction:
        """Return the outputs' distribution at the estimates; see `Problem.predict`."""
        return self.problem.predict(times, self.values, conditions=conditions, doses=doses)

    def profile(
        self,
        names: str | Sequence[str] | None = None,
        level: float = 0.95,
        *,
        derived: Mapping[str, object] | None = None,
        small_sample: bool | None = None,
        progress: bool | Monitor = True,
        client: distributed.Client | None = None,
    ) -> Profiles:
        """Find each quantity's confidence interval, and whether the data identify it.

        Parameters
        ----------
        names : str or list of str, optional
            By default every estimated quantity, or none if `derived` is given.
        level : float
            The confidence level.
        derived : dict, optional
            Further quantities, by label: an expression such as ``"3*log(2)/lambda.mean"``, a
            `Predicted`, or a JAX function of the dict of values.
        small_sample : bool, optional
            Widen the intervals for few independent units, as Student's t does. With a dozen
            individuals, the plain ones are about a tenth too narrow. It is the default only with a
            level above the individual.
        progress : bool
            Show a progress bar.
        client : dask.distributed.Client, optional
            A cluster to compute on, for a large problem. The result is the same.
        """
        from nbrandparam.inference.profile.run import run_profiles

        with watch(progress) as monitor, using(client):
            return run_profiles(self, names, level, derived, monitor, small_sample)

    def joint_profile(
        self,
        first: str,
        second: str,
        level: float = 0.95,
        *,
        progress: bool | Monitor = True,
        client: distributed.Client | None = None,
    ) -> JointProfile:
        """Find the values that two quantities can have together.

        Single profiles cannot show that two quantities stand in for each other; this does.

        Parameters
        ----------
        first, second : str
            Estimated quantities.
        level : float
            The confidence level of the region.
        progress : bool
            Show a progress bar.
        client : dask.distributed.Client, optional
            A cluster to compute on, for a large problem. The result is the same.
        """
        from nbrandparam.inference.joint.run import run_joint

        with watch(progress) as monitor, using(client):
            return run_joint(self, first, second, level, monitor)

    def sample(
        self,
        method: str = "nuts",
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        seed: int = 0,
        *,
        starts: str | Sequence[Mapping[str, float]] = "fit",
        progress: bool | Monitor = True,
        client: distributed.Client | None = None,
    ) -> Posterior:
        """Draw from the posterior by MCMC.

        Parameters
        ----------
        method : {"nuts", "adaptive-metropolis"}
            NUTS uses gradients and suits most problems. Adaptive Metropolis is the paper's
            method; prefer it when NUTS reports many divergences.
        chains : int
            How many chains to run.
        draws, warmup : int, optional
            Steps kept and steps used for tuning, per chain. By default 1,000 of each for NUTS;
            20,000 and 5,000 for adaptive Metropolis.
        seed : int
            The same seed gives the same draws.
        starts : {"fit", "prior"} or list of dict
            Where chains start: scattered around the fit and any optima nearly as good; at draws
            from the prior; or at one dict of values each, which sets the number of chains.
        progress : bool
            Show a progress bar.
        client : dask.distributed.Client, optional
            A cluster to compute on, for a large problem. The result is the same.
        """
        from nbrandparam.inference.sample.run import run_chains  # BlackJAX imports slowly.

        with watch(progress) as monitor, using(client):
            return run_chains(self, method, chains, draws, warmup, seed, starts, monitor)

    def information(self) -> Information:
        """Ask whether the outputs' moments determine the quantities near the estimates."""
        return measure_information(self.problem, estimates(self))

    def variability(self, *, progress: bool | Monitor = True) -> Variability:
        """Test each spread against zero, and share the output variance among its sources."""
        from nbrandparam.inference.variability.run import measure_variability

        with watch(progress) as monitor:
            return measure_variability(self, monitor)

    def differences(
        self,
        condition: str | Sequence[str],
        names: str | Sequence[str] | None = None,
        *,
        reference: str | float | Mapping[str, str | float] | None = None,
        spreads: bool = False,
        progress: bool | Monitor = True,
    ) -> Differences:
        """Ask whether some quantities differ between groups, and by how much.

        Parameters
        ----------
        condition : str or list of str
            A condition of the data, each of whose values is a group. Of several, each combination
            is one, and `terms` has the tests of their main effects and interactions.
        names : str or list of str, optional
            Quantities, or parameters to stand for their locations. By default every location.
        reference : str, float or dict, optional
            The group that the others are compared with; for several conditions, a dict from each
            to its own. By default one with a name such as "control" or "WT", or else the first.
        spreads : bool
            Ask instead whether individuals vary more in some groups than in others.
        progress : bool
            Show a progress bar.
        """
        from nbrandparam.inference.differences.run import find_differences

        with watch(progress) as monitor:
            return find_differences(self, condition, names, reference, monitor, spreads)

    def covariates(
        self,
        conditions: str | Sequence[str],
        parameters: str | Sequence[str] | None = None,
        *,
        progress: bool | Monitor = True,
    ) -> Covariates:
        """Ask which conditions matter, for which parameters, and by how much.

        If none matters, the chance that any is selected is at most 5%, however many are tried.

        Parameters
        ----------
        conditions : str or list of str
            Conditions of the data, such as weight or sex; see `effects` in `Population`.
        parameters : str or list of str, optional
            By default every one whose typical value is estimated.
        progress : bool
            Show a progress bar.
        """
        from nbrandparam.inference.covariates.run import find_covariates

        with watch(progress) as monitor:
            return find_covariates(self, conditions, parameters, monitor)

    def individuals(self, *, progress: bool | Monitor = True) -> Individuals:
        """Estimate each subject's own parameters, for time series."""
        from nbrandparam.inference.individuals.run import find_individuals

        with watch(progress) as monitor:
            return find_individuals(self, monitor)

    def batches(self) -> Batches:
        """Estimate each batch's own shift, for a population with levels."""
        from nbrandparam.inference.batches.run import find_batches

        return find_batches(self)

    def check(self, *, n: int = 20_000, seed: int = 0, progress: bool | Monitor = True) -> Check:
        """Ask whether the approximation matters and the model fits; see `Problem.check`."""
        return self.problem.check(self.values, n=n, seed=seed, progress=progress)

    def table(self) -> pd.DataFrame:
        """Return the estimates with their standard errors and bounds."""
        problem = self.problem
        table = pd.DataFrame(
            {"estimate": dict(self.values), "standard error": dict(self.standard_errors)}
        )
        if problem.truth:
            table["true value"] = pd.Series(dict(problem.truth))
        bounds = np.reshape(list(problem.bounds.values()), (-1, 2))
        table["lower bound"], table["upper bound"] = bounds.T
        at_bound = (bounds == table[["estimate"]].to_numpy()).any(axis=1)
        missing = table["standard error"].isna().to_numpy()
        if missing.any():
            table["note"] = np.select(
                [at_bound, missing], ["at a bound", "no standard error"], "error unreliable"
            )
        return table.rename_axis("quantity")

    def plot(self, kind: str = "band") -> LayoutDOM:
        """Plot the fit.

        Parameters
        ----------
        kind : {"band", "residuals", "starts", "population", "vpc", "predicted", "npde"}
            The data with the fitted prediction bands; residuals as normal scores; each start's
            climb; or the fitted density of each random parameter. The last three come from exact
            simulation: a visual predictive check of the 10th, 50th and 90th percentiles; observed
            against predicted values; and prediction errors that allow for a subject's correlation.
        """
        from nbrandparam import plots

        return plots.displayable(plots.fit_figure(self, kind))

    def _summary(self) -> Summary:
        reached = sum(abs(self.loglik - start.loglik) < 0.005 for start in self._starts)
        facts = [
            ("log-likelihood", f"{self.loglik:.3f}"),
            ("AIC", f"{self.aic:.2f}"),
            ("BIC", f"{self.bic:.2f}"),
            ("starts that agree", f"{reached} of {len(self._starts)}"),
        ]
        title = "Fit: converged" if self.converged else "Fit: NOT converged"
        if STOPPED in self.warnings:
            title = "Fit: stopped"
        elif self._accuracy and not self._accuracy.trusted:
            title += ", but its likelihood is NOT reliable"
        return Summary(
            title,
            facts + setup_of(self.problem).facts(),
            self._shown_table(),
            self.warnings,
            (
                *self._notes,
                _ROUGHER if np.isnan([*self.standard_errors.values()]).any() else _ROUGH,
            ),
        )

    def _shown_table(self) -> pd.DataFrame:
        """Put an interval in place of the bounds, which would be mistaken for one."""
        table, space = self.table(), setup_of(self.problem).space
        estimate, error = table["estimate"], table["standard error"]
        # A sign that only the default bounds fix is no reason to stay on one side of 0.
        crosses = np.isin(space.free, near_zero(space, estimates(self), error.to_numpy()))
        keeps_sign = (space.axes.log | space.spread)[space.free] & ~crosses
        for place, (name, z) in enumerate((("low", -1.96), ("high", 1.96)), 1):
            with np.errstate(all="ignore"):
                end = np.where(
                    keeps_sign, estimate * np.exp(z * error / estimate), estimate + z * error
                )
            bounded = end.clip(table["lower bound"], table["upper bound"])
            table.insert(place, name, np.where(crosses & (end * estimate <= 0), end, bounded))
        if "note" in table:
            table["note"] = table["note"].replace("error unreliable", "")
        return table.drop(columns=["lower bound", "upper bound"])


def near_zero(space: Space, natural: np.ndarray, errors: np.ndarray) -> list[int]:
    """Return the quantities whose rough interval reaches 0, though their default bounds do not."""
    reach = np.abs(natural[space.free]) < 1.96 * errors
    return [int(i) for i in space.free[reach] if space.keeps_sign(i)]


def estimates(fit: Fit) -> Float[np.ndarray, " quantities"]:
    """Return the natural values of all quantities, known ones included."""
    return setup_of(fit.problem).space.vector(fit.values)


def starts_of(fit: Fit) -> tuple[Start, ...]:
    """Return the record of every start."""
    return fit._starts  # noqa: SLF001


def end_point(space: Space, start: Start) -> np.ndarray:
    """Return the coordinates at which a start ended."""
    return space.coordinates(space.vector(start.end))


def accuracy_of(fit: Fit) -> Accuracy | None:
    """Return what a fit knows of its likelihood; None if that was not checked."""
    return fit._accuracy  # noqa: SLF001


def covariance_of(fit: Fit) -> Float[np.ndarray, "quantities quantities"] | None:
    """Return the coordinates' covariance; None for a fit that was stopped, or saved without it."""
    return fit._covariance  # noqa: SLF001


def is_sound(fit: Fit) -> bool:
    """Tell whether a fit converged, on a likelihood that is not known to be wrong."""
    accuracy = accuracy_of(fit)
    return fit.converged and (accuracy is None or accuracy.trusted)


def asked_problem(fit: Fit) -> Problem:
    """Return the problem as it was given, before the fit chose its method."""
    accuracy = accuracy_of(fit)
    return pinned(fit.problem, "auto" if accuracy and accuracy.automatic else fit.method)


def optimum_points(fit: Fit, within: float = math.inf) -> list[np.ndarray]:
    """Return the coordinates of each optimum that is `within` so much of the best, best first."""
    space, seen = setup_of(fit.problem).space, {0}
    points: list[np.ndarray] = []
    for start in sorted(starts_of(fit), key=lambda start: -start.loglik):
        if start.optimum not in seen and not start.mirror and fit.loglik - start.loglik < within:
            seen.add(start.optimum)
            points.append(end_point(space, start))
    return points
