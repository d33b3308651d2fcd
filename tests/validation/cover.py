"""Measures the coverage of the default intervals: `python cover.py DATA_SETS [DESIGN ...]`.

Each data set is a line of `coverage.jsonl` in the working folder, so a run can be continued, and
several can run at once on different designs.
"""

import sys
from pathlib import Path

import pandas as pd
from scipy import stats

import nbrandparam as rp
from nbrandparam._progress import Monitor
from nbrandparam.inference.fit.mirror import lanes_of
from nbrandparam.inference.fit.result import accuracy_of
from nbrandparam.optimise.jobs import Job

sys.path.insert(0, str(Path(__file__).parents[1]))
from validation import records
from validation.designs import DESIGNS, OBSERVATIONS

EVERY = DESIGNS | OBSERVATIONS
DEAR = {
    "non-linear two-pool",
    "Allee",
    "mixture",
    "two exponentials",
    "six parameters",
    *OBSERVATIONS,
}


def by_profiles(fit, truth):
    """Return the final fit, and whether each interval holds the truth; None without a verdict."""
    profiles = fit.profile(progress=False)
    return profiles.fit, {
        quantity: None
        if profile.verdict == "undetermined"
        else bool(profile.interval[0] <= truth[quantity] <= profile.interval[1])
        for quantity, profile in profiles.items()
    }


def by_ratios(fit, truth):
    """The same from the profile's height at the truth alone, which is several times cheaper."""
    if not accuracy_of(fit).trusted:
        return fit, dict.fromkeys(truth)
    lanes = lanes_of(fit)
    space, jobs = lanes.space, []
    top, true = (space.coordinates(space.vector(values)) for values in (fit.values, truth))
    for i in space.free:
        lower, upper = space.lower.copy(), space.upper.copy()
        lower[i] = upper[i] = true[i]
        jobs.append(Job(top, lower, upper, tolerance=1e-3))
    heights = [found.value for found in lanes.solve(jobs, Monitor())]
    most = stats.chi2.ppf(0.95, 1) / 2
    return fit, {q: bool(fit.loglik - h <= most) for q, h in zip(space.names, heights, strict=True)}


def analyse(name, seed):
    """Analyse one data set with the defaults."""
    try:
        problem = EVERY[name].problem(seed)
        fit = problem.fit(progress=False)
        # A kept surrogate is always profiled, since its far ends may yet change the method.
        is_dear = fit.method == "exact" and (name in DEAR or seed >= 100)
        measure = by_ratios if is_dear else by_profiles
        fit, covered = measure(fit, problem.truth)
    except rp.InputError as error:
        return {"method": "none", "covered": {}, "warnings": [str(error)]}
    return {"method": fit.method, "covered": covered, "warnings": fit.warnings}


def summarise(found):
    """Return a row per design. An interval without a verdict counts as a miss."""
    rows = {}
    for name, own in pd.DataFrame(found).groupby("design", sort=False):
        covered = pd.DataFrame(own["covered"].tolist())
        shares = covered.eq(True).mean()
        rows[name] = {
            "data sets": len(own),
            "lowest": shares.min(),
            "of": shares.idxmin(),
            "highest": shares.max(),
            "some verdict withheld": covered.isna().any(axis=1).mean(),
            "surrogate kept": (own["method"] == "surrogate").mean(),
            "seconds": own["seconds"].median(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    found = records.run("coverage.jsonl", sys.argv[2:] or EVERY, int(sys.argv[1]), analyse)
    print(summarise(found).round(3).to_string())
