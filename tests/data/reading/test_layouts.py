"""One experiment, in every layout and under any names, reads the same or asks."""

import io

import numpy as np
import pandas as pd
import pytest

import nbrandparam as rp

NAMES = {
    "who": ["Mouse", "ID", "Tag", "code", "lamb", "q1"],
    "arm": ["Group", "Treatment", "cohort", "what", "q2"],
    "time": ["Day", "Time (h)", "when", "q3"],
    "value": ["Volume", "y", "signal", "q4"],
}
LAYOUTS = ["long", "rows", "columns", "sheets"]


def experiment(rng):
    each, count = rng.integers(3, 9), rng.integers(4, 9)
    times = np.cumsum(np.append(0, rng.integers(1, 5, count - 1)))
    treated = np.repeat([0, 1], each)
    rate = rng.choice([-2, 2]) / times[-1] * (1 - 0.3 * treated) * rng.lognormal(0, 0.15, 2 * each)
    values = rng.lognormal(4, 0.3, (2 * each, 1)) * np.exp(rate[:, None] * times)
    labels = rng.choice(900, 2 * each, replace=False) + 100
    return pd.DataFrame(
        {
            "who": np.repeat(labels if rng.random() < 0.5 else [f"k{n}" for n in labels], count),
            "arm": np.repeat(np.array(["Vehicle", "Drug"])[treated], count),
            "time": np.tile(times, 2 * each),
            "value": (values * rng.lognormal(0, 0.05, values.shape)).round(2).ravel(),
        }
    )


def written(frame, layout, rng):
    names, file = {key: rng.choice(options) for key, options in NAMES.items()}, io.BytesIO()
    order = [names[key] for key in rng.permutation(list(frame))]
    long = frame.sample(frac=1, random_state=rng) if rng.random() < 0.3 else frame
    long = long.rename(columns=names)[order]
    if layout == "sheets":
        with pd.ExcelWriter(file) as book:
            for arm, rows in long.groupby(names["arm"]):
                rows.drop(columns=names["arm"]).to_excel(book, sheet_name=arm, index=False)
        return file
    if layout == "rows":
        labels = list(rng.permutation(["who", "arm"]))
        wide = frame.pivot(index=labels, columns="time", values="value").rename_axis(index=names)
        long = wide.add_prefix(rng.choice(["", "Day ", "d"])).reset_index()
    if layout == "columns":
        number = frame.groupby("arm")["who"].transform(lambda who: pd.factorize(who)[0] + 1)
        named = frame.assign(column=frame["arm"] + " " + number.astype(str))
        wide = named.pivot(index="time", columns="column", values="value").rename_axis(
            names["time"]
        )
        long = wide[rng.permutation(wide.columns)].reset_index()
    long.to_csv(file, index=False)
    return file


def curves(rows, who, arm, time, value):
    ordered = rows.sort_values(time).groupby(who)
    return sorted((*set(own[arm]), own[time].tolist(), own[value].tolist()) for _, own in ordered)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_reads_the_same_or_asks(layout):
    asked = 0
    for seed in range(25):
        rng = np.random.default_rng([LAYOUTS.index(layout), seed])
        frame = experiment(rng)
        try:
            data = rp.Data.guess(written(frame, layout, rng))
        except rp.InputError as error:
            assert "?" in str(error), seed
            asked += 1
            continue
        assert len(data.conditions) == 1, (seed, data.reading)
        found = curves(data.to_frame(), "subject", *data.conditions, "time", *data.outputs)
        assert found == curves(frame, "who", "arm", "time", "value"), (seed, data.reading)
    assert asked <= 25 / 4
