"""What `analyse` makes of batches, factors and covariates."""

import math
import re

import numpy as np
import pandas as pd
import pytest

import nbrandparam as rp
from nbrandparam.analysis.roles import roles_of
from nbrandparam.data.names import log_base_of
from nbrandparam.storage.script import script


def mice(**columns):
    """Twelve mice at two times, with a value of each column for each mouse."""
    rows = pd.DataFrame(columns).assign(Mouse=range(12)).merge(pd.DataFrame({"t": [0, 1]}), "cross")
    return rp.Data(rows.assign(y=1.0), "t", "y", "Mouse", conditions=list(columns))


GROUP, SIXES = np.repeat(["control", "drug"], 6), np.tile(np.repeat([1, 2], 3), 2)


@pytest.mark.parametrize(
    ("columns", "levels", "factors", "said"),
    [
        ({"Cage": np.repeat(list("abcd"), 3)}, ["Cage"], ["Group"], ""),
        ({"Shelf": np.repeat(list("abcd"), 3)}, ["Shelf"], ["Group"], ""),
        ({"Experiment": SIXES}, ["Experiment"], ["Group"], ""),
        ({"Cage": SIXES}, ["Cage"], ["Group"], "numbered afresh in each group"),
        ({"Batch": np.repeat(["Mon", "Tue"], 6)}, [], ["Group"], "cannot be told apart"),
        ({"Diet": np.repeat(["a", "b"], 6)}, [], ["Group"], "cannot be told apart"),
        ({"Cage": np.arange(12)}, [], ["Group"], "has one individual"),
        (
            {"Plate": np.tile([1, 2], 6), "Day": np.tile([1, 1, 2, 2], 3)},
            ["Day", "Day:Plate"],
            ["Group"],
            "afresh",
        ),
        ({"Plate type": SIXES}, [], ["Group", "Plate type"], ""),
        ({"Weight": np.linspace(18, 25, 12)}, [], ["Group"], ""),
    ],
)
def test_each_condition_gets_its_role(columns, levels, factors, said):
    roles = roles_of(mice(Group=GROUP, **columns), (), None)
    assert (roles.levels, roles.factors) == (levels, factors)
    assert roles.covariates == [name for name in columns if name == "Weight"]
    assert said in " ".join(roles.notes + roles.cautions)
    assert bool(roles.notes + roles.cautions) == bool(said)


def test_named_levels_overrule_the_names():
    data = mice(Group=GROUP, Plate=SIXES)
    assert roles_of(data, (), []).factors == ["Group", "Plate"]
    assert roles_of(data, (), ["Group"]).levels == ["Group"]
    with pytest.raises(rp.InputError, match="not a value of Group"):
        rp.analyse(data, "linear", reference="placebo")


@pytest.mark.parametrize(
    ("heading", "base"),
    [("log10 CFU", 10), ("Log2(FC)", 2), ("ln size", math.e), ("log size", None), ("kiln", None)],
)
def test_a_heading_can_state_a_logarithms_base(heading, base):
    assert log_base_of(heading) == base


def test_a_cage_effect_is_no_treatment_effect(shared, tmp_path):
    path = shared("inputs/messy/cage_only.csv")
    data = rp.Data.read(path, "Day", "Volume", "Mouse", conditions=["Group", "Cage"])
    answer = rp.analyse(data, "exponential", reference="control")
    row = answer.differences.table().loc["r.median", "drug"]
    assert answer.differences.p_value > 0.1 and row["ratio low"] < 1 < row["ratio high"]
    assert "Cage was taken as a level" in answer.summary
    assert "from differences from one Cage to another" in answer.summary
    assert "how much one Cage differs from another, add more of them" in answer.summary
    assert "More individuals" not in answer.summary
    rp.save(answer, tmp_path / "cages.nbrp")
    back = rp.load(tmp_path / "cages.nbrp")
    assert "reference='control'" in script(back.fit.problem, {"analysis": back})


@pytest.mark.slow
def test_the_answer_for_co2_states_the_interaction(shared):
    path = shared("outside/classics/CO2.csv")
    data = rp.Data.read(path, "conc", "uptake", "Plant", conditions=["Type", "Treatment"])
    answer = rp.analyse(data, "logistic")
    assert re.search("The effect of (Type|Treatment) on uptake depended on", answer.summary)
    plateaus = answer.differences.curve([1000])["estimate"].droplevel("time")
    published = {"Quebec/nonchilled": 41.8, "Quebec/chilled": 38.8}
    published |= {"Mississippi/nonchilled": 31.3, "Mississippi/chilled": 17.4}
    assert plateaus.to_dict() == pytest.approx(published, rel=0.05)
