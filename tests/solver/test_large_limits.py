"""Large problems with limits, with Hessians and without."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, minimize, rosen, rosen_der

import rsqp
from rsqp import Status


def second_differences(n):
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)).tocsr()


@pytest.mark.parametrize("with_hessian", [True, False])
def test_a_convex_fit_on_a_fine_grid(with_hessian):
    """The nearest convex function to a concave one is a line, and GGᵀ is singular to 1e-11."""
    n = 2000
    t = np.linspace(0, 1, n)
    data = np.sin(t)
    r = rsqp.minimize(
        lambda x: (x - data) @ (x - data) / 2,
        np.zeros(n),
        jac=lambda x: x - data,
        hess=(lambda x: sp.eye_array(n)) if with_hessian else None,
        constraints=LinearConstraint(second_differences(n), 0, np.inf),
        tol=1e-6,
    )
    assert r.success and r.nit < 80 and r.inner == "sparse direct"
    np.testing.assert_allclose(r.x, np.polyval(np.polyfit(t, data, 1), t), atol=1e-4)


def test_inconsistent_linear_equations_are_soon_called_so():
    A = np.vstack((np.eye(200), np.zeros((200, 200)))) - 2 / 400
    r = rsqp.minimize(
        lambda x: 0.0, np.ones(200), jac=np.zeros_like, constraints=LinearConstraint(A, 1, 1)
    )
    assert r.status is Status.INFEASIBLE and r.inner_steps < 100
    np.testing.assert_allclose(r.x, np.linalg.lstsq(A, np.ones(400))[0], atol=1e-4)


def obstacle(n):
    """A string under a load, above a floor."""

    def energy(x):
        slopes = np.diff(x, prepend=0, append=0)
        return n * slopes @ slopes / 2 + x.sum() / n, -n * np.diff(slopes) + 1 / n

    return {"fun": energy, "x0": np.zeros(n), "jac": True, "bounds": Bounds(-0.05, np.inf)}


def test_bounds_alone_and_no_hessian_cost_about_as_much_as_l_bfgs_b():
    problem = obstacle(400)
    theirs = minimize(**problem, method="L-BFGS-B", options={"ftol": 0, "gtol": 1e-7})
    r = rsqp.minimize(**problem, tol=1e-5)
    assert r.success and r.history["kind"][0] == "projection" and r.nfev < 2 * theirs.nfev
    assert r.fun == pytest.approx(theirs.fun, rel=1e-6) and r.active_bounds[200]


def test_the_projection_phase_never_calls_on_a_bound_and_keeps_the_limits():
    target = np.linspace(-1, 1, 400)

    def f(x):
        assert x.min() > 0
        return x @ np.log(x) - target @ x, np.log(x) + 1 - target

    problem = {"fun": f, "x0": np.full(400, 5.0), "jac": True, "bounds": Bounds(0, np.inf)}
    r = rsqp.minimize(**problem)
    assert r.success
    np.testing.assert_allclose(r.x, np.exp(target - 1), rtol=1e-6)
    assert rsqp.minimize(**problem, maxfev=5).nfev == 5


def valley(n, start):
    return {"fun": rosen, "x0": np.full(n, start), "jac": rosen_der}


@pytest.mark.parametrize("ending", ["maxfev", "max_time", "Ctrl-C"])
def test_the_projection_phase_keeps_its_progress_when_cut_short(ending, monkeypatch):
    values, clock = [], [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def f(x):
        if ending == "Ctrl-C" and len(values) == 40:
            raise KeyboardInterrupt
        clock[0] += 1
        values.append(rosen(x))
        return values[-1]

    limit = {} if ending == "Ctrl-C" else {ending: 40}
    r = rsqp.minimize(**valley(1000, -1.2) | {"fun": f}, bounds=Bounds(-2, 2), **limit)
    assert not r.success and r.fun == rosen(r.x) <= min(values[:-3]) < values[0] / 100


@pytest.mark.parametrize("n, calls", [(300, 100), (301, 100), (2000, 500)])
def test_a_slope_in_many_variables_is_soon_called_unbounded(n, calls):
    r = rsqp.minimize(lambda x: -x.sum(), np.zeros(n), jac=lambda x: -np.ones(n))
    assert r.status is Status.UNBOUNDED and r.nfev < calls


def test_poles_beside_the_bounds_are_left_to_the_barrier():
    t = np.linspace(-1, 2, 301)
    r = rsqp.minimize(
        lambda x: np.sum(x * np.log(x) + (1 - x) * np.log(1 - x) + 10 * t * x),
        np.full(301, 0.5),
        jac=lambda x: np.log(x / (1 - x)) + 10 * t,
        bounds=Bounds(0, 1),
    )
    assert r.success and r.nfev < 2500
    np.testing.assert_allclose(r.x, 1 / (1 + np.exp(10 * t)), atol=1e-6)


def test_a_given_maxiter_and_the_callback_count_single_projected_steps():
    seen = []
    r = rsqp.minimize(**valley(400, 0.0), maxiter=5, callback=seen.append)
    assert r.status is Status.MAX_ITER and r.nit == len(seen) == 5 and r.nfev < 15
    r = rsqp.minimize(**valley(400, 0.0), callback=seen.append)
    assert r.success and 1000 < r.nit == len(seen) - 5 and r.x == pytest.approx(1)
