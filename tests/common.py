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


def structural_model(case):
    """Write one of the published identifiability cases, whose initial states are unknown."""
    lines = [f"d{x}/dt = {rate}\n{x}(0) = {x}_0" for x, rate in case["odes"].items()]
    lines += [f"observe out_{y} = {formula}" for y, formula in case["outputs"].items()]
    return rp.Model("\n".join(lines))


def warfarin_design():
    """Return the example of Nyberg et al. (2015)."""
    model = rp.Model("observe y = 70*KA/(V*KA - CL)*(exp(-CL/V*t) - exp(-KA*t))*(1 + eps)")
    values = {"CL": (0.15, 0.07), "V": (8, 0.02), "KA": (1, 0.6)}
    population = {
        k: rp.LogNormal(median, variance**0.5) for k, (median, variance) in values.items()
    }
    design = {"times": [0.5, 1, 2, 6, 24, 36, 72, 120], "n": 32, "series": True}
    return model, population | {"eps": rp.Noise(0.1)}, design


def repeated_doses_design():
    """Return the example of PopED's introduction."""
    model = rp.Model("""
        dA/dt = -KA*A
        dC/dt = KA*A - CL/V*C
        A(0) = 0
        C(0) = 0
        bioavailability(A) = 0.9
        observe y = C/V*(1 + eps1) + eps2
    """)
    population = {"V": rp.LogNormal(72.8, 0.3), "KA": rp.LogNormal(0.25, 0.3)}
    population |= {"CL": rp.LogNormal(3.75, 0.25), "eps1": rp.Noise(0.2)}
    population["eps2"] = rp.Noise(rp.Known(5e-6**0.5))
    design = {"times": [1, 2, 8, 240, 245], "n": 20, "series": True, "conditions": {"mg": [20, 40]}}
    design["doses"] = {"A": {"time": 0, "amount": "mg", "interval": 24, "additional": 11}}
    return model, population, design
