"""What a solve costs in calls and memory, above all from a start near the answer."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen

import rsqp
from rsqp import Status


@pytest.mark.parametrize("with_gradient", [False, True])
def test_a_restart_from_the_solution(with_gradient):
    a = np.linspace(-1, 2, 10)
    jac = (lambda x: 2 * (x - a)) if with_gradient else None
    r = rsqp.minimize(lambda x: (x - a) @ (x - a), a.clip(0, 1), jac=jac, bounds=[(0, 1)] * 10)
    assert r.success and r.nit <= 1 and r.nfev < 100
    np.testing.assert_allclose(r.x, a.clip(0, 1), atol=1e-8)


def test_a_start_where_the_jacobian_vanishes():
    t = np.random.default_rng(0).standard_normal(400)

    def calls(start):
        r = rsqp.minimize(
            lambda x: (x - t) @ (x - t) / 2 + np.sum(x**4) / 4,
            np.full(400, start),
            constraints={"type": "eq", "fun": lambda x: x @ x - 40},
        )
        assert r.success
        return r.nfev

    usual = np.median([calls(0.1 + 1e-12 * k) for k in range(5)])  # round-off moves each by a third
    assert calls(0.0) < 2 * usual < 50_000


def test_many_rows_do_not_fill_the_memory():
    A = np.random.default_rng(0).standard_normal((20_000, 4))
    rows = {"type": "ineq", "fun": lambda x: 1 - A @ x - 0.01 * (A @ x) ** 2}
    tracemalloc.start()
    r = rsqp.minimize(lambda x: (x - 1) @ (x - 1), np.zeros(4), constraints=rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert r.success and peak < 60e6


@pytest.mark.parametrize("most", [1, 7, 50])
def test_maxfev_caps_the_calls(most):
    calls = []
    r = rsqp.minimize(lambda x: calls.append(x) or rosen(x), np.zeros(5), maxfev=most)
    assert len(calls) == r.nfev == most
    assert r.status is Status.MAX_ITER and "maxfev" in r.message


def test_workers_take_the_differences_and_change_nothing():
    batches = []

    def mapper(function, points):
        batches.append(len(points))
        return map(function, points)

    alone = rsqp.minimize(rosen, np.zeros(5))
    with ThreadPoolExecutor(2) as pool:
        for workers in (mapper, pool.map, pool):
            r = scipy.optimize.minimize(
                rosen, np.zeros(5), method=rsqp.minimize, options={"workers": workers}
            )
            assert np.array_equal(r.x, alone.x) and r.niter == r.nit == alone.nit
    assert sum(batches) > alone.nfev / 2


@pytest.mark.parametrize("with_gradient", [False, True])
def test_a_rebalancing_loop_frees_the_weights_that_were_zero(with_gradient):
    """Each solve starts from the last, in which a barrier left about 1e-11 for 0."""
    rng, w = np.random.default_rng(0), np.full(8, 1 / 8)
    ordered = {"type": "ineq", "fun": lambda w: w[0] - w[1]}
    limits = {"constraints": [{"type": "eq", "fun": lambda w: w.sum() - 1}, ordered]}
    limits["bounds"] = [(0, 1)] * 8
    for returns in rng.standard_normal((8, 8)):
        jac = (lambda w, mu: 2 * w - mu) if with_gradient else None
        problem = {"fun": lambda w, mu: w @ w - mu @ w, "args": (returns,), "jac": jac, **limits}
        best = scipy.optimize.minimize(x0=w, method="SLSQP", tol=1e-14, **problem)
        r = rsqp.minimize(x0=w, **problem)
        assert r.success and r.fun == pytest.approx(best.fun, abs=1e-7)
        w = r.x
