"""Takes every step from data to an answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from nbrandparam._errors import InputError, require_type
from nbrandparam._frozen import FrozenDict
from nbrandparam._progress import Monitor, watch
from nbrandparam.analysis.candidates import Candidate, candidates_of
from nbrandparam.analysis.challenges import challenge
from nbrandparam.analysis.choice import choose
from nbrandparam.analysis.confounding import like_noise
from nbrandparam.analysis.contest import Terms
from nbrandparam.analysis.findings import Findings
from nbrandparam.analysis.result import Analysis
from nbrandparam.analysis.words import cautions_of, write_summary
from nbrandparam.data import Data
from nbrandparam.inference.fit.result import is_sound
from nbrandparam.population import Population
from nbrandparam.population.population import as_population


def analyse(
    data: Data,
    model: Candidate | Sequence[Candidate] | Mapping[str, Candidate] | None = None,
    population: Population | None = None,
    *,
    seed: int = 0,
    progress: bool | Monitor = True,
) -> Analysis:
    """Fit, check and profile a model, test spreads and groups, and say what was found.

    The answer questions itself. Outliers are named, and the noise then gets heavy tails. Each main
    claim is repeated without the most influential individual, with all correlations free, and under
    the next best model.

    Parameters
    ----------
    data : Data
        The measurements. Conditions that the model does not use as inputs are groups.
    model : Model or str, or a list or dict of them, optional
        A model, or a name in `library`. Of several, the one with the lowest AIC is analysed. By
        default, the templates that could have the shape of the data.
    population : Population, optional
        By default `suggest`'s, with any correlations that the data show.
    seed : int
        For the starts and the simulations.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Analysis
    """
    candidates = candidates_of(require_type(data, Data, "data"), model)
    if population is not None and sum(map(len, candidates)) > 1:
        raise InputError("A population belongs to one model. Give one model, or no population.")
    with watch(progress) as monitor:
        terms = Terms(data, None if population is None else as_population(population), seed)
        choice = choose(terms, candidates, monitor)
        differences, fit = choice.differences, choice.fit
        own = [n for n in fit.values if not (differences and f"[{differences.condition}=" in n)]
        profiles = fit.profile(own or None, small_sample=True, progress=monitor)
        monitor.stop_if_cancelled()
        variability = profiles.fit.variability(progress=monitor)
        if variability.fit is not profiles.fit:
            profiles = variability.fit.profile(own or None, small_sample=True, progress=monitor)
        monitor.stop_if_cancelled()
        challenges = challenge(choice, profiles, variability, monitor)
        found = Findings(choice, profiles, variability, challenges, like_noise(profiles.fit))
        return Analysis(
            write_summary(found),
            found.fit,
            profiles,
            variability,
            differences,
            choice.comparison,
            is_sound(found.fit) and not choice.examination.fails,
            tuple(cautions_of(found)),
            choice.examination,
            FrozenDict(challenges.limits),
        )
