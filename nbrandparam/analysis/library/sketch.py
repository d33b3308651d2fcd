"""A small picture of a model's typical curve."""

from __future__ import annotations

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from nbrandparam._runtime import double_precision
from nbrandparam.model import Model
from nbrandparam.model.model import system_of


def _curve(model: Model, values: Mapping[str, float], times: np.ndarray) -> np.ndarray:
    """Solve roughly, without compiling: a gallery needs many curves, once each."""
    from scipy.integrate import solve_ivp

    system, usual = system_of(model), model.defaults | dict(values)
    with double_precision():
        p, x = (
            jnp.array([float(usual.get(name, 0)) for name in model.parameters]),
            np.zeros((0, len(times))),
        )
        if model.states:
            run = solve_ivp(
                lambda t, x: system.rate(t, x, p), times[[0, -1]], system.initial(p), t_eval=times
            )
            x = run.y
        return np.asarray(
            jax.vmap(system.observe, (0, 1, None))(jnp.asarray(times), jnp.asarray(x), p)
        )[:, 0]


def sketch(model: Model, values: Mapping[str, float], times: np.ndarray) -> str:
    """Return the first output at some values as SVG. Other parameters are 0, or their default."""
    y, x = _curve(model, values, times), 6 + 148 * (times - times[0]) / np.ptp(times)
    points = " ".join(f"{a:.1f},{74 - 68 * b / y.max():.1f}" for a, b in zip(x, y, strict=True))
    return (
        "<svg viewBox='0 0 160 80' width='120' fill='none' role='img' aria-label='a typical curve'>"
        f"<path d='M6 2V74H158' stroke='#8c8c8c'/>"
        f"<polyline points='{points}' stroke='#1f8ad1' stroke-width='2.5'/></svg>"
    )
