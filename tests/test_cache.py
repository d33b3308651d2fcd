"""The disk cache may save time, but must never change a number."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import nbrandparam as rp
from nbrandparam import _cache
from nbrandparam._compiler import Program


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NBRANDPARAM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "programs"


def run(label, traces):
    def double(x):
        traces.append(label)
        return 2 * x

    assert Program(double, label)(np.ones(3)).tolist() == [2, 2, 2]


def test_the_disk_cache_spares_tracing_and_heals_when_damaged(cache):
    traces = []
    run("a", traces)
    run("a", traces)
    assert traces == ["a"]
    (entry,) = cache.iterdir()
    for damage in (b"", entry.read_bytes()[:-9], entry.read_bytes()[:-9] + b"123456789"):
        entry.write_bytes(damage)
        run("a", traces)
        run("a", traces)
    assert traces == ["a"] * 4


@pytest.mark.parametrize("missing", ["the module", "serialize", "deserialize_and_load"])
def test_the_cache_turns_itself_off_without_jaxs_experimental_calls(missing, cache, monkeypatch):
    module = importlib.import_module("jax.experimental.serialize_executable")
    if missing == "the module":
        monkeypatch.setitem(sys.modules, module.__name__, None)
    else:
        monkeypatch.delattr(module, missing)
    traces = []
    run("a", traces)
    run("a", traces)
    assert traces == ["a", "a"]
    assert not cache.exists()


def test_the_disk_cache_is_bounded(cache, monkeypatch):
    run("first", [])
    size = next(cache.iterdir()).stat().st_size
    monkeypatch.setenv("NBRANDPARAM_CACHE_MB", str(2.5 * size / 1e6))
    for label in "abcd":
        run(label, [])
    assert len(list(cache.iterdir())) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(cache):
    cache.parent.write_text("a file where the folder should be")
    traces = []
    run("a", traces)
    run("a", traces)
    assert traces == ["a", "a"]


def test_the_users_own_cache_is_respected_and_the_engine_loads_no_display_library(tmp_path):
    code = """
import sys, jax, nbrandparam as rp
repr(rp.propagate(rp.Model("observe y = k"), {"k": rp.Normal(1, 1)}, 0))
print(jax.config.jax_compilation_cache_dir, {"bokeh", "ipywidgets"} & set(sys.modules))"""
    env = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "mine"),
        "NBRANDPARAM_CACHE": str(tmp_path / "ours"),
    }
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | env, text=True)
    assert output.strip() == f"{tmp_path / 'mine'} set()"
    assert not (tmp_path / "ours").exists()


def python(code, cache, *arguments, path=None):
    """Run code in a new process, which starts in an empty folder."""
    env = os.environ | {"NBRANDPARAM_CACHE": str(cache.parent)}
    env |= {"PYTHONPATH": str(path)} if path else {}
    command = [sys.executable, "-B", "-c", code, *map(str, arguments)]
    return subprocess.check_output(command, env=env, text=True, cwd=cache.parents[1]).strip()


def test_a_function_with_other_constants_gets_its_own_program(cache):
    code = """
import sys, jax.numpy as jnp, numpy as np, nbrandparam as rp
ts, dose = np.linspace(0, 10, 300), np.full(300, float(sys.argv[1]))
model = rp.Model.from_function(lambda t, p: p["k"] * jnp.interp(t, ts, dose), ["k"], ["y"])
print(rp.propagate(model, {"k": rp.Normal(3, 1)}, 5).mean[0, 0])"""
    assert [python(code, cache, dose) for dose in (1, 2)] == ["3.0", "6.0"]
    assert not cache.exists()


MEAN = """
model = rp.Model("observe y = exp(k)")
print(rp.propagate(model, {"k": rp.Normal(0, 1)}, 0).mean[0, 0])"""


@pytest.mark.parametrize("module", ["likelihood/surrogate/taylor.py", "model/steppers/solve.py"])
@pytest.mark.slow
def test_an_upgrade_under_a_live_process_poisons_neither_version(module, cache, tmp_path):
    """One of the modules is loaded with the package, and the other only when it is needed."""
    old, changed = tmp_path / "site", tmp_path / "site" / "nbrandparam" / module
    shutil.copytree(Path(rp.__file__).parent, old / "nbrandparam")
    if "taylor" in module:
        code, change, expected = MEAN, ("f + shift,", "f + 2 * shift,"), ("1.5", "2.0")
    else:
        code = MEAN.replace("observe y = exp(k)", "x' = 0*x^2 \\n x(0) = 1 + k \\n observe y = x")
        change, expected = ("y0 = y0 / unit", "y0 = 2 * y0 / unit"), ("1.0", "2.0")
    before = changed.read_text()
    assert change[0] in before
    (tmp_path / "new.py").write_text(before.replace(*change))
    start = "import shutil, nbrandparam as rp\n"
    python(f"{start}shutil.copy('new.py', {str(changed)!r}){code}", cache, path=old)
    assert python(start + code, cache, path=old) == expected[1]
    changed.write_text(before)
    assert python(start + code, cache, path=old) == expected[0]
    assert len(list(cache.iterdir())) == 2


def test_results_stay_64_bit_when_jax_is_switched_to_32(cache):
    code = """
import sys, jax, nbrandparam as rp
jax.config.update("jax_enable_x64", sys.argv[1] == "on")
data = rp.Data({"t": [0, 0, 0], "y": [1e6 + 1.01, 1e6 + 2.01, 1e6 + 6.01]}, "t", "y")
problem = rp.Problem(rp.Model("observe y = 1e6 + mu + eps"), {"mu": 1, "eps": rp.Noise(1)}, data)
fit = problem.fit(2)
print(problem.loglik(), fit.values["mu"], fit.predict([0]).mean[0, 0] - 1e6)"""
    expected = [stats.norm.logpdf([1.01, 2.01, 6.01], 1).sum(), 3.01, 3.01]
    for setting in ("off", "on"):
        found = [float(word) for word in python(code, cache, setting).split()]
        assert found == pytest.approx(expected, abs=1e-4)


def test_programs_are_not_shared_between_machines_or_settings(cache, monkeypatch):
    traces = []
    run("a", traces)
    with jax.default_matmul_precision("bfloat16"):
        run("a", traces)
    monkeypatch.setattr(_cache, "_machine", lambda: "another processor")
    run("a", traces)
    assert traces == ["a"] * 3
