"""What an experiment can be expected to tell."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbrandparam._display import Result, Summary
from nbrandparam._errors import InputError, require_chance, require_name, require_number
from nbrandparam._progress import Monitor, watch
from nbrandparam.inference.plan.designs import informer_for, schedule_of
from nbrandparam.inference.plan.informer import Informer, Matrix, covariance_from
from nbrandparam.inference.plan.power import Test, contrasts_of
from nbrandparam.model import Model
from nbrandparam.population import Population

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit

MOST_NEEDED = 10_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """The expected precision of one design, from `plan`.

    Attributes
    ----------
    model : Model
        The equations.
    population : Population
        Its values are taken as the truth.
    design : dict
        The arguments of `simulate`, as `study` takes them.
    errors : dict
        The expected standard error of each estimated quantity. It is infinite for one that the
        design cannot tell.
    criterion : float
        The log-determinant of the information, with spreads as variances. Higher is better.
    warnings : tuple of str
        Where the theory behind those errors fails.
    """

    model: Model
    population: Population
    design: Mapping[str, Any]
    errors: Mapping[str, float]
    criterion: float
    warnings: tuple[str, ...]
    _earlier: np.ndarray | None = None  # The information of data in hand.

    @functools.cached_property
    def _tests(self) -> dict[tuple[str, float], Test]:
        return {}

    def _test(self, name: str, alpha: float) -> Test:
        alpha = require_chance(alpha, "alpha", 0.05)
        if (name, alpha) not in self._tests:
            self._tests[name, alpha] = Test(informer_of(self), name, alpha)
        return self._tests[name, alpha]

    def power(self, name: str, *, alpha: float = 0.05) -> float:
        """Return the chance of detecting a spread, an effect or a difference between groups.

        Parameters
        ----------
        name : str
            A spread, effect or correlation, to be told from 0. Or a quantity that differs by
            group, such as ``"r.median"``, as `Fit.differences` tests it when it is named.
        alpha : float
            The p-value below which it counts as detected.
        """
        return self._test(name, alpha).power(schedule_of(self.design))

    def needed(
        self,
        name: str,
        power: float | None = None,
        precision: float | None = None,
        *,
        alpha: float = 0.05,
    ) -> int:
        """Return the least `n` that gives some power or precision, with the rest as it is.

        If the design's `n` differs between times, this is the largest of them.

        Parameters
        ----------
        name : str
            As for `power`; for a precision, any estimated quantity.
        power : float, optional
            By default 0.8.
        precision : float, optional
            The standard error as a share of the true value, such as 0.1.
        alpha : float
            As for `power`.
        """
        if power is not None and precision is not None:
            raise InputError("Ask for a power or for a precision, not both.")
        informer, schedule = informer_of(self), schedule_of(self.design)
        if precision is None:
            wanted = require_chance(0.8 if power is None else power, "power", 0.8)
            test = self._test(name, alpha)
        else:
            value = informer.natural[
                informer.space.index[require_name(name, self.errors, "a quantity")]
            ]
            wanted = require_number(precision, "precision") * abs(value)

        def suffices(n: int) -> bool:
            counts = tuple(n * count / max(schedule.counts) for count in schedule.counts)
            if precision is None:
                return test.power(schedule._replace(counts=counts)) >= wanted
            information = informer.information(schedule._replace(counts=counts))
            return errors_of(informer, information)[name] <= wanted

        if not suffices(MOST_NEEDED):
            raise InputError(
                f"No number of individuals is enough for {name}. It needs other times, more "
                "batches, or a true value further from 0."
            )
        low, high = 1, MOST_NEEDED
        while high - low > 1:
            middle = max(round(math.sqrt(low * high)), low + 1)
            low, high = (low, middle) if suffices(middle) else (middle, high)
        return high

    def optimise(
        self,
        aim: str | Sequence[str] | Mapping[str, object] | None = None,
        *,
        windows: Sequence[float] | Sequence[Sequence[float]] | None = None,
        allowed: Sequence[float] | None = None,
        uncertainty: Fit | float | None = None,
        progress: bool | Monitor = True,
    ) -> Plan:
        """Choose the times, and how snapshots are shared among them. The total stays the same.

        Parameters
        ----------
        aim : str, list of str or dict, optional
            The quantities that matter; by default all. A dict gives derived ones, as for
            `Fit.profile`. The volume of their confidence region is made as small as it can be.
        windows : (float, float), or a list with one for each time, optional
            The earliest and latest time. By default the design's own first and last.
        allowed : list of float, optional
            The only times that can be used.
        uncertainty : Fit or float, optional
            Make the times good for other typical values too: those that a pilot's fit leaves
            plausible, or those within some share, such as 0.3.
        progress : bool
            Show a progress bar.

        Returns
        -------
        Plan
            A time may come twice, which asks for two measurements then.
        """
        from nbrandparam.inference.plan.run import optimised

        with watch(progress) as monitor:
            return optimised(self, aim, windows, allowed, uncertainty, monitor)

    def table(self) -> pd.DataFrame:
        """Return each quantity's expected standard error, and the power to detect it."""
        table, space = precision_table(self), informer_of(self).space
        for name in contrasts_of(space):
            table.loc[name if name in self.errors else f"{name} differs", "power"] = self.power(
                name
            )
        return table

    def plot(self) -> LayoutDOM:
        """Plot the times over the population's curves, and each expected interval."""
        from nbrandparam import plots

        return plots.displayable(plots.plan_figure(self))

    def _summary(self) -> Summary:
        return plan_summary(self, self.table())


