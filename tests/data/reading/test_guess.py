"""`Data.guess` on sheets as labs keep them: the right reading, or a question that leads to it."""

import io

import numpy as np
import pandas as pd
import pytest
from data.sheets import xlsx

import nbrandparam as rp
from nbrandparam.data.guessing import guess_reading
from nbrandparam.data.reading.choices import Choices


def guess(text, **arguments):
    return rp.Data.guess(io.BytesIO(text.encode() if isinstance(text, str) else text), **arguments)


def shape(data):
    """Return the rows, the individuals that are followed, and the values of each condition."""
    followed = 0 if data.subjects is None else len(set(data.subjects))
    return len(data), followed, {k: len(set(v)) for k, v in data.conditions.items()}


def mice(first="Control", **columns):
    rows = [
        (f"m{m}", first if m + day == 0 else ["Control", "Drug"][m // 4], day, (9 + m) * 2**day)
        for m in range(8)
        for day in range(4)
    ]
    return pd.DataFrame(rows, columns=["Mouse", "Arm", "Day", "Volume"]).assign(**columns)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mice_wide.xlsx", (108, 16, {"Group": 2})),
        ("mice_cols.xlsx", (108, 16, {"Group": 2})),
        ("two_sheets.xlsx", (108, 16, {"Group": 2})),
        ("mice_by_day.csv", (32, 8, {"Arm": 2})),
        ("mice_by_day_two_labels.csv", (32, 8, {"arm": 2})),
        ("ear_tags.csv", (32, 8, {"Arm": 2})),
        ("numbered_animals.csv", (32, 8, {})),
        ("duplicates.csv", (144, 12, {"Group": 2})),
        ("batch_equals_group.csv", (72, 12, {"Group": 2, "Batch": 2})),
        ("theoph_units_row.csv", (132, 12, {"Wt": 11, "Dose": 10})),
        ("theoph_dose_first_row.csv", (132, 12, {"Wt": 11, "Dose": 10})),
        ("dose_column_events.csv", (18, 6, {})),
        ("kinds_by_obsid.csv", (12, 4, {})),
        ("unheaded_seconds.csv", (24, 6, {})),
        ("well_own_times.txt", (48, 12, {})),
        ("group_row.csv", (384, 96, {})),
        ("../list_then_grid.txt", (4, 2, {})),
        ("../messy/batches.csv", (150, 0, {"day": 3})),
        ("../../data/ChickWeight.csv", (578, 50, {"Diet": 4})),
        ("../../data/Orthodont.csv", (108, 27, {"Sex": 2})),
        ("../../outside/classics/CO2.csv", (84, 12, {"Type": 2, "Treatment": 2})),
        ("../../outside/prism/x_y_with_strike.pzfx", (15, 6, {"Data set": 3})),
    ],
)
def test_sheets_that_leave_no_doubt(shared, name, expected):
    assert shape(rp.Data.guess(shared(f"inputs/sheets/{name}"))) == expected


@pytest.mark.parametrize(
    ("name", "answer", "expected"),
    [
        ("calipers.tsv", "with V across", (18, 6)),
        ("observables.tsv", "only kinase", (4, 0)),
        ("two_compartments_dosed.csv", "1 is depot", (12, 4)),
        ("reads_side_by_side.csv", "Fluor", (24, 6)),
        ("../../data/ConfocalData.csv", "R against Day", (None, 0)),
    ],
)
def test_a_question_offers_the_right_answer(shared, name, answer, expected):
    path = shared(f"inputs/sheets/{name}")
    question = guess_reading(path, Choices())[1].questions[0]
    with pytest.raises(rp.InputError, match=question.text[:20]):
        rp.Data.guess(path)
    given = next(one.arguments for one in question.answers if answer in one.label)
    rows, followed, _ = shape(rp.Data.guess(path, **given))
    assert (expected[0] and rows, followed) == expected


def test_other_measurements_beside_the_times_are_no_covariates(shared):
    data = rp.Data.guess(shared("inputs/sheets/calipers.tsv"), outputs="V")
    assert list(data.conditions) == ["Grp", "column 2"]  # The second has the cages.


def test_a_plate_map_is_searched_to_its_last_column(shared):
    plate, wells = (shared(f"inputs/sheets/{name}.csv") for name in ("plate", "map_well_last"))
    data = rp.Data.guess(plate, lookup=wells, conditions="strain")
    assert dict(zip(data.subjects, data.conditions["strain"], strict=True))["C3"] == "ko"


