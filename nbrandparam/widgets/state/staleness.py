"""Tells whether a result still follows from the inputs. It compares values, and not objects."""

from __future__ import annotations

import dataclasses

from nbrandparam.analysis.result import Analysis
from nbrandparam.data import Data
from nbrandparam.data.dataset import provenance_of
from nbrandparam.data.fingerprint import fingerprint_of
from nbrandparam.inference.fit.result import STOPPED, Fit, asked_problem
from nbrandparam.inference.joint import result as joint
from nbrandparam.inference.problem import Problem
from nbrandparam.inference.profile.result import Profiles, is_stopped
from nbrandparam.inference.sample.result import Posterior
from nbrandparam.inference.setup import setup_of
from nbrandparam.inference.study.result import Study
from nbrandparam.population import Estimate, Population
from nbrandparam.population.spec import mapped
from nbrandparam.widgets.state.items import AnyResult, OfAFit


def without_priors(population: Population) -> Population:
    """Return what of a population matters to all but sampling."""

    def plain(_: str, given: object) -> object:
        if not isinstance(given, Estimate):
            return given
        if given.bounds is None and given.by is None:
            return given.value
        return dataclasses.replace(given, prior=None)

    return mapped(population, plain)


def _form(problem: Problem) -> tuple[object, ...]:
    setup = setup_of(problem)
    return setup.surrogate.structure, setup.options["density"], fingerprint_of(problem.data)


def _is_current(problem: Problem, now: Problem) -> bool:
    if problem is now:
        return True
    if now.method not in ("auto", problem.method) or _form(problem) != _form(now):
        return False
    return problem.population == now.population or (
        without_priors(problem.population) == without_priors(now.population)
        and problem.bounds == now.bounds
    )


def _wording(data: Data) -> tuple[object, ...]:
    return data.labels, data.units, provenance_of(data)


def _priors(problem: Problem) -> list[object]:
    return [quantity.prior for quantity in setup_of(problem).space.quantities]


def is_fresh(result: AnyResult, now: Problem, fit: Fit | None) -> bool:
    """Judge any result but a study, against the problem and the fit that are in use."""
    assert not isinstance(result, Study)
    if isinstance(result, Fit):
        if was_stopped(result):  # It had not yet chosen its method.
            return _is_current(result.problem, now)
        asked = asked_problem(result)
        return asked.method == now.method and _is_current(asked, now)
    if not isinstance(result, OfAFit):
        return _is_current(result.problem, now)
    problem = result.fit.problem
    if fit is None or abs(result.fit.loglik - fit.loglik) >= 0.01 or not _is_current(problem, now):
        return False
    if isinstance(result, Posterior):
        return _priors(problem) == _priors(now)
    return not isinstance(result, Analysis) or _wording(problem.data) == _wording(now.data)


def was_stopped(result: object) -> bool:
    """Tell whether Cancel left a result with little to say. Draws and replicates keep their use."""
    if isinstance(result, Profiles):
        return any(map(is_stopped, result.values()))
    if isinstance(result, Fit | joint.JointProfile):
        return bool({STOPPED, joint.STOPPED} & set(result.warnings))
    return False


def with_priors_of(fit: Fit, now: Problem) -> Fit:
    """Return a fit that is still fresh, under the priors that are set now."""
    if _priors(fit.problem) == _priors(now):
        return fit
    return dataclasses.replace(fit, problem=fit.problem.replace(population=now.population))
