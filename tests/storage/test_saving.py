import dataclasses
import io
import json
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from collections.abc import Mapping
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from common import level_problem
from hypothesis import given
from hypothesis import strategies as st

import nbrandparam as rp
from nbrandparam.inference.setup import setup_of
from nbrandparam.model.model import model_options
from nbrandparam.storage import archive

VERSION_1 = Path(__file__).with_name("version1.nbrp")


def assert_identical(first, second):
    if isinstance(first, rp.Problem):
        assert_identical(
            *(
                [p.model, p.population, p.data, setup_of(p).options, p.truth, p.bounds]
                for p in (first, second)
            )
        )
    elif isinstance(first, rp.Model | rp.Population | rp.Data):
        assert repr(first) == repr(second)
        assert not isinstance(first, rp.Data) or first.to_frame().equals(second.to_frame())
    elif dataclasses.is_dataclass(first):
        assert type(first) is type(second)
        for field in dataclasses.fields(first):
            assert_identical(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, Mapping):
        assert_identical(list(first.items()), list(second.items()))
    elif isinstance(first, list | tuple):
        for pair in zip(first, second, strict=True):
            assert_identical(*pair)
    else:
        np.testing.assert_array_equal(first, second)


def round_trip(item, tmp_path, **options):
    rp.save(item, tmp_path / "ünï.nbrp")
    return rp.load(tmp_path / "ünï.nbrp", **options)


@pytest.mark.slow
def test_twelve_unicode_quantities_round_trip_and_go_on(tmp_path):
    model = rp.Model("observe größe = ζ + β*t + ω\nobserve 長さ = a + 速度*t + Z*t^2 + ε")
    population = {name: rp.Normal(i + 1, 0.3) for i, name in enumerate(["速度", "ζ", "a", "β"])}
    population |= {
        "ω": rp.Noise(0.2),
        "Z": 0.5,
        "ε": rp.Noise(rp.Estimate(0.2, (0, 3), rp.HalfNormal(1))),
    }
    population = rp.Population(population, {("ζ", "β"): 0.2})
    data = rp.simulate(model, population, [0, 1, 2, 4], 20, series=True)
    fit = rp.Problem(model, population, data).fit()
    assert len(fit.values) == 12
    assert list(fit.values) != sorted(fit.values)
    loaded = round_trip(fit, tmp_path)
    assert_identical(fit, loaded)
    assert_identical(fit.profile("β.sd"), loaded.profile("β.sd"))
    assert_identical(*(f.sample("adaptive-metropolis", draws=50, warmup=50) for f in (fit, loaded)))


def every_result():
    y = ["<3.5", *map(str, np.random.default_rng(0).normal(5, 1, 30).round(2))]
    problem = level_problem(y, 4, 1, truth={"mu": 5})
    fit = problem.fit(3)
    profiles = fit.profile(problem.names, derived={"cv": "eps.sd/mu"})
    return {
        "problem": problem,
        "fit": fit,
        "profiles": profiles,
        "profile": profiles["mu"],
        "posterior": fit.sample("adaptive-metropolis", draws=20, warmup=20),
        "prediction": fit.predict([0, 1]),
        "information": fit.information(),
        "variability": fit.variability(),
        "check": fit.check(n=500),
        "comparison": rp.compare({"only": fit}),
        "study": rp.study(problem.model, problem.population, {"times": [0], "n": 20}, 2),
    }


def test_every_kind_of_result_round_trips(tmp_path):
    results = every_result()
    loaded = round_trip(results, tmp_path)
    assert_identical(results, loaded)
    assert loaded["profiles"].fit is loaded["fit"]
    for name, result in results.items():
        assert repr(round_trip(result, tmp_path)) == repr(result), name


def test_a_file_of_version_1_opens_whole():
    saved = rp.load(VERSION_1)
    for name in every_result():
        assert len(saved[name].table()), name
        assert saved[name]._repr_html_()
        assert saved[name].plot() is not None
    fit = saved["fit"]
    assert fit.problem.loglik(fit.values) == pytest.approx(fit.loglik)
    assert fit.profile("mu")["mu"].interval == pytest.approx(saved["profile"].interval, rel=1e-4)
    assert (len(fit.problem.data), fit.problem.data.censoring.sum()) == (31, -1)
    rich = saved["rich"]
    assert rich.names == (
        *("eps.sd[line=A]", "eps.sd[line=B]", "k[0].median", "k[0].sigma", "k[1]"),
        "subpopulation[0].weight",
    )
    assert (rich.moments, model_options(rich.model)) == ("quadrature", {"rtol": 1e-6})
    assert rich.data.subjects.tolist() == ["m1", "m1", "m2"]
    assert rich.table().loc["k[1]", "prior"] == "normal(2, 1)"


def test_a_file_of_version_1_keeps_to_moment_matching():
    saved = rp.load(VERSION_1)
    assert {saved["problem"].method, saved["rich"].method, saved["fit"].method} == {"surrogate"}