@pytest.mark.parametrize("followed", [True, False])
def test_numbers_that_start_again_in_each_group_are_individuals_only_if_they_behave_so(followed):
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([["x", "z"], range(8), range(6)], names=["arm", "no", "day"])
    size = rng.normal(0, 1, 96) + followed * np.repeat(rng.normal(0, 2, 16), 6)
    assert shape(guess(pd.DataFrame({"size": size}, index).to_csv())) == (
        96,
        16 * followed,
        {"arm": 2},
    )


@pytest.mark.parametrize(
    ("first", "dropped", "question"),
    [
        ("control", [], "Is Arm a group"),
        ("", ["Mouse"], "Is Arm a group"),
        ("NA", ["Mouse"], "Is Arm a group"),
        ("Contorl", ["Mouse"], "Is 'Contorl' a group of its own in Arm"),
    ],
)
def test_a_slip_in_the_groups_is_asked_about(first, dropped, question):
    with pytest.raises(rp.InputError, match=question):
        guess(mice(first).drop(columns=dropped).to_csv(index=False))


@pytest.mark.parametrize("first", ["control", "Control.", "\uff23ontrol"])
def test_labels_that_look_alike_are_pointed_out(first):
    data = rp.Data(mice(first), "Day", "Volume", conditions=["Arm"])
    assert f"Check the column 'Arm': {first!r} and 'Control' are kept apart." in data.notes


def test_a_rounded_weight_is_a_covariate_but_a_dose_level_is_a_group():
    grams, level = np.repeat([20, 20, 20, 21, 21, 22, 19, 25], 4), np.repeat([0, 10] * 4, 4)
    reading = rp.Data.guess(mice(Grams=grams, Level=level)).reading
    assert "Group: 'Arm', 'Level'. Covariate: 'Grams'." in reading


def test_all_that_is_left_out_is_listed_and_saved(tmp_path):
    frame = mice(Remark="ok").astype({"Volume": object})
    frame.loc[5, "Volume"] = ""
    cells = [list(frame), *frame.values.tolist()]
    rp.save(guess(xlsx(cells, change=lambda book: book.create_sheet("Notes"))), tmp_path / "a.nbrp")
    reading = rp.load(tmp_path / "a.nbrp").reading
    assert all(part in reading for part in ("'Remark' (", "tables 'Notes'", "1 (no measurement)"))


def test_arguments_overrule_and_those_that_cannot_apply_are_refused():
    data = rp.Data.guess(mice(), subject=False, conditions=[], where={"Arm": "Drug"})
    assert shape(data) == (16, 0, {})
    for wrong in ({"conditions": "Nonsense"}, {"sheet": "a"}, {"group": "Arm"}, {"time": "Hour"}):
        with pytest.raises(rp.InputError):
            rp.Data.guess(mice(), **wrong)


def test_two_measurements_and_an_unused_interval_are_asked_about():
    with pytest.raises(
        rp.InputError, match=r"(?s)(?=.*Length against Day)(?=.*Volume against Day)"
    ):
        rp.Data.guess(mice(Length=lambda frame: frame["Volume"] ** (1 / 3)))
    with pytest.raises(rp.InputError, match="Tau looks like a dosing interval"):
        rp.Data.guess(mice(Dose=5, Tau=24))


@pytest.mark.parametrize("order", [("Length", "Width"), ("Width", "Length")])
def test_of_measurements_that_are_about_as_smooth_the_first_is_offered_first(order):
    table, rng = mice(), np.random.default_rng(0)
    size = table.pop("Volume")
    for name in order:
        table[name] = size * rng.lognormal(0, {"Length": 0.02, "Width": 0.04}[name], len(size))
    with pytest.raises(rp.InputError, match=rf"meant\?\s+{order[0]} against Day.*\s+{order[1]} "):
        guess(table.to_csv(index=False))


