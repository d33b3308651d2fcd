import jax
import numpy as np
import pytest

import nbrandparam as rp
from nbrandparam import _runtime
from nbrandparam._compiler import Program
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.exact.reweighted import blocks
from nbrandparam.optimise import batching


class Enough(Exception):
    pass


def test_every_kernel_lowers_for_cuda_without_host_calls(monkeypatch):
    """Export each program as it is asked for. The slow ones need not also compile."""
    problem = rp.examples.nonlinear_two_pool()
    fit, exported, original = problem.fit(2), {}, Program.ready

    def ready(program, *args):
        kind = (program.label or "").split()[0].strip("(',")
        if kind not in exported:
            exported[kind] = jax.export.export(jax.jit(program.function), platforms=["cuda"])(*args)
        if kind in ("nuts", "adaptive-metropolis", "value"):
            raise Enough
        return original(program, *args)

    monkeypatch.setattr(Program, "ready", ready)
    for call in (problem.loglik, fit.sample, lambda: fit.sample("adaptive-metropolis")):
        with pytest.raises(Enough):
            call()
    assert {"value", "evaluation", "update", "nuts", "adaptive-metropolis"} <= set(exported)
    for program in exported.values():
        assert program.platforms == ("cuda",)
        assert "custom_call" not in program.mlir_module()


@pytest.mark.parametrize(("series", "kinds"), [(False, {"evaluation"}), (True, {"curves", "sum"})])
def test_the_exact_likelihood_lowers_for_cuda_without_host_calls(series, kinds, monkeypatch):
    model = rp.Model("x' = -k*x \n x(0) = A \n observe y = x + eps")
    population = {"A": rp.LogNormal(9, 0.2), "k": rp.LogNormal(0.3, 0.5), "eps": rp.Noise(1)}
    data = rp.simulate(model, population, [0, 1, 3], 5, series=series)
    objective, exported = (
        setup_of(rp.Problem(model, population, data, method="exact")).objective,
        {},
    )

    def ready(program, *args):
        kind = program.label.split()[0].strip("(',")
        exported[kind] = jax.export.export(jax.jit(program.function), platforms=["cuda"])(*args)

    monkeypatch.setattr(Program, "ready", ready)
    monkeypatch.setattr(blocks, "ahead", lambda work: work())
    objective.compile()
    assert set(exported) == kinds
    for program in exported.values():
        assert program.platforms == ("cuda",)
        assert "custom_call" not in program.mlir_module()


def test_batches_follow_the_device_and_the_memory_budget(logistic_fit, monkeypatch):
    problem = logistic_fit.problem
    given = setup_of(problem).objective
    on_cpu = np.prod(batching.plan_batches(given))
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    assert batching.plan_batches(given)[0] > 4 * on_cpu
    monkeypatch.setenv("NBRANDPARAM_MEMORY_MB", "0.001")
    assert batching.plan_batches(given) == (1, 1)
    assert problem.fit().loglik == pytest.approx(logistic_fit.loglik, abs=1e-8)


def test_a_gpu_without_64_bits_falls_back_to_the_cpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "metal")
    monkeypatch.setattr(_runtime, "_has_64_bits", lambda: False)
    _runtime.prepare.cache_clear()
    try:
        with pytest.warns(UserWarning, match="metal device has no 64-bit"):
            assert rp.device().startswith("CPU")
        assert jax.config.jax_default_device.platform == "cpu"
    finally:
        jax.config.update("jax_default_device", None)
