"""The verdict on a run's last point."""

import math
import time

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der, rosen_hess

import rsqp
from rsqp import Status


def test_a_finite_box_is_never_unbounded():
    r = rsqp.minimize(lambda x: -np.exp(x[0]), [1.0], bounds=[(0, 60)])
    assert r.success and r.x[0] == pytest.approx(60)


@pytest.mark.parametrize("slope", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_any_slope_is_unbounded(slope, start):
    assert rsqp.minimize(lambda x: -slope * x[0], [start]).status is Status.UNBOUNDED


def test_a_limit_reached_in_small_units_is_no_success():
    given = {"jac": lambda x: 1e-12 * rosen_der(x), "hess": lambda x: 1e-12 * rosen_hess(x)}
    r = rsqp.minimize(lambda x: 1e-12 * rosen(x), [-1.2, 1], **given, maxiter=2)
    assert r.status is Status.MAX_ITER
    r = rsqp.minimize(lambda x: 1e-12 * rosen(x), [-1.2, 1], **given)
    assert r.success and r.x == pytest.approx([1, 1])


def test_a_saddle_that_the_inertia_shows():
    d, x0, fourth = np.logspace(-2, 1, 100), np.ones(100), np.arange(100) == 51
    d[51], x0[51] = -0.01, 0
    r = rsqp.minimize(
        lambda x: d @ x**2 / 2 + x[51] ** 4 / 4,
        x0,
        jac=lambda x: d * x + fourth * x**3,
        hess=lambda x: np.diag(d + 3 * fourth * x**2),
        constraints=LinearConstraint(np.eye(100)[0] - np.eye(100)[1], 0, 0),
    )
    assert r.success and r.fun == pytest.approx(-2.5e-5)


@pytest.mark.parametrize("start", [(0.5, 0.5), (0, 0), (0.9, 0.1)])
def test_a_norm_that_reaches_zero(start):
    r = rsqp.minimize(lambda x: np.linalg.norm(x - [0.3, 0.6]), start, bounds=[(0, 1)] * 2)
    assert r.x == pytest.approx([0.3, 0.6], abs=1e-6) and r.nfev < 200
    assert r.success or "square" in r.message


def test_a_start_that_is_infinite_only_after_the_push_from_the_bounds():
    def repulsion(x):
        return 1 / abs(x[0] - x[1])

    r = rsqp.minimize(repulsion, [0.001, 0.002], bounds=[(0, 1)] * 2)
    assert r.success and r.fun == pytest.approx(1)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_time_runs_out_in_the_first_jacobian(kind):
    slow = {"type": kind, "fun": lambda x: time.sleep(0.01) or 1 - x @ x}
    r = rsqp.minimize(np.sum, np.ones(30), constraints=slow, max_time=0.1)
    assert r.status is Status.MAX_TIME


@pytest.mark.parametrize("words", ["expected a positive x", "out of range", "domain"])
def test_a_users_own_exception_passes_through_a_difference(words):
    def f(x):
        if x[0] != 1:
            raise ValueError(words)
        return x @ x

    with pytest.raises(ValueError, match=words):
        rsqp.minimize(f, [1.0, 1.0])


def test_the_math_modules_refusal_counts_as_nan_in_a_difference():
    r = rsqp.minimize(lambda x: x[0] ** 2 + x[0] - 1e-3 * math.sqrt(-x[0]), [0.0], bounds=[(-1, 0)])
    assert r.success and r.x[0] == pytest.approx(-0.5, abs=1e-3)


def test_a_far_probe_of_a_constant_objective_does_no_harm():
    def f(x):
        if abs(x).max() > 10:
            raise RuntimeError("outside the table")
        return 0.0

    r = rsqp.minimize(f, [1.0, 2.0], constraints={"type": "eq", "fun": lambda x: x @ x - 4})
    assert r.success and r.x @ r.x == pytest.approx(4)


@pytest.mark.parametrize("seed", range(10))
def test_a_feasible_start_never_succeeds_at_a_worse_objective(seed):
    """A narrow well beside a bound, out of which the barrier pushes."""
    centre = 10 ** np.random.default_rng(seed).uniform(-4, -2)

    def f(x):
        return -np.exp(-(((x[0] - centre) / centre) ** 2)) + 0.01 * (x[0] - 0.5) ** 2

    r = rsqp.minimize(f, [centre / 3], bounds=[(0, 1)])
    assert r.success and r.fun <= f([centre / 3])