def test_dates_count_from_the_first_and_an_open_order_is_asked():
    wide = mice().pivot(index=["Mouse", "Arm"], columns="Day", values="Volume")
    text = wide.set_axis([f"V_2024-01-{d:02}" for d in (1, 3, 8, 15)], axis=1).to_csv()
    assert np.unique(guess(text).times).tolist() == [0, 2, 7, 14]
    dated = mice(Day=lambda frame: [f"0{day + 1}/02/2024" for day in frame["Day"]])
    with pytest.raises(rp.InputError, match="day or the month first"):
        rp.Data.guess(dated)
    assert rp.Data.guess(dated, date_format="%d/%m/%Y").times.max() == 3


def test_a_column_of_values_without_a_time_is_asked_about():
    wide = mice().pivot(index=["Mouse", "Arm"], columns="Day", values="Volume")
    text = wide.set_axis(["Baseline", "Day 1", "Day 2", "Day 3"], axis=1).to_csv()
    with pytest.raises(rp.InputError, match="Is Baseline another time"):
        guess(text)
    assert shape(guess(text, ignore=["Baseline"])) == (24, 8, {"Arm": 2})


def test_a_first_row_of_numbers_is_data():
    data = guess("0,1.1\n2,2.3\n4,3.9\n6,8.2\n8,17.5\n10,30.1\n")
    assert data.times.tolist() == [0, 2, 4, 6, 8, 10]


def test_in_a_long_file_the_individuals_are_still_found():
    rng, count = np.random.default_rng(0), 3000
    day, who = np.repeat(np.arange(4), count), np.tile(np.arange(count), 4)
    size = rng.lognormal(4, 0.3, count)[who] * np.exp(0.3 * day + rng.normal(0, 0.05, 4 * count))
    frame = pd.DataFrame(
        {"day": day, "code": who, "arm": np.where(who % 2, "a", "b"), "size": size}
    )
    assert shape(rp.Data.guess(frame)) == (4 * count, count, {"arm": 2})


def panel(scales, rates, count, seed=0):
    """Return some mice at five times, with a column for each heading of `scales`."""
    rng, days = np.random.default_rng(seed), np.tile([0, 2, 4, 6, 8], count)
    own = np.repeat(rng.lognormal(0, 0.2, count), 5)
    values = {
        name: scale * own * np.exp(rate * days) * rng.lognormal(0, 0.05, len(days))
        for (name, scale), rate in zip(scales.items(), rates, strict=True)
    }
    return pd.DataFrame({"Mouse": np.repeat(range(101, 101 + count), 5), "Day": days, **values})


@pytest.mark.parametrize(("count", "dropped"), [(8, []), (8, ["Mouse"]), (1, ["Mouse"])])
@pytest.mark.parametrize(
    ("scales", "rates"),
    [
        ({"CD4": 500, "CD8": 300}, [0.1, 0.25]),
        ({"OD450": 0.1, "OD600": 0.2}, [0.2, 0.2]),
        ({"CD4 count": 50, "CD8 count": 30, "IL6": 40, "IL10": 20}, [0.2, 0.3, 0.25, 0.2]),
    ],
)
def test_different_quantities_with_like_headings_are_not_pooled(scales, rates, count, dropped):
    frame = panel(scales, rates, count).drop(columns=dropped)
    answers = guess_reading(frame, Choices({}))[1].questions[0].answers
    first = next(iter(scales))
    (alone,) = (answer for answer in answers if answer.label == f"{first} against Day")
    assert sorted(rp.Data.guess(frame, **alone.arguments).values[:, 0]) == sorted(frame[first])
    (pooled,) = (answer for answer in answers if answer.label == "all hold the same quantity")
    assert len(rp.Data.guess(frame, **pooled.arguments)) == len(frame) * len(scales)


@pytest.mark.parametrize("seed", range(20))
def test_true_repeats_under_like_headings_need_no_question(seed):
    repeats = 2 + seed % 3
    frame = panel({f"Vol{i + 1}": 10 for i in range(repeats)}, [0.2] * repeats, 3 + seed, seed)
    assert shape(rp.Data.guess(frame)) == (len(frame) * repeats, 3 + seed, {})


@pytest.mark.parametrize("headings", ["M1 M2 M4", "M11 M12 M13", "Rat412 Rat417", "B2 C11 G7"])
def test_a_few_columns_that_count_or_tag_individuals_need_no_question(headings):
    scales = {heading: 10 + 3 * i for i, heading in enumerate(headings.split())}
    frame = panel(scales, [0.2] * len(scales), 1).drop(columns="Mouse")
    assert shape(rp.Data.guess(frame)) == (5 * len(scales), len(scales), {})


