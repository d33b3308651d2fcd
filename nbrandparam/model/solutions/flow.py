"""Carries the states from one stop to the next.

Each leg runs on a clock from 0 to 1, with the rate multiplied by the leg's length. Derivatives in
a time that depends on parameters are then ordinary sensitivities, to any order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from nbrandparam.model.derivatives.jets import Jet, Jets
from nbrandparam.model.steppers.stepping import Leg, Stepper, typical_sizes
from nbrandparam.model.system import System

STEPS_PER_STOP = 50  # Allowed beyond max_steps, since the solver starts afresh at each.


class Progress(NamedTuple):
    """How far one individual has come."""

    now: Float[Array, " rows"]
    x: Jet
    inflow: Jet  # From infusions,
    running: Float[Array, " states"]  # of which there are so many.
    holds: Bool[Array, " switches"]
    covariates: Float[Array, " varying"]
    peak: Float[Array, " states"]  # The largest size so far.
    step: Array  # To try next.
    steps: Array  # That are left.


@dataclass(frozen=True)
class Flow:
    """One individual's model, with the means to solve it."""

    system: System
    jets: Jets
    stepper: Stepper
    span: Array

    @property
    def longest(self) -> Array:
        """The longest step."""
        settings = self.system.settings
        return jnp.asarray(settings.max_step or self.span / (100 if self.system.forced else 4))

    def rate(self, at: Progress, t: Array, x: Array, p: Array) -> Array:
        """Return dx/dt without infusions, under the switches and covariates in force."""
        return self.system.rate(t, x, self.system.under(p, at.covariates), at.holds)

    def advance(
        self, at: Progress, length: Float[Array, " rows"], moving: Array | None = None
    ) -> Progress:
        """Go on for a time. If only some states are `moving`, the clock stands still too."""
        system, p = self.system, self.jets.p

        def rate(s: Array, x: Array, held: Array, p: Array) -> Array:
            own = self.rate(at, held[0] + s * held[1] if moving is None else held[0], x, p)
            own = own + held[2:] if system.form.infusions else own
            return held[1] * (own if moving is None else own * moving)

        held = jnp.stack([at.now, length], axis=1)
        held = jnp.hstack([held, at.inflow]) if system.form.infusions else held
        peak = jnp.maximum(at.peak, jnp.abs(at.x[0]))
        size = jnp.abs(length[0]) + 1e-300
        # A leg of no length still moves the derivatives, if a parameter would lengthen it.
        idle = (length == 0).all() | ~jnp.isfinite(at.x[0].sum() + length[0])
        leg = Leg(
            rate,
            held,
            jnp.zeros(()),
            jnp.where(idle, 0.0, jnp.ones(1)),
            typical_sizes(peak, rate(jnp.zeros(()), at.x[0], held[0], p)),
            jnp.minimum(at.step / size, 1.0),
            jnp.minimum(self.longest / size, 10.0) if moving is None else jnp.asarray(10.0),
            at.steps + STEPS_PER_STOP,
            system.forced and moving is None,
        )
        run = self.stepper(self.jets, at.x, leg, system.settings)
        # One short leg says nothing against longer steps.
        step = jnp.maximum(run.following * size, jnp.where(run.steps <= 1, at.step, 0.0))
        return at._replace(
            now=at.now + length if moving is None else at.now,
            x=jnp.where(jnp.isnan(length[0]), jnp.nan, run.y[0]),
            peak=peak,
            step=jnp.minimum(step, self.longest) if moving is None else step,
            steps=leg.steps - run.steps,
        )
