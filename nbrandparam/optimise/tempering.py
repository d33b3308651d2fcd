"""Brings a job to where its objective has a value, by way of milder forms of that objective."""

from __future__ import annotations

import numpy as np

from nbrandparam.optimise import lane_state
from nbrandparam.optimise.jobs import Job, Optimum, Task

TEMPERS = (0.0, 0.3, 0.6, 0.8, 0.9, 0.96)


def tempered(jobs: list[Job], easing: np.ndarray | None) -> Task[list[Optimum]]:
    """Run jobs. One that starts without a value climbs each milder form, and tries again.

    See `Objective.easing`; without it there are no milder forms.
    """
    results = list((yield jobs)) if jobs else []
    if easing is None:
        return results
    lost = {
        i: job.u
        for i, job in enumerate(jobs)
        if job.temper and results[i].status == lane_state.INFEASIBLE
    }

    def again(temper: float, factor: np.ndarray | float) -> Task[dict[int, Optimum]]:
        found = yield [
            jobs[i].restarted(u * factor, temper, jobs[i].trail) for i, u in lost.items()
        ]
        return dict(zip(lost, found, strict=True))

    for temper in TEMPERS:
        if lost:
            milder = yield from again(temper, 1)
            lost = {i: result.u for i, result in milder.items() if result.usable}
        for factor in (1, easing):
            for i, result in (yield from again(1.0, factor)).items() if lost else ():
                results[i] = result
            lost = {i: u for i, u in lost.items() if results[i].status == lane_state.INFEASIBLE}
    return results
