"""Runs vmapped chains in short chunks, so that they can be watched and cancelled."""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from nbrandparam._compiler import Program
from nbrandparam._errors import InputError, require_count, require_name, shown
from nbrandparam._frozen import FrozenDict, frozen
from nbrandparam._progress import Cancelled, Monitor
from nbrandparam._runtime import on_cpu, to_device
from nbrandparam._threads import side_by_side, threads
from nbrandparam.inference.fit.result import estimates, optimum_points
from nbrandparam.inference.sample import metropolis, nodes, nuts
from nbrandparam.inference.sample.result import ChainStarts, Posterior
from nbrandparam.inference.sample.target import Chart, log_posterior, make_chart
from nbrandparam.inference.setup import setup_of
from nbrandparam.likelihood.base import AnyDensity, Arranged
from nbrandparam.likelihood.objective import Objective
from nbrandparam.likelihood.programs import kept, labelled
from nbrandparam.likelihood.space import Space
from nbrandparam.optimise.cluster import current_cluster
from nbrandparam.optimise.jobs import Job, Optimum, Task
from nbrandparam.optimise.labels import relabel
from nbrandparam.optimise.lanes import Lanes
from nbrandparam.population.layout import Layout

if TYPE_CHECKING:
    from nbrandparam.inference.fit.result import Fit

METHODS: dict[str, ModuleType] = {"nuts": nuts, "adaptive-metropolis": metropolis}
ChainState: TypeAlias = nuts.State | metropolis.State
MOST_NUMBERS = 200_000_000
CHUNK_SECONDS, CLUSTER_SECONDS = 0.1, 1.0


@kept
def chain_program(
    likelihood: AnyDensity, layout: Layout, method: str
) -> Program[tuple[ChainState, Array]]:
    """Compile up to `CHUNK` steps of every chain, warm-up and sampling alike."""
    algorithm = METHODS[method]

    def run(
        state: ChainState,
        seed: Array,
        first: Array,
        count: Array,
        plan: Array,
        chart: Chart,
        data: Arranged,
    ) -> tuple[ChainState, Array]:
        density = log_posterior(likelihood, layout, chart, data)
        key = jax.random.wrap_key_data(seed, impl="threefry2x32")

        def body(i: Array, carry: tuple[ChainState, Array]) -> tuple[ChainState, Array]:
            state, record = carry
            # Keys follow the step's number, so chunk lengths do not change the draws.
            state, *flags = algorithm.step(
                jax.random.fold_in(key, first + i), state, density, plan[i]
            )
            facts = jnp.array([state.chain.logdensity, *flags], float)
            return state, record.at[i].set(jnp.append(state.chain.position, facts))

        record = jnp.zeros((algorithm.CHUNK, len(state.chain.position) + 3))
        return jax.lax.fori_loop(0, count, body, (state, record))

    chains = jax.vmap(run, (0, 0, None, None, None, None, None))
    return labelled(chains, likelihood.system, method, likelihood, layout)


@dataclass(frozen=True, eq=False)
class _Sampler:
    """What all chains share."""

    objective: Objective
    method: str
    chart: Chart


_End: TypeAlias = tuple[ChainState, Array]  # Of a chunk: the chains' states, and their draws.


def _advance(sampler: _Sampler, arguments: tuple[object, ...]) -> _End:
    objective = sampler.objective
    program = chain_program(objective.likelihood, objective.space.layout, sampler.method)
    return program(*arguments, sampler.chart, objective.data)


@kept
def _init_program(method: str) -> Program[ChainState]:
    return Program(jax.vmap(METHODS[method].init), f"start {method}")


def _evaluate(lanes: Lanes, points: np.ndarray, monitor: Monitor) -> list[Optimum]:
    results: list[Optimum] = []

    def task() -> Task[None]:
        results.extend((yield [Job(u, u, u) for u in points]))

    lanes.run([task()], monitor)
    if monitor.cancelled:
        raise Cancelled
    return results