def test_six_traits_of_one_child_are_not_six_individuals():
    traits = {"weight (oz)": 90, "length (in)": 17, "head (in)": 12}
    traits |= {"weight (kg)": 26, "length (cm)": 44, "head (cm)": 31}
    with pytest.raises(rp.InputError, match=r"weight \(oz\) against Day"):
        rp.Data.guess(panel(traits, [0.1] * 6, 1).drop(columns="Mouse"))


def test_a_strain_with_an_unlike_name_is_asked_about_but_a_blank_is_not():
    strains = {"WT": 12, "mut1": 10, "mut2": 11, "mut3": 14, "Blank": 11}
    frame = panel(strains, [0.2] * 5, 1).drop(columns="Mouse")
    (question,) = guess_reading(frame, Choices({}))[1].questions
    assert "'WT' are like" in question.text and "Blank" not in question.text
    read = [shape(rp.Data.guess(frame, **answer.arguments))[:2] for answer in question.answers]
    assert read == [(20, 4), (15, 3)]


def test_wells_that_were_read_thrice_at_each_time_can_be_individuals():
    wells = panel({f"B{i}": 2 * i for i in range(2, 10)}, [0.2] * 8, 1).drop(columns="Mouse")
    frame = pd.concat([wells] * 3).sort_values("Day")
    answers = dict(guess_reading(frame, Choices({}))[1].questions[0].answers)
    assert shape(rp.Data.guess(frame, **answers["each column is one individual"])) == (120, 8, {})


@pytest.mark.parametrize("columns", [1, 2, 4])
def test_a_first_row_that_happens_to_rise_is_still_data(columns):
    rows = [[20 * i, *(0.01 * (j + 1) * 1.1**i for j in range(columns))] for i in range(40)]
    content = xlsx(rows, change=lambda book: book.create_sheet("Sheet2"))
    reading = guess_reading(io.BytesIO(content), Choices({}))[1]
    data = guess(content, **reading.questions[0].answers[0].arguments if reading.questions else {})
    assert sorted(set(data.times)) == [20 * i for i in range(40)]


@pytest.mark.parametrize("told", [{}, {"wide": "times"}])
def test_times_across_the_top_need_no_column_of_names(told):
    mice = panel({"Volume": 10}, [0.3], 8).pivot(index="Mouse", columns="Day", values="Volume")
    rows = [mice.columns.tolist(), *mice.to_numpy().tolist()]
    assert shape(guess(xlsx(rows), **told)) == (40, 8, {})


def test_a_group_may_head_the_column_of_times_too():
    lines = ["Enzyme A,,,Enzyme B,", "Time,,Test 2,Test 1,Test 2"]
    lines += [",".join(map(str, [t, *np.sqrt(t) * np.array([3, 4, 7, 8])])) for t in range(10)]
    data = guess("\n".join(lines), wide="replicates", time="Enzyme A")
    for group, expected in {"Enzyme A": [9, 12], "Enzyme B": [21, 24]}.items():
        last = data.values[(data.conditions["Group"] == group) & (data.times == 9), 0]
        assert sorted(last) == expected


def test_an_unlike_name_is_still_asked_about_once_the_layout_is_told():
    frame = panel({"WT": 12, "mut1": 10, "mut2": 11, "mut3": 14}, [0.2] * 4, 1)
    with pytest.raises(rp.InputError, match="'WT' are like"):
        rp.Data.guess(frame.drop(columns="Mouse"), wide="replicates")


@pytest.mark.parametrize("corner", [("Day", ""), ("", "Day")])
def test_quantities_under_the_headings_of_groups_are_not_pooled(corner):
    cells = panel({"a": 500, "b": 300, "c": 400, "d": 200}, [0.1, 0.25, 0.1, 0.3], 1)
    lines = [f"{corner[0]},Blood,,Spleen,", f"{corner[1]},CD4,CD8,CD4,CD8"]
    text = "\n".join([*lines, cells.drop(columns="Mouse").to_csv(index=False, header=False)])
    answers = dict(guess_reading(io.BytesIO(text.encode()), Choices({}))[1].questions[0].answers)
    data = guess(text, **answers["CD8 against Day"], subject=True)
    assert sorted(data.values[:, 0]) == pytest.approx(sorted([*cells["b"], *cells["d"]]))
