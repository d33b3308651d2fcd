"""Says in words why a likelihood has no value, and what is doubtful about a problem."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nbrandparam._errors import listing
from nbrandparam.data.individuals import is_series, is_summary
from nbrandparam.inference.predict.faults import failure
from nbrandparam.inference.setup import ADD_NOISE, pinned, setup_of
from nbrandparam.likelihood.effects import level_conditions
from nbrandparam.likelihood.jumps import jump_warnings
from nbrandparam.likelihood.treatment import describe_condition
from nbrandparam.model.model import system_of
from nbrandparam.model.trees.equations import Equations

if TYPE_CHECKING:
    from nbrandparam.inference.problem import Problem

SAME_INDIVIDUALS = (
    "Each mean is taken to come from other individuals. If the same ones were followed over time, "
    "the means are not independent, and the intervals and p-values are wrong: fit their own values."
)


def explain(problem: Problem, natural: np.ndarray, tiny: float = 1e-14) -> tuple[str, str]:
    """Return the kind of fault ("model", "variance" or "support") and a message.

    An sd below `tiny` times the mean counts as zero.
    """
    data, outside, problem = problem.data, "", pinned(problem, "surrogate")
    for condition, rows in setup_of(problem).groups(200):
        prediction = setup_of(problem).objective.predict(natural, data.times[rows], condition)
        y = np.full((len(rows), len(prediction.outputs)), np.nan)
        y[:, setup_of(problem).columns] = data.values[rows]
        seen, under = ~np.isnan(y), f" ({describe_condition(condition)})" * bool(condition)
        if message := failure(problem.model, prediction, seen):
            return "model", message + under
        sd = prediction.sd_and_skew[0]
        size = np.maximum(np.abs(prediction.means), tiny * sd.max(axis=1, keepdims=True))
        size = np.where(y == 0, sd.max(axis=1, keepdims=True), size)
        censored = np.zeros(y.shape, bool)
        censored[:, setup_of(problem).columns] = data.censoring[rows] != 0
        seen[:, list(setup_of(problem).space.system.counts)] = False
        if (flat := (sd <= tiny * size).any(axis=0) & seen & ~censored).any():
            t, o = min(np.argwhere(flat), key=lambda place: prediction.times[place[0]])
            return "variance", (
                f"The predicted variance of {prediction.outputs[o]!r} is zero at time "
                f"{prediction.times[t]:g}{under}, so the data there have no density. {ADD_NOISE}; "
                "let a parameter that matters at that time vary; or leave that time out."
            )
        tail = prediction.cdf(y)
        if (beyond := ((tail <= 0) | (tail >= 1)) & ~censored).any():
            t, o = np.argwhere(beyond)[0]
            outside = (
                f"The value {y[t, o]:g} of {prediction.outputs[o]!r} at time "
                f"{prediction.times[t]:g}{under} lies outside the range of the density. Start "
                "closer to the data or with larger spreads, or use density='normal'."
            )
    if (
        setup_of(problem).cells.y.shape[1] > 1
        and not setup_of(problem).space.system.counts
        and (np.isnan(setup_of(problem).objective.value(natural)) or not outside)
    ):
        return "variance", (
            "The predicted covariance of one individual's values is singular: some combination of "
            f"them has a variance of zero. {ADD_NOISE}, a separate one for each output."
        )
    return "support", outside or "The likelihood or its derivatives are not finite there."


def cautions(problem: Problem) -> tuple[list[str], list[str]]:
    """Return the warnings and notes that apply to any result of a problem."""
    model, data, layout = problem.model, problem.data, setup_of(problem).space.layout
    warnings, notes = jump_warnings(setup_of(problem).space, setup_of(problem).columns), []
    doses = data.doses
    if isinstance(source := system_of(model).source, Equations):
        uses = {model.outputs[o]: source.uses(o) for o in setup_of(problem).columns}
        for i in np.array(layout.random, int)[layout.noise]:
            sharing = [name for name, used in uses.items() if model.parameters[i] in used]
            if len(sharing) > 1:
                warnings.append(
                    f"The noise {model.parameters[i]!r} is in {listing(sharing)}, and has the same "
                    "value in all of them within a row. For independent errors, give each output "
                    "a noise parameter of its own."
                )
        dosed = set() if doses is None else set(doses.get("state", ()))
        if idle := [state for _, state, _ in source.dosing if state not in dosed]:
            warnings.append(
                f"The model describes doses into {idle[0]!r}, but the data have none. Name their "
                f"column, as in doses={{{idle[0]!r}: 'AMT'}}."
            )
    if is_summary(data):
        notes.append(
            "Means and SDs cannot show outliers, subpopulations or the shape of a distribution, "
            "and tell variation from noise only by how the SD changes over time."
        )
        warnings += [SAME_INDIVIDUALS] * (len(np.unique(data.times)) > 1)
    if references := setup_of(problem).space.design.describe():
        notes.append(references)
    if held := setup_of(problem).space.defaults:
        notes.append(f"Held at the model's defaults: {listing(held)}.")
    options = setup_of(problem).options
    if is_series(data) and (options["method"], options["density"]) == (
        "surrogate",
        "auto",
    ):
        notes.append(
            "These are time series, so the density is the multivariate normal. density='gamma' "
            "adds skewed marginals, which need clear measurement noise."
        )
    used = {
        *setup_of(problem).space.conditions[0],
        *level_conditions(problem.population, data.conditions),
    }
    varied = [name for name, values in data.conditions.items() if (values != values[0]).any()]
    others = [name for name in varied if name not in used]
    if doses is not None:
        # A condition that the doses restate is not pooled over.
        group = setup_of(problem).group
        first = np.unique(group, return_index=True)[1][group]
        others = [k for k in others if (data.conditions[k] != data.conditions[k][first]).any()]
    if others:
        notes.append(
            f"Rows are pooled over {listing(others)}: no equation, level, effect or "
            "rp.Estimate(..., by=...) uses it."
        )
    return warnings, notes