def test_a_file_of_version_2_opens_whole():
    saved = rp.load(VERSION_1.with_name("version2.nbrp"))
    for name in [*every_result(), "individuals"]:
        assert len(saved[name].table()), name
        assert saved[name]._repr_html_()
    fit = saved["individuals"].fit
    assert (saved["problem"].method, fit.method) == ("auto", "exact")
    # Its nodes were placed otherwise, so today's agree with it as closely as it says of itself.
    assert "its own error is about 0.001 in the log-likelihood" in " ".join(repr(fit).split())
    assert fit.problem.loglik(fit.values) == pytest.approx(fit.loglik, abs=0.001)
    assert {profile.verdict for profile in fit.profile().values()} == {"identifiable"}
    assert np.isfinite(fit.sample("adaptive-metropolis", 2, 100, 100).log_density).all()
    assert "The exact likelihood was used, because" in " ".join(repr(fit).split())


def test_a_file_of_version_3_opens_whole():
    saved = rp.load(VERSION_1.with_name("version3.nbrp"))
    assert {*every_result(), "analysis", "batches", "joint", "covariates", "plan"} < set(saved)
    for name, result in saved.items():
        assert len(result.table()), name
        assert result._repr_html_()

    answer = saved["analysis"]
    assert answer.summary.startswith("Volume grew 46% more slowly in Drug than in PBS")
    assert answer.cautions[0].startswith("Row 23 (mouse m3, day 6)")
    assert "Batch: 'Cage'" in answer.fit.problem.data.reading
    assert list(answer.fit.population.levels) == ["Cage"]
    assert saved["covariates"].selected == {"k": ("WT",)}
    # These two have heavy tails, a level, counts, doses and an effect between them.
    for fit in (answer.fit, saved["covariates"].fit):
        assert fit.problem.loglik(fit.values) == pytest.approx(fit.loglik, abs=0.1)
    assert saved["identifiability"].combinations == ("b*c",)
    plan = saved["plan"]
    again = rp.plan(plan.model, plan.population, plan.design)
    assert dict(again.errors) == pytest.approx(dict(plan.errors), rel=0.05)
    assert saved["means"].table()["n"].tolist() == [5, 6]


def test_python_functions_are_passed_again(tmp_path):
    def model(factor, name="mu"):
        return rp.Model.from_function(
            lambda t, p: factor * jnp.exp(p[name]) + p["eps"], [name, "eps"], ["y"]
        )

    original = model(1)
    fit = level_problem([4.0, 5, 6, 8]).replace(model=original).fit(2)
    bare = round_trip(fit, tmp_path)
    assert repr(bare) == repr(fit)
    rp.report(bare, tmp_path / "report.html")
    assert "No plot" in (tmp_path / "report.html").read_text()
    with pytest.raises(rp.InputError, match=r"rp.load\(path, model=...\)"):
        bare.profile()
    assert_identical(round_trip(fit, tmp_path, model=original).profile(), fit.profile())
    with pytest.raises(rp.InputError, match="had the parameters 'mu', 'eps'"):
        round_trip(fit, tmp_path, model=model(1, "nu"))
    with pytest.raises(rp.InputError, match="Pass the functions that the file was made with"):
        round_trip(fit, tmp_path, model=model(2))


def rewritten(change=lambda manifest: None, members=()):
    """Return the version 1 file with its manifest or some members changed."""
    content = io.BytesIO()
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(content, "w") as new:
        manifest = json.loads(old.read("manifest.json"))
        change(manifest)
        parts = {name: old.read(name) for name in old.namelist()}
        for name, data in (parts | {"manifest.json": json.dumps(manifest)} | dict(members)).items():
            new.writestr(name, data)
    return content.getvalue()


def npy(array):
    np.save(content := io.BytesIO(), array, allow_pickle=True)
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: rewritten(lambda m: m.update(version=4)), "format version 4.*Upgrade"),
        (lambda: rewritten(lambda m: m["objects"].append({"type": "os.system"})), "damaged"),
        (
            lambda: rewritten(members={"arrays/0.npy": npy(np.array([{}], object))}),
            "array of type object",
        ),
        (lambda: pickle.dumps([1]), "not a file saved by nbrandparam"),
        (lambda: b"time,y\n0,1\n", "use rp.Data.read"),
        (lambda: b"", "truncated"),
    ],
)
def test_files_that_cannot_be_opened_say_why(content, message):
    with pytest.raises(rp.InputError, match=message):
        archive.read(io.BytesIO(content()), "file")


@given(st.floats(0, 1, exclude_max=True))
def test_a_file_cut_anywhere_is_called_truncated(share):
    content = VERSION_1.read_bytes()
    with pytest.raises(rp.InputError, match="truncated"):
        archive.read(io.BytesIO(content[: int(share * len(content))]), "file")


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")
def test_a_full_disk_or_a_kill_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "fit.nbrp"
    path.write_bytes(b"old")
    code = f"""
import os, resource, nbrandparam as rp
saved, room = rp.load({str(VERSION_1)!r}), resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, room[1]))
try:
    rp.save(saved, {str(path)!r})
except rp.InputError as error:
    print(error, os.listdir({str(tmp_path)!r}), flush=True)
resource.setrlimit(resource.RLIMIT_FSIZE, room)
os.fsync = lambda _: os.kill(os.getpid(), 9)
rp.save(saved, {str(path)!r})"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == -signal.SIGKILL
    assert "Nothing there was changed" in done.stdout
    assert done.stdout.strip().endswith("['fit.nbrp']")
    assert path.read_bytes() == b"old"
