"""Each subject's own parameters, given its measurements and the fitted population."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from nbrandparam._display import Result, Summary
from nbrandparam._errors import require_name
from nbrandparam._progress import Monitor
from nbrandparam.data.regimen import Doses
from nbrandparam.inference.fit.result import estimates
from nbrandparam.inference.individuals.forecast import mixture_of
from nbrandparam.inference.predict.faults import check_times
from nbrandparam.inference.predict.result import Prediction, as_prediction
from nbrandparam.inference.predict.simulation import exact_outputs
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.distribution import OutputDistribution
from nbrandparam.likelihood.treatment import Condition, treated
from nbrandparam.population.population import flat_of

if TYPE_CHECKING:
    from bokeh.models import LayoutDOM

    from nbrandparam.inference.fit.result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Individuals(Result):
    """Each subject's parameters, from `Fit.individuals`.

    Their uncertainty is that of the subject's own data; the population's estimates are taken as
    known.

    Attributes
    ----------
    fit : Fit
        The fit that they rest on.
    subjects : tuple of str
        In the order of the data. With occasions there is one for each, such as "7/2".
    shrinkage : dict
        By parameter: 1 minus the spread of the subjects' values over the population's. Near 0, each
        subject's data decide its value; above about 0.3, the values are mostly the population's.
    warnings : tuple of str
        What to know before relying on this result.
    """

    fit: Fit
    subjects: tuple[str, ...]
    shrinkage: Mapping[str, float]
    warnings: tuple[str, ...]
    _modes: Float[np.ndarray, "subjects parameters"]
    _summaries: Float[np.ndarray, "3 subjects parameters"]  # sd, and the 95% interval's ends
    _draws: Float[np.ndarray, "subjects draws parameters"]
    _kinds: Int[np.ndarray, "subjects draws"]  # The component of each draw.
    _shares: Float[np.ndarray, "subjects kinds"]

    def table(self) -> pd.DataFrame:
        """Return each subject's most probable parameters, with their sds and 95% intervals.

        For a lognormal parameter, the most probable value is that of its logarithm. With a mixture,
        there is also the subject's probability of belonging to each of its components.
        """
        setup = setup_of(self.fit.problem)
        columns: dict[str, np.ndarray] = {}
        for name in self.shrinkage:
            i = setup.model.parameters.index(name)
            columns[name] = self._modes[:, i]
            for label, values in zip(("sd", "low", "high"), self._summaries, strict=True):
                columns[f"{name} {label}"] = values[:, i]
        layout, quantities = setup.space.layout, flat_of(self.fit.problem.population).quantities
        choices = np.array([component.choices for component in layout.components])
        for slots, chosen in zip(layout.mixtures, choices.T, strict=True):
            for k in range(len(slots) + 1):
                label = f"P({quantities[slots[0]].parameter}[{k}])"
                columns[label] = self._shares[:, chosen == k].sum(axis=1)
        return pd.DataFrame(columns, pd.Index(self.subjects, name="subject"))

    def predict(
        self,
        subject: str | int,
        times: ArrayLike,
        *,
        noise: bool = True,
        doses: Doses | None = None,
    ) -> Prediction:
        """Forecast one subject from its own measurements.

        Parameters
        ----------
        subject : str or int
            Its name in the data.
        times : array_like
            In any order.
        noise : bool
            Describe a new measurement. If False, describe the subject's true curve.
        doses : dict, optional
            Another regimen, as for `simulate`, in place of the subject's own.
        """
        model = self.fit.problem.model
        name = str(subject) if isinstance(subject, int | np.integer) else subject
        number = self.subjects.index(require_name(name, self.subjects, "a subject"))
        return as_prediction(model, forecast(self, number, check_times(model, times), noise, doses))

    def plot(self, subjects: Sequence[str | int] | None = None) -> LayoutDOM:
        """Plot each subject's curve, with its 95% band, over its data: by default the first 12."""
        from nbrandparam import plots

        one = isinstance(subjects, str | int | np.integer)
        wanted = self.subjects[:12] if subjects is None else [subjects] if one else subjects
        names = [require_name(str(name), self.subjects, "a subject") for name in wanted]
        return plots.displayable(plots.individuals_figure(self, names))

    def _summary(self) -> Summary:
        facts = [
            (f"shrinkage of {name}", f"{max(v, 0):.0%}")
            for name, v in self.shrinkage.items()
            if not math.isnan(v)
        ]
        table = self.table()
        brief = table[[name for name in table if not name.endswith((" low", " high"))]]
        note = "Each value is the subject's most probable one. table() adds 95% intervals."
        return Summary(
            f"Individuals: {len(self.subjects)} subjects", facts, brief, self.warnings, [note]
        )


def _condition(individuals: Individuals, number: int) -> Condition:
    setup = setup_of(individuals.fit.problem)
    row = np.argmax(setup.arrangement.data.subjects == individuals.subjects[number])
    return setup.space.conditions[setup.group[row]]


def forecast(
    individuals: Individuals,
    number: int,
    times: np.ndarray,
    noise: bool,
    doses: Doses | None = None,
) -> OutputDistribution:
    """Return one subject's outputs as a mixture over its draws."""
    setup = setup_of(individuals.fit.problem)
    p, kinds = individuals._draws[number], individuals._kinds[number]  # noqa: SLF001
    space, condition = setup.space, _condition(individuals, number)
    condition = treated(condition, list(condition), doses)
    values = space.local(estimates(individuals.fit), condition)
    predictor = setup.rules.predictor.with_system(space.system_for([condition]))
    return mixture_of(predictor.individual, values, np.array(p), kinds, times, noise)


def typical_curves(
    individuals: Individuals, number: int, times: np.ndarray
) -> Float[np.ndarray, "2 times outputs"]:
    """Return a subject's most probable curve, and that of its component's typical individual."""
    setup = setup_of(individuals.fit.problem)
    values = setup.space.local(estimates(individuals.fit), _condition(individuals, number))
    kind = individuals._shares[number].argmax()  # noqa: SLF001
    p = np.stack([individuals._modes[number], values[setup.space.layout.table("location")[kind]]])  # noqa: SLF001
    return exact_outputs(
        setup.space.system,
        (),
        np.repeat(p[:, None], len(times), axis=1),
        times,
        setup.space.layout.course(values),
        Monitor(),
    )