def informer_of(plan: Plan) -> Informer:
    """Return what computes a plan's information."""
    return informer_for(plan.model, plan.population, plan.design, earlier_of(plan))


def earlier_of(plan: Plan) -> np.ndarray | None:
    """Return the information of the data that a plan adds to."""
    return plan._earlier  # noqa: SLF001


def errors_of(informer: Informer, information: Matrix) -> dict[str, float]:
    """Return the standard errors. That of a spread of 0 is the root of its variance's."""
    space = informer.space
    covariance, untold = covariance_from(information)
    errors, values = np.sqrt(np.diagonal(covariance)), informer.natural[space.free]
    of_spreads = np.divide(errors, 2 * values, out=np.sqrt(errors), where=values > 0)
    errors = np.where(untold, np.inf, np.where(space.spread[space.free], of_spreads, errors))
    return dict(zip(space.names, errors.tolist(), strict=True))


def precision_table(plan: Plan) -> pd.DataFrame:
    """Return the table without the powers, which take longer."""
    informer = informer_of(plan)
    values = pd.Series(dict(informer.space.named(informer.natural)))
    table = pd.DataFrame({"true value": values, "standard error": dict(plan.errors)})
    table["% of the value"] = 100 * table["standard error"] / values.abs().where(values != 0)
    return table.rename_axis("quantity")


def plan_summary(plan: Plan, table: pd.DataFrame) -> Summary:
    """Describe a plan over one of its tables."""
    times, counts, series = schedule_of(plan.design)
    numbers = ", ".join(f"{n:g}" for n in (counts if len(set(counts)) > 1 else counts[:1]))
    facts: list[tuple[str, object]] = [("times", ", ".join(f"{time:g}" for time in times))]
    facts.append(("followed" if series else "individuals at each", numbers))
    if (arms := len(informer_of(plan).arms)) > 1:
        facts.append(("under each of", f"{arms} conditions"))
    notes = ["A 95% interval reaches about two standard errors each way."]
    if earlier_of(plan) is not None:
        notes.append("The data in hand are included.")
    short = table.map(lambda number: float(f"{number:.3g}"))
    return Summary("Expected precision", facts, short, plan.warnings, notes)
