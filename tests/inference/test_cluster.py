"""Starts, profiles and chains on a local Dask cluster that loses a worker."""

import os

import numpy as np
import pytest
from common import level_problem

import nbrandparam as rp
from nbrandparam._progress import Monitor

Y = np.random.default_rng(0).normal(5, 1, 40)


class Killer(Monitor):
    """Kills a worker at the second report of a partial result."""

    def __init__(self, client):
        super().__init__()
        self.client, self.seen = client, 0

    def update(self, label, done, partial=None):
        self.seen += partial is not None
        if partial and self.seen == 2:
            self.client.wait_for_workers(2)
            os.kill(next(iter(self.client.run(os.getpid).values())), 9)


def tasks_done(dask_scheduler):
    return sum(sum(p.state_counts.values()) for p in dask_scheduler.task_prefixes.values())


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_changes_no_number_even_if_it_loses_a_worker():
    distributed = pytest.importorskip("distributed")
    problem, draws = (
        level_problem(Y),
        {"method": "adaptive-metropolis", "draws": 300, "warmup": 100},
    )
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        killers = Killer(client), Killer(client)
        fit = problem.fit(client=client, progress=killers[0])
        used = [client.run_on_scheduler(tasks_done)]
        profiles = fit.profile(client=client)
        used.append(client.run_on_scheduler(tasks_done))
        posterior = fit.sample(**draws, client=client, progress=killers[1])
    assert min(killer.seen for killer in killers) > 2
    assert 0 < used[0] < used[1]
    here = problem.fit()
    assert fit.starts.equals(here.starts)
    assert profiles.table().equals(here.profile().table())
    np.testing.assert_array_equal(posterior.draws["mu"], here.sample(**draws).draws["mu"])


def test_anything_else_is_no_client():
    with pytest.raises(rp.InputError, match="client must be"):
        level_problem(Y).fit(client="localhost")
