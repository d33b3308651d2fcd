"""No trial of a climb leaves the valid correlation matrices."""

import itertools

import numpy as np
import pytest

import nbrandparam as rp
from nbrandparam.likelihood.exact.reweighted.objective import Reweighted


def test_a_climb_slides_along_the_edge_of_the_valid_matrices(monkeypatch):
    # In truth one parameter is a product of the other two, so the best matrix is singular.
    text = "observe y = a + b*t + c*t^2 + eps"
    own = {name: rp.LogNormal(1, 0.4) for name in "abc"} | {"eps": rp.Noise(0.1)}
    truth = {name: given for name, given in own.items() if name != "c"}
    data = rp.simulate(rp.Model("c = a*b\n" + text), truth, [0, 0.5, 1, 2], 20, series=True)
    pairs = dict.fromkeys(itertools.combinations("abc", 2), 0.0)
    problem = rp.Problem(rp.Model(text), rp.Population(own, pairs), data)

    least, here = [], Reweighted.here

    def watched(objective, u):
        values = objective.space.named(objective.space.natural(u))
        matrix = np.eye(3)
        matrix[np.tril_indices(3, -1)] = [values[f"corr({a},{b})"] for a, b in pairs]
        least.append(np.linalg.eigvalsh(matrix)[0])
        return here(objective, u)

    monkeypatch.setattr(Reweighted, "here", watched)
    fit = problem.fit(4)
    assert 0 < min(least) < 0.01
    assert fit.converged
    assert problem.replace(method="exact").loglik(fit.values) == pytest.approx(fit.loglik, abs=0.1)
