"""The shares that docs/validation.md gives for faulty data and for real designs."""

import pytest
from validation import batches, faults, records


def shares(module, name, count, tmp_path):
    table = module.summarise(records.run(tmp_path / "lines", [name], count, module.measure))
    print(table.round(3).to_string())
    return table.iloc[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", batches.COVERAGE)
def test_intervals_cover_with_batches(name, tmp_path):
    found = shares(batches, name, 200, tmp_path)
    assert found[["x0.median", "r.median"]].between(0.9, 0.99).all()
    assert found["its estimate"] < 1.05 * batches.TRUTH["r.sigma"]


@pytest.mark.slow
@pytest.mark.parametrize("name", batches.NULLS)
def test_no_effect_is_seldom_found(name, tmp_path):
    assert 0.02 <= shares(batches, name, 400, tmp_path)["rejected"] <= 0.09


@pytest.mark.slow
@pytest.mark.parametrize("name", faults.DESIGNS)
def test_faults_are_found_and_true_models_pass(name, tmp_path):
    found, design = shares(faults, name, 200, tmp_path), faults.DESIGNS[name]
    if name == "bend":
        assert found["trend"] >= 0.9
    elif name.startswith("typo"):
        assert found["named"] >= 0.95
    elif name.startswith("outliers"):
        held = [quantity for quantity, _ in design.truth] + ["ratio"] * bool(design.ratio)
        assert found[held].min() >= 0.9 and found.get("0 detected", 0) <= 0.09
    else:
        assert found["cautions"] <= 0.1 and found["not reliable"] <= 0.02
