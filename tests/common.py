"""Models and helpers that several test files use. Sharing a model shares its compilation."""

import numpy as np
import pandas as pd

import nbrandparam as rp
from nbrandparam._progress import Monitor
from nbrandparam.widgets.parts.upload import File

SPHEROID = {
    "ode": "dr/dt = lambda/3 * r * (1 - r/R)\nr(3) = r0\nobserve radius = r + eps",
    "closed": "observe radius = R / (1 + (R/r0 - 1) * exp(-lambda/3 * (t - 3))) + eps",
}
LEVEL = rp.Model("observe y = mu + eps")
LINE = rp.Model("observe y = a + b*t + eps")


def spheroid_population(means=(1, 1, 1), spreads=1, unit=1):
    return rp.Population(
        {
            "r0": rp.Normal(180 * means[0] * unit, 5 * spreads * unit),
            "lambda": rp.Normal(0.6 * means[1], 0.05 * spreads),
            "R": rp.Normal(350 * means[2] * unit, 15 * spreads * unit),
            "eps": rp.Noise(4 * spreads * unit),
        }
    )


def sample_data(y, times=0.0, **options):
    return rp.Data({"t": np.broadcast_to(times, len(y)), "y": y}, time="t", outputs="y", **options)


def level_problem(y, mu=1.0, sd=1.0, **options):
    return rp.Problem(LEVEL, {"mu": mu, "eps": rp.Noise(sd)}, sample_data(y), **options)


def assert_intervals(found, expected, share=0.01):
    """Compare within a share of each interval's width; by default the reference's stated 1%."""
    for name, (low, high) in expected.items():
        np.testing.assert_allclose(
            found[name], (low, high), rtol=0, atol=share * (high - low), err_msg=name
        )


class StopAfter(Monitor):
    """Cancels at the n-th update that has a partial result."""

    def __init__(self, count):
        super().__init__()
        self.left = count

    def update(self, label, done, partial=None):
        self.left -= partial is not None
        if self.left <= 0:
            self.cancel.set()


def upload(bench, content, tab="data", name="a.csv"):
    content = content.encode() if isinstance(content, str) else content
    enter(bench, bench.panel(tab).files.upload, File(content, name))


def click(bench, button):
    assert not button.disabled
    button.click()
    assert bench.wait(300)


def enter(bench, control, value):
    control.value = value
    assert bench.wait(300)


def mice_sheet(groups=True, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for mouse in range(10):
        rate = (0.2, 0.1)[groups and mouse >= 5] * np.exp(0.1 * rng.normal())
        start = 100 * np.exp(0.2 * rng.normal())
        for day in (0, 4, 8, 12):
            size = start * np.exp(rate * day) * (1 + 0.05 * rng.normal())
            rows.append((f"m{mouse}", ("PBS", "Drug")[mouse >= 5], day, round(size, 1)))
    frame = pd.DataFrame(rows, columns=["Mouse", "Group", "Day", "Size"])
    return (frame if groups else frame.drop(columns="Group")).to_csv(index=False)
