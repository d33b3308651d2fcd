import numpy as np
import pytest
from scipy import stats
from validation import records
from validation.cover import EVERY, analyse, by_profiles, by_ratios, summarise
from validation.designs import DESIGNS


@pytest.mark.parametrize(
    "name", ["decay snapshots", pytest.param("growth series", marks=pytest.mark.slow)]
)
def test_a_few_dozen_intervals_cover_as_chance_allows(name):
    """True 95% intervals fail either bound about once in a thousand times."""
    problems = [DESIGNS[name].problem(seed) for seed in range(30)]
    found = [by_ratios(problem.fit(progress=False), problem.truth)[1] for problem in problems]
    held = np.array([[inside is True for inside in own.values()] for own in found])
    fewest, most = stats.binom.interval(0.999, held.size, 0.95)
    assert fewest <= held.sum() <= most
    assert held.sum(axis=0).min() >= stats.binom.ppf(0.001 / held.shape[1], len(held), 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY)
def test_the_default_intervals_cover(name, tmp_path):
    table = summarise(records.run(tmp_path / "lines", [name], 200, analyse))
    print(table.round(3).to_string())
    assert table["lowest"].item() >= 0.9
    assert table["some verdict withheld"].item() <= 0.05


@pytest.mark.slow
def test_the_shortcut_agrees_with_whole_profiles():
    for seed in range(20):
        problem = DESIGNS["growth series"].problem(seed)
        fit, covered = by_profiles(problem.fit(progress=False), problem.truth)
        assert by_ratios(fit, problem.truth)[1] == covered
