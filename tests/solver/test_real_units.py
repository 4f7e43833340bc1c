"""Problems in the units that people use, and the same answer in any others."""

import numpy as np
import pytest
import sympy
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import rsqp
from rsqp import Status

POSITIVE = [(0, None)] * 2


def squares(model, truth):
    data = model(*truth)
    return lambda p: float(np.sum((model(*p) - data) ** 2))


HOURS, SECONDS = np.linspace(3600, 86400, 24), np.arange(11.0)
LOADS, LIGAND = np.arange(50.0, 801, 50), np.logspace(-9, -6, 10)
FITS = {
    "a small rate": (lambda a, k: a * np.exp(-k * HOURS), (5, 4e-5), (4, 3e-5), POSITIVE),
    "at the answer": (lambda a, k: a * np.exp(-k * HOURS), (5, 4e-5), (5, 4e-5), POSITIVE),
    "small data": (lambda a, k: a * np.exp(-k * SECONDS), (1e-4, 0.5), (2e-4, 1), [(0, 1), (0, 5)]),
    "unlike sizes": (
        lambda a, b: a * b * LOADS / (1 + b * LOADS),
        (300, 4e-4),
        (500, 1e-4),
        POSITIVE,
    ),
    "a tiny parameter": (lambda a, K: a * LIGAND / (LIGAND + K), (1, 3e-8), (1, 2e-8), POSITIVE),
}


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("name", FITS)
def test_a_curve_fit_in_natural_units(name, bounded):
    model, truth, start, bounds = FITS[name]
    r = rsqp.minimize(squares(model, truth), start, bounds=bounds if bounded else None)
    assert r.success and r.kkt <= r.tol and r.nit < 100
    np.testing.assert_allclose(r.x, truth, rtol=1e-4)


