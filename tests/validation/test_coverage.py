import pytest
from validation import records
from validation.cover import EVERY, analyse, by_profiles, by_ratios, summarise
from validation.designs import DESIGNS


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
