"""SciPy's signature, argument by argument."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess,
    rosen_hess_prod,
)
from scipy.sparse.linalg import aslinearoperator

import rsqp

X0 = [-1.2, 1, 0.5]


def sphere(**derivatives):
    return NonlinearConstraint(lambda x: x @ x, 3, 3, **derivatives)


EXACT = sphere(jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * np.eye(3))


@pytest.mark.parametrize("constraints", [(), None, sphere(), sphere(jac=lambda x: 2 * x), EXACT])
@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "2-point", "hess": "3-point"},
        {"jac": rosen_der},
        {"jac": rosen_der, "hess": rosen_hess},
        {"jac": rosen_der, "hess": lambda x: sp.csr_array(rosen_hess(x))},
        {"jac": rosen_der, "hess": lambda x: aslinearoperator(rosen_hess(x))},
        {"jac": rosen_der, "hessp": rosen_hess_prod},
        {"jac": rosen_der, "hess": BFGS()},
        {"jac": rosen_der, "hess": SR1()},
    ],
)
def test_every_mix_of_derivatives(derivatives, constraints):
    r = rsqp.minimize(rosen, [0.5, 0.8, 1.3], constraints=constraints, **derivatives)
    assert r.success and isinstance(r, scipy.optimize.OptimizeResult)
    assert_allclose(r.x, 1, atol=1e-6)
    assert np.linalg.norm(rosen_der(r.x) + 2 * r.x * r.lam.sum()) <= r.tol < 1e-5


def test_default_tolerance_with_exact_derivatives():
    assert rsqp.minimize(rosen, X0, jac=rosen_der, constraints=EXACT).tol == 1e-8


def test_default_tolerance_follows_the_noise_in_differences():
    r = rsqp.minimize(lambda x: 1e6 + rosen(x), X0)
    assert r.success and 1e-6 < r.tol <= 1e-3
    assert np.linalg.norm(rosen_der(r.x)) <= r.tol
    assert not rsqp.minimize(lambda x: 1e6 + rosen(x), X0, tol=1e-8).success


@pytest.mark.parametrize("jac", [None, True])
def test_counts_are_real_calls_and_none_is_repeated(jac):
    points = []

    def fun(x, scale):
        points.append(tuple(x))
        return (scale * rosen(x), scale * rosen_der(x)) if jac else scale * rosen(x)

    r = rsqp.minimize(fun, X0, args=2.0, jac=jac, constraints=EXACT)
    assert r.success and r.nfev == len(points)
    assert not jac or len(set(points)) == len(points)


def test_tol_and_options_arrive_through_scipy(capsys):
    def pair(x):
        return rosen(x), rosen_der(x)

    def run(**more):
        return scipy.optimize.minimize(pair, X0, jac=True, method=rsqp.minimize, **more)

    assert run(tol=1e-2).tol == 1e-2 and run(tol=1e-2).nit < run().nit
    assert run(options={"maxiter": 2}).status is rsqp.Status.MAX_ITER
    assert run(options={"inner": "minres", "disp": True}).inner == "minres"
    assert "CONVERGED" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["algorithm1", "algorithm2", "algorithm3"])
def test_the_papers_methods_are_available(method):
    r = rsqp.minimize(rosen, [0.9, 1, 1.1], method=method, jac=rosen_der, constraints=EXACT)
    assert r.success and r.method == method and r.inner == "direct"


def test_vector_right_sides_and_multiplier_order():
    first = NonlinearConstraint(lambda x: x[:2], [1, 2], [1, 2])
    r = rsqp.minimize(
        lambda x: x @ x, np.zeros(4), constraints=[first, LinearConstraint([[0, 0, 1, 0]], 3, 3)]
    )
    assert_allclose(r.lam, [-2, -4, -6], atol=1e-6)


def test_a_start_that_is_the_solution():
    r = rsqp.minimize(lambda x: x @ x, [1, 1], constraints=LinearConstraint([1, 1], 2, 2))
    assert r.success and r.nit <= 1 and r.lam == pytest.approx(-2)
    assert rsqp.minimize(lambda x: x[0] ** 2, 0.0).nit == 0


@pytest.mark.parametrize("bounds", [Bounds(), [(None, None)] * 3, [(-np.inf, np.inf)] * 3])
def test_infinite_bounds_are_fine(bounds):
    assert rsqp.minimize(rosen, X0, bounds=bounds).success


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"x0": [[1, 2], [3, 4]]}, "x0 must be one-dimensional"),
        ({"x0": [1, np.inf]}, r"x0\[1\] is inf"),
        ({"x0": []}, "x0 must have at least one"),
        ({"fun": lambda x: x}, "fun must return a scalar"),
        ({"fun": lambda x: None}, "fun returned None"),
        ({"fun": lambda x: 1j}, "fun must return real numbers"),
        ({"jac": True}, r"must return \(f, gradient\)"),
        ({"jac": lambda x: x[:2]}, r"jac must return shape \(3,\)"),
        ({"jac": "exact"}, "jac must be a function"),
        ({"hess": lambda x: np.eye(2)}, r"hess must return shape \(3, 3\)"),
        ({"hess": lambda x: np.full((3, 3), np.nan)}, "hess is not finite at x0"),
        ({"constraints": {"fun": np.sum}}, "needs 'type'"),
        ({"constraints": {"type": "eq"}}, "needs a callable 'fun'"),
        ({"constraints": {"type": "eq", "fun": np.sum, "grad": 1}}, "unknown keys: grad"),
        ({"constraints": [np.sum]}, r"constraints\[0\] must be a dict"),
        ({"constraints": sphere(jac=lambda x: np.ones((2, 3)))}, r"must return shape \(1, 3\)"),
        ({"constraints": LinearConstraint([1, 1], 0, 0)}, "2 columns"),
        ({"constraints": NonlinearConstraint(np.sin, [0, 0], [0, 0])}, "3 values, but 2 in lb"),
        ({"bounds": [(0, 1), (3, 2), (0, None)]}, "bounds are crossed at index 1"),
        ({"bounds": Bounds([0, 0, np.inf], np.inf)}, "bounds allow no value at index 2"),
        ({"bounds": [(0, 1), (np.nan, 1), (0, 1)]}, "bounds allow no value at index 1"),
        ({"bounds": [(0, 1)] * 2}, "bounds has 2 pairs, but x0 has 3"),
        ({"bounds": Bounds([0, 0], 1)}, "lower bounds must be one number or 3"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": [("a", 1)] * 3}, "lower bounds must be real numbers"),
        ({"constraints": NonlinearConstraint(np.sin, [0, 2, 0], 1)}, "crossed at index 1"),
        ({"constraints": NonlinearConstraint(np.sin, [0, 0], 1)}, "3 values, but 2 in lb"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"constraints": {"type": "eq", "fun": lambda x: None, "name": "mass"}}, r"\(mass\)"),
        ({"options": {"max_itr": 5}}, "unknown option of practical 'max_itr'.*maxiter"),
        ({"options": {"maxiter": -1}}, "maxiter"),
        ({"method": "SLSQP"}, "unknown method 'SLSQP'"),
        ({"tol": -1}, "tol"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rsqp.minimize(**{"fun": rosen, "x0": X0} | arguments)


def test_a_result_survives_pickling():
    r = rsqp.minimize(lambda x: rosen(x), X0, constraints=EXACT)
    copy = pickle.loads(pickle.dumps(r))
    assert repr(copy) == repr(r) and np.array_equal(copy.history["kkt"], r.history["kkt"])