def test_a_small_variance():
    draws = 0.002 * np.random.default_rng(0).standard_normal(500)

    def f(p):
        return len(draws) / 2 * np.log(p[1]) + np.sum((draws - p[0]) ** 2) / (2 * p[1])

    r = rsqp.minimize(f, [0, 1e-5], bounds=[(None, None), (1e-9, 1)])
    assert r.success and r.kkt <= r.tol
    np.testing.assert_allclose(r.x, [draws.mean(), draws.var()], rtol=1e-4)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_money(order):
    v = 5e7**2 * np.array([0.04, 0.09, 0.02])
    r = rsqp.minimize(
        lambda w: v @ w**2,
        np.ones(3) / 3,
        jac=(lambda w: 2 * v * w) if order else None,
        hess=(lambda w: np.diag(2 * v)) if order == 2 else None,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    assert r.success and r.kkt <= r.tol
    assert r.tol == 1e-8 or "tolerance rose" in r.message
    np.testing.assert_allclose(r.x, np.array([9, 4, 18]) / 31, rtol=1e-6)


def test_a_given_tolerance_is_never_loosened():
    v = 5e7**2 * np.array([0.04, 0.09, 0.02])
    constraint = {"type": "eq", "fun": lambda w: w.sum() - 1}
    r = rsqp.minimize(lambda w: v @ w**2, np.ones(3) / 3, constraints=constraint, tol=1e-8)
    assert r.tol == 1e-8 and r.status is Status.STALLED
    np.testing.assert_allclose(r.x, np.array([9, 4, 18]) / 31, rtol=1e-6)


def test_redundant_balances():
    totals, costs = 1e6 * np.array([3.1, 5.2, 2.5, 4.1, 1.7]), np.array([4.0, 6, 9, 5, 3, 7])

    def balances(x):
        return np.append(x.reshape(2, 3).sum(1), x.reshape(2, 3).sum(0)) - totals

    constraint = {"type": "eq", "fun": balances}
    r = rsqp.minimize(costs.dot, np.zeros(6), bounds=[(0, None)] * 6, constraints=constraint)
    assert r.success and r.fun == pytest.approx(35.4e6, rel=1e-7)


a, b, c, d = sympy.symbols("a b c d")
HS71, CONSTRAINTS = (
    rsqp.Problem.from_sympy(
        f, [a * b * c * d, a**2 + b**2 + c**2 + d**2], [a, b, c, d], [1.5, 4.5, 4, 1.25]
    )
    for f in (a * d * (a + b + c) + c, 0 * a)
)


def hs71(order, of_x=1.0, of_f=1.0, of_c=1.0, limits=True, wrap=np.asarray, **options):
    """Hock and Schittkowski's problem 71 in other units. Returns its iterates in the first."""
    p = HS71
    of_x, of_c, path = of_x * np.ones(4), of_c * np.ones(2), []
    derivatives = {
        "jac": lambda y: wrap(of_c[:, None] * p.jac(y / of_x) / of_x),
        "hess": lambda y, v: wrap(CONSTRAINTS.hess(y / of_x, v * of_c) / of_x / of_x[:, None]),
    }
    lower, upper = np.array([25, 40.0]), np.array([np.inf if limits else 25, 40.0])
    r = rsqp.minimize(
        lambda y: of_f * p.f(y / of_x),
        of_x * p.x0,
        jac=(lambda y: of_f * p.grad(y / of_x) / of_x) if order else None,
        hess=(lambda y: of_f * p.hess(y / of_x, np.zeros(2)) / of_x / of_x[:, None])
        if order == 2
        else None,
        bounds=Bounds(of_x, 5 * of_x) if limits else None,
        constraints=NonlinearConstraint(
            lambda y: of_c * p.c(y / of_x),
            of_c * lower,
            of_c * upper,
            **dict(list(derivatives.items())[:order]),
        ),
        callback=lambda y: path.append(y / of_x),
        **options,
    )
    return r, np.array(path)


@pytest.mark.parametrize("limits", [True, False])
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_powers_of_two_leave_the_iterates_as_they_are(seed, order, limits):
    """Only the ending may differ, since `tol` is in the user's units."""
    factors = 2.0 ** np.random.default_rng(seed).integers(-20, 21, 7)
    _, plain = hs71(order, limits=limits)
    r, other = hs71(order, factors[:4], factors[4], factors[5:], limits)
    shared = min(len(plain), len(other)) - 2
    assert r.success and shared >= 3
    np.testing.assert_array_equal(other[:shared], plain[:shared])


def test_matrix_free_derivatives_in_other_units():
    units = np.array([1e-5, 1e4, 1, 1e6])
    r, path = hs71(2, units, 1e-7, np.array([1e5, 1e-4]), wrap=aslinearoperator)
    assert r.success
    np.testing.assert_allclose(path[-1], [1, 4.743, 3.8211, 1.3794], rtol=1e-4)


def test_stated_sizes_serve_where_the_start_says_nothing():
    """At 0 the function is flat to the last digit, whatever step of ordinary size is tried."""

    def f(x):
        return np.tanh((x[0] / 1e-30 - 0.5) ** 2) + (x[1] - 1) ** 2

    r = rsqp.minimize(f, [0, 0], x_scale=[1e-30, 1])
    assert r.success
    np.testing.assert_allclose(r.x, [0.5e-30, 1], rtol=1e-5)


@pytest.mark.parametrize("x_scale", [0, [1, -1], [1, 2, 3], np.nan, "jac"])
def test_bad_sizes_are_refused_by_name(x_scale):
    with pytest.raises((ValueError, TypeError), match="x_scale"):
        rsqp.minimize(lambda x: x @ x, [1.0, 2.0], x_scale=x_scale)


@pytest.mark.parametrize("x0", [(1e-12, 1), (1e-30, 1), (1e-12, 1e-12), (1e9, 1e-9), (0, 1)])
@pytest.mark.parametrize(
    "given", [{}, {"jac": lambda x: 2 * (x - [1, 2])}, {"bounds": [(1e-12, None)] * 2}]
)
def test_a_tiny_start_that_is_meant_as_zero(x0, given):
    r = rsqp.minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, x0, **given)
    assert r.success
    np.testing.assert_allclose(r.x, [1, 2], rtol=1e-7)
    assert r.tol < (1e-3 if max(x0) > 1e6 and "jac" not in given else 1e-6)