def _prior_draws(space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    columns = []
    for q in (space.quantities[i] for i in space.free):
        kind, centre, width = q.prior
        forward, back = (np.log, np.exp) if kind.startswith("log") else (np.asarray, np.asarray)
        with np.errstate(divide="ignore"):  # A lognormal prior reaches down to 0.
            ends = forward([q.low, q.high])
        if kind.endswith("uniform"):
            columns.append(back(rng.uniform(ends[0], ends[1], count)))
        else:
            low, high = special.ndtr((ends - forward(centre)) / width)
            share = rng.uniform(low, high, count)
            columns.append(back((forward(centre) + width * special.ndtri(share)).clip(*ends)))
    return np.column_stack(columns)


def _checked_starts(space: Space, starts: object) -> ChainStarts:
    if isinstance(starts, str):
        return require_name(starts, ("fit", "prior"), "a way to start chains")
    if isinstance(starts, Sequence) and all(isinstance(values, Mapping) for values in starts):
        return [space.named(space.vector(values, bounded=True)) for values in starts]
    raise InputError(f"starts must be 'fit', 'prior' or a list of dicts, not {shown(starts)}.")


def _start_chains(
    fit: Fit,
    chart: Chart,
    lanes: Lanes,
    starts: ChainStarts,
    chains: int,
    seed: int,
    monitor: Monitor,
) -> tuple[np.ndarray, np.ndarray]:
    """Return positions at which the posterior is finite, and its log there."""
    space, rng = setup_of(fit.problem).space, np.random.default_rng(seed)
    modes = [estimates(fit), *map(space.natural, optimum_points(fit, within=3)[1:])]
    centres = chart.position(
        np.array([modes[i % len(modes)] for i in range(chains)])[:, space.free]
    )
    positions, heights = np.zeros_like(centres), np.full(chains, -np.inf)
    for attempt in range(1 if not isinstance(starts, str) else 200):
        if not isinstance(starts, str):
            z = chart.position(np.array([space.vector(v) for v in starts])[:, space.free])
        elif starts == "fit":
            z = centres + rng.standard_normal(centres.shape) * 0.8**attempt
        else:
            z = chart.position(_prior_draws(space, chains, rng))
        x, rest = chart.values(z, np)
        natural = chart.whole(x)
        found = _evaluate(lanes, space.coordinates(natural), monitor)
        for i in np.flatnonzero(heights == -np.inf):
            near = starts != "fit" or found[i].value > fit.loglik - 10 - 2 * len(space.free)
            if found[i].usable and space.possible(natural[i], 1e-3) and (near or attempt > 30):
                positions[i], heights[i] = z[i], found[i].value + rest[i]
        if (heights > -np.inf).all():
            return positions, heights
    raise InputError(
        f"Chain {heights.argmin()} has no start at which the likelihood is above 0. Use "
        "starts='fit', narrower bounds or priors, or density='normal'."
    )


def run_chains(
    fit: Fit,
    method: str,
    chains: int,
    draws: int | None,
    warmup: int | None,
    seed: int,
    starts: ChainStarts,
    monitor: Monitor,
    stand_in: Objective | None = None,
) -> Posterior:
    """Sample the posterior. If the fit's nodes fail in the warm-up, a `stand_in` starts again."""
    objective = stand_in or setup_of(fit.problem).objective
    space = objective.space
    algorithm = METHODS[require_name(method, METHODS, "a sampling method")]
    starts = _checked_starts(space, starts)
    chains = chains if isinstance(starts, str) else len(starts)
    chains, seed = require_count(chains, "chains", most=1024), require_count(seed, "seed", 0)
    draws = require_count(algorithm.DRAWS if draws is None else draws, "draws")
    warmup = require_count(algorithm.WARMUP if warmup is None else warmup, "warmup", 0)
    total, size = warmup + draws, len(space.free)
    if not size:
        raise InputError("Every value is known, so there is nothing to sample.")
    if chains * total * (size + 3) > MOST_NUMBERS:
        raise InputError(f"{chains} chains of {total:,} steps would not fit in memory. Use fewer.")

    monitor.update("Compiling", 0)
    lanes = Lanes(objective, ordered=False)
    u = space.coordinates(estimates(fit))
    # A job that may move, but is content at once, reports the information as well.
    found = lanes.solve([Job(u, space.lower, space.upper, 1.0, np.inf)], monitor)
    if not found:
        raise Cancelled
    chart = make_chart(space, found[0])
    if objective.local:
        _ = objective.data  # Gathered once, and not by each core.
    begun = _start_chains(fit, chart, lanes, starts, chains, seed, monitor)
    # Vmapped chains wait for the longest trajectory among them, so each core gets its own group.
    most = chains if lanes.costly and on_cpu() else threads()
    groups = np.arange(chains).reshape(max(n for n in range(1, most + 1) if chains % n == 0), -1)
    states = [_init_program(method)(*(array[group] for array in begun)) for group in groups]
    seeds = np.random.SeedSequence(seed).generate_state(2 * chains).reshape(chains, 2)
    plan = np.vstack([algorithm.schedule(warmup), np.zeros((draws + algorithm.CHUNK, 4), bool)])
    cluster = current_cluster()
    sampler = _Sampler(objective, method, chart if cluster else to_device(chart))
    record = np.empty((chains, total, size + 3))
    done, count, error = 0, 1, 0.0

    def witness(first: int) -> nodes.Witness:
        x = chart.values(record[:, first:done, :size], np)[0]
        return nodes.Witness(objective, chart.whole(x.reshape(-1, size)), monitor)

    def result(done: int) -> Posterior:
        tuning = done <= warmup
        kept = record[:, 0 if tuning else warmup : done]
        x, rest = chart.values(kept[..., :size], np)
        height = kept[..., size] - rest + chart.log_prior(x, np).sum(axis=-1)
        x = relabel(space, chart.whole(x).clip(space.low, space.high))[..., space.free]
        return Posterior(
            fit=nodes.with_doubt(fit, error),
            method=method,
            draws=FrozenDict((name, frozen(x[..., i])) for i, name in enumerate(space.names)),
            log_density=frozen(height),
            warmup=warmup,
            seed=seed,
            _diverged=frozen(kept[..., size + 1], bool),
            _starts=starts if isinstance(starts, str) else tuple(map(FrozenDict, starts)),
            _too_long=int(kept[..., size + 2].sum()),
            _stage="warm-up" if tuning else "sampling" if done < total else "complete",
        )

    def advance(calls: Sequence[tuple[_Sampler, tuple[object, ...]]]) -> list[_End]:
        if cluster:
            return cluster.map(_advance, calls)
        return side_by_side(lambda call: _advance(*call), calls)

    while done < total and not monitor.cancelled:
        count, began = min(count, (warmup if done < warmup else total) - done), time.perf_counter()
        flags = plan[done : done + algorithm.CHUNK]
        own = zip(states, groups, strict=True)
        calls = [(sampler, (state, seeds[group], done, count, flags)) for state, group in own]
        # The first call compiles, and there is nothing yet to keep.
        ends = advance(calls) if done else monitor.wait_for(functools.partial(advance, calls))
        states, chunks = map(list, zip(*ends, strict=True))
        record[:, done : done + count] = np.concatenate(chunks)[:, :count]
        done += count
        pace = (CLUSTER_SECONDS if cluster else CHUNK_SECONDS) / (time.perf_counter() - began)
        count = int(np.clip(count * min(pace, 4), 1, algorithm.CHUNK))
        label = "Warming up" if done < warmup else "Sampling"
        monitor.update(label, done / total, functools.partial(result, done))
        with contextlib.suppress(Cancelled):
            warmed = done == warmup and not stand_in
            if warmed and (better := nodes.better_than(objective, fit, witness(warmup // 2))):
                return run_chains(fit, method, chains, draws, warmup, seed, starts, monitor, better)
            error = witness(warmup).error_of(objective) if done == total else 0.0
    if not done:
        raise Cancelled
    return result(done)
