"""The search for covariates, on PsN's phenobarbital data and against a regression."""

import json

import numpy as np
import pandas as pd
import pytest
from common import LEVEL
from scipy import stats

import nbrandparam as rp

TRIED = ["WGT", "APGR", "CV1", "CV2", "CV3", "CVD1", "CVD2", "CVD3"]


def test_phenobarbital_has_weight_on_both_and_nothing_else(shared):
    path = shared("outside/covariates/pheno_ch.csv")
    expected = json.loads(shared("outside/covariates/expected.json").read_text())
    data = rp.Data.read(path, "TIME", {"y": "DV"}, "ID", conditions=TRIED, doses={"A": "AMT"})
    model = rp.Model("dA/dt = -CL/V*A \n A(0) = 0 \n observe y = A/V + eps")
    own = {"CL": rp.LogNormal(0.01, 0.3), "V": rp.LogNormal(1, 0.3), "eps": rp.Noise(2)}
    fit = rp.Problem(model, own, data).fit()
    assert fit.loglik == pytest.approx(expected["base"]["exact_loglik"], abs=0.1)
    found = fit.covariates(TRIED)
    assert found.selected == {"CL": ("WGT",), "V": ("WGT",)}
    assert len(found.table()) == 16
    lost = 1 - (found.fit.values["V.sigma"] / fit.values["V.sigma"]) ** 2
    assert found.table().loc[("V", "WGT"), "explained"] == pytest.approx(lost, abs=0.05)


def test_the_search_agrees_with_a_regression(tmp_path):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"t": 0.0, "Age": rng.normal(0, 1, 30), "Line": rng.choice(list("abc"), 30)}
    )
    rows["Twin"] = rows["Age"] + rng.normal(0, 0.5, 30)
    rows["y"] = 5 + rows["Age"] + rng.normal(0, 0.5, 30)
    data = rp.Data(rows, "t", "y", conditions=["Age", "Line", "Twin"])
    own = {"mu": rp.Normal(4, 1), "eps": rp.Noise(rp.Known(0))}
    found = rp.Problem(LEVEL, own, data, density="normal").fit().covariates(["Twin", "Line", "Age"])
    assert found.selected == {"mu": ("Age",)}
    row, line = found.table().loc["mu", "Age"], stats.linregress(rows["Age"], rows["y"])
    interval = stats.t.interval(0.95, 28, line.slope, line.stderr)
    assert (row["low"], row["high"]) == pytest.approx(interval, rel=2e-3)
    assert row["explained"] == pytest.approx(line.rvalue**2, rel=1e-3)
    assert row["adjusted p-value"] == pytest.approx(3 * line.pvalue, rel=0.02)
    rp.save(found, tmp_path / "found.nbrp")
    pd.testing.assert_frame_equal(rp.load(tmp_path / "found.nbrp").table(), found.table())
    with pytest.raises(rp.InputError, match="nothing to try"):
        found.fit.covariates("Age")
