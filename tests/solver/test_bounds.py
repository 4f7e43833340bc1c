"""Bounds, inequalities and ranges in the practical method."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog
from scipy.sparse.linalg import aslinearoperator

import rsqp
from rsqp import Problem, Status

INF = np.inf
SIMPLEX = {"type": "eq", "fun": lambda w: w.sum() - 1}


def q(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def hs71(form=np.asarray, **changes):
    """Hock and Schittkowski's problem 71: one bound, the inequality and the equality all hold."""

    def grad(x):
        total = x[:3].sum()
        return np.array([x[3] * (x[0] + total), x[0] * x[3], x[0] * x[3] + 1, x[0] * total])

    def hess(x, lam):
        H = np.zeros((4, 4))
        H[0, 1:3], H[:3, 3] = x[3], [x[0] + x[:3].sum(), x[0], x[0]]
        H += H.T + np.diag([2 * x[3], 0, 0, 0])
        return form(
            H + lam[0] * x.prod() / np.outer(x, x) * (1 - np.eye(4)) + 2 * lam[1] * np.eye(4)
        )

    return Problem(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        grad,
        lambda x: np.array([x.prod(), x @ x]),
        lambda x: form(np.array([x.prod() / x, 2 * x])),
        hess,
        [1, 5, 5, 1],
        **{"bounds": (1, 5), "ranges": ([25, 40], [INF, 40]), **changes},
    )


HS71 = [1, 4.74299963, 3.82114998, 1.37940829]


def documented_residual(p, r):
    """The formula of docs/bounds.md, from the result's own fields."""
    v, w = np.r_[r.x, p.c(r.x)], np.r_[r.lam_bounds, r.lam]
    lower, upper = np.hstack((p.bounds, p.ranges))
    distance = np.clip(np.where(w > 0, upper - v, v - lower), 0, 1)
    stationarity = p.grad(r.x) + p.jac(r.x).T @ r.lam + r.lam_bounds
    return np.linalg.norm(np.r_[stationarity, v - v.clip(lower, upper), w * distance])


def test_a_variable_fixed_by_its_bounds():
    r = rsqp.minimize(
        lambda w: math.sqrt(np.arange(1, 5) @ w**2 / 1000),
        np.full(4, 0.25),
        bounds=[(0, 0.3), (0, None), (0.25, 0.25), (0, None)],
        constraints=SIMPLEX,
    )
    assert r.success and r.x[2] == 0.25
    assert_allclose(r.x, [0.3, 0.3, 0.25, 0.15], atol=1e-6)
    assert r.active_bounds.tolist() == [True, False, True, False]


@pytest.mark.parametrize("size", [1e-12, 1e-4, 1, 1e6])
def test_a_linear_objective_of_any_size(size):
    gain = size * np.array([4, 9, 6])
    r = rsqp.minimize(
        lambda w: -gain @ w, np.full(3, 1 / 3), bounds=Bounds(0, 1), constraints=SIMPLEX
    )
    assert r.success and r.active_bounds[[0, 2]].all()
    assert_allclose(r.x, [0, 1, 0], atol=1e-6)


def test_a_contradiction_is_infeasible_and_named():
    rows = [
        {"type": "ineq", "fun": lambda x: x.sum() - 3},
        {"type": "ineq", "fun": lambda x: 10 - x[0]},
        {"type": "ineq", "fun": lambda x: 1 - x.sum()},
    ]
    r = rsqp.minimize(lambda x: x @ x, [0.0, 0.0], constraints=rows)
    assert r.status is Status.INFEASIBLE and not r.success
    assert r.constr_violation == pytest.approx(1, abs=0.01)
    named = r.message.split("Most violated:")[1]
    assert "[0]" in named and "[2]" in named and "[1]" not in named


def test_bounds_that_contradict_a_constraint():
    r = rsqp.minimize(q, [0.0, 0.0], bounds=Bounds(0.75, 2), constraints=SIMPLEX)
    assert r.status is Status.INFEASIBLE
    assert_allclose(r.x, 0.75, atol=1e-4)


@pytest.mark.parametrize("start", [6.0, 0.0, 5.001])
def test_a_bound_guards_a_domain(start):
    def f(x):
        assert x[0] >= 5.001
        return 20 * x[0] - math.log(x[0] - 5)

    r = rsqp.minimize(f, [start], bounds=[(5.001, None)])
    assert r.success and r.x[0] == pytest.approx(5.05, abs=1e-6)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
def test_a_nan_in_the_jacobian_of_a_single_row_is_named(kind):
    row = {"type": kind, "fun": lambda x: x[0], "jac": lambda x: [np.nan, 0]}
    with pytest.raises(ValueError, match="Jacobian jac is not finite at x0"):
        rsqp.minimize(q, [1.0, 0.0], constraints=row)


def test_crossed_bounds_are_named():
    with pytest.raises(ValueError, match="1"):
        rsqp.minimize(q, [0.0, 0.0], bounds=[(0, 5), (3, 2)])


@pytest.mark.parametrize("far", [10, 1e9, 1e20, np.finfo(float).max])
def test_bounds_that_do_not_bind(far):
    r = rsqp.minimize(q, [0.0, 0.0], bounds=Bounds(-far, far), constraints=SIMPLEX)
    assert r.success and not r.lam_bounds.any() and not r.active_bounds.any()
    assert_allclose([*r.x, *r.lam], [0, 1, 2], atol=1e-6)


def test_multipliers_their_signs_and_the_residual():
    p = hs71()
    r = rsqp.solve(p, "practical", tol=1e-9)
    assert r.success and r.active.all()
    assert r.active_bounds.tolist() == [True, False, False, False]
    assert "active: constraints 2 of 2, bounds 1 of 4" in repr(r)
    assert_allclose(r.x, HS71, atol=1e-7)
    assert_allclose(
        [*r.lam, *r.lam_bounds], [-0.5522937, 0.1614686, -1.0878712, 0, 0, 0], atol=1e-6
    )
    looser = rsqp.solve(hs71(ranges=([25 - 1e-4, 40], [INF, 40])), "practical", tol=1e-11)
    assert (looser.fun - r.fun) / 1e-4 == pytest.approx(r.lam[0], rel=1e-3)


@pytest.mark.parametrize("max_iter", [0, 1, 3, 100])
def test_kkt_is_the_documented_residual_wherever_a_run_ends(max_iter):
    p = hs71()
    r = rsqp.solve(p, "practical", tol=1e-7, max_iter=max_iter)
    assert r.kkt == pytest.approx(documented_residual(p, r), rel=1e-6, abs=1e-13)
    assert r.success == (r.kkt <= 1e-7) == (max_iter == 100)


FORMS = {"dense": np.asarray, "sparse": sp.csr_array, "operator": aslinearoperator}


@pytest.mark.parametrize(
    ("form", "inner"),
    [(form, inner) for form in FORMS for inner in ("auto", "direct", "minres", "gmres")]
    + [("dense", inner) for inner in ("kaczmarz", "gaussian", "accelerated", "memory")]
    + [("sparse", "kaczmarz")],
)
@pytest.mark.parametrize("lower", [1, [1, 1, 1, 1.5]], ids=["free", "fixed"])
def test_every_inner_solver_and_kind_of_matrix(form, inner, lower, monkeypatch):
    monkeypatch.setattr("rsqp_solver.inputs.calls.SMALL", 0)  # or sparse matrices are made dense
    bounds = lower, (5 if lower == 1 else [5, 5, 5, 1.5])
    r = rsqp.solve(hs71(FORMS[form], bounds=bounds), "practical", inner, tol=1e-8)
    assert r.success and r.nit < 30
    assert documented_residual(hs71(bounds=bounds), r) < 1.1e-8


@pytest.mark.parametrize("seed", range(12))
def test_linear_programmes_against_highs(seed):
    rng = np.random.default_rng(seed)
    n, m = 12, 9
    A, cost, inside = rng.normal(size=(m, n)), rng.normal(size=n), rng.uniform(-1, 1, n)
    A *= 10.0 ** rng.integers(-2, 3, (m, 1))
    low = A @ inside - rng.choice([0, 1, INF], m)
    high = A @ inside + rng.choice([0, 1, INF], m)
    bounds = np.where(np.arange(n) == 0, inside, [[-2.0], [2.0]])
    seen = []
    r = rsqp.minimize(
        lambda x: seen.append(x) or cost @ x,
        5 * rng.normal(size=n),
        jac=lambda x: cost,
        hess=lambda x: np.zeros((n, n)),
        bounds=Bounds(*bounds),
        constraints=LinearConstraint(A, low, high),
    )
    rows, limits = np.r_[A, -A], np.r_[high, -low]
    best = linprog(cost, rows[limits < INF], limits[limits < INF], bounds=bounds.T)
    assert r.success and r.fun == pytest.approx(best.fun, abs=1e-6)
    assert np.all((bounds[0] <= seen) & (seen <= bounds[1]))


def test_a_maximum_inside_a_box_is_left():
    r = rsqp.minimize(lambda x: -x @ x, np.zeros(3), bounds=Bounds(-1, 1))
    assert r.success
    assert_allclose(abs(r.x), 1, atol=1e-6)


def test_a_start_where_no_linearisation_is_feasible():
    """Wächter and Biegler's example, on which a plain barrier method stalls."""
    rows = NonlinearConstraint(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5], 0, 0)
    bounds = [(None, None), (0, None), (0, None)]
    r = rsqp.minimize(lambda x: x[0], [-2.0, 3.0, 1.0], bounds=bounds, constraints=rows)
    assert r.success
    assert_allclose(r.x, [1, 0, 0.5], atol=1e-6)


def test_an_unbounded_problem_says_so():
    ray = {"type": "ineq", "fun": lambda x: x[0] - x[1]}
    r = rsqp.minimize(lambda x: -x[0], [1.0, 1.0], bounds=Bounds(0, INF), constraints=ray)
    assert r.status is Status.UNBOUNDED


def test_a_large_bound_with_a_large_multiplier():
    r = rsqp.minimize(lambda x: 1e4 * x[0], [2e6], jac=lambda x: [1e4], bounds=[(1e6, None)])
    assert r.success and r.lam_bounds[0] == -1e4 and r.x[0] == pytest.approx(1e6, rel=1e-14)


def test_thousands_of_inequalities_on_a_few_variables():
    """The best uniform fit of t⁴ by a cubic misses by 1/8 (Chebyshev)."""
    t = np.linspace(-1, 1, 4001)
    V, one = np.vander(t, 4), np.ones((len(t), 1))
    rows = LinearConstraint(np.block([[V, one], [-V, one]]), np.r_[t**4, -(t**4)], INF)
    r = rsqp.minimize(lambda x: x[4], np.zeros(5), jac=lambda x: np.eye(5)[4], constraints=rows)
    assert r.success
    assert_allclose(r.x, [0, 1, 0, -1 / 8, 1 / 8], atol=1e-5)


def test_a_portfolio_of_daily_variances_is_solved_in_its_own_units():
    rng = np.random.default_rng(0)
    F = rng.normal(size=(150, 10))
    S = F @ F.T + np.diag(rng.uniform(1, 2, 150))

    def least(S):
        return rsqp.minimize(
            lambda w: w @ S @ w,
            np.full(150, 1 / 150),
            jac=lambda w: 2 * S @ w,
            hess=lambda w: 2 * S,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(np.ones(150), 1, 1),
        )

    assert least(1e-5 * S).fun == pytest.approx(1e-5 * least(S).fun, rel=2e-4)


@pytest.mark.parametrize("size", [1e-9, 1, 1e6])
def test_an_inequality_of_any_size_from_where_its_gradient_vanishes(size):
    disc = {"type": "ineq", "fun": lambda x: size * (1 - x @ x)}
    r = rsqp.minimize(q, [0.0, 0.0], constraints=disc)
    assert r.success
    assert_allclose(r.x, np.array([1, 2]) / math.sqrt(5), atol=1e-6)


def test_two_discs_apart_are_soon_found_infeasible():
    discs = [
        {"type": "ineq", "fun": lambda x, a=a: 1 - (x[0] - a) ** 2 - x[1] ** 2} for a in (0, 3)
    ]
    r = rsqp.minimize(lambda x: x[0], [0.0, 0.0], constraints=discs)
    assert r.status is Status.INFEASIBLE and r.nit < 60


def test_limits_that_leave_no_interior():
    both_ways = [{"type": "ineq", "fun": lambda x, a=a: a * (x.sum() - 1)} for a in (1, -1)]
    r = rsqp.minimize(q, [3.0, 0.0], constraints=both_ways)
    assert r.success and r.lam[0] - r.lam[1] == pytest.approx(2, abs=1e-4)
    assert_allclose(r.x, [0, 1], atol=1e-6)
    one_or_other = {"type": "eq", "fun": lambda x: x[0] * x[1]}
    r = rsqp.minimize(q, [1.0, 1.0], bounds=Bounds(0, INF), constraints=one_or_other)
    assert r.success
    assert_allclose(r.x, [0, 2], atol=1e-6)


def test_a_fixed_variable_may_have_an_infinite_derivative():
    p = Problem(
        lambda x: np.sqrt(x[0]) + (x[1] - 3) ** 2,
        lambda x: np.array([0.5 / np.sqrt(x[0]), 2 * (x[1] - 3)]),
        lambda x: x[1:] + np.sqrt(x[0]),
        lambda x: np.array([[0.5 / np.sqrt(x[0]), 1]]),
        lambda x, lam: np.diag([-INF, 2]),
        [1, 0],
        bounds=([0, -INF], [0, INF]),
        ranges=(-INF, 2),
    )
    r = rsqp.solve(p, "practical", tol=1e-9)
    assert r.success
    assert_allclose([*r.x, *r.lam], [0, 2, 2], atol=1e-8)


def test_a_large_control_problem_with_limits():
    p = rsqp.problems.load_scalable("control-bounded", 2000)
    r = rsqp.solve(p, "practical", tol=1e-8)
    assert r.success and r.nit < 25 and r.inner == "sparse direct"
    assert 0.05 < r.active_bounds.mean() < 0.5


def test_every_variable_fixed():
    bounds = [(0.25, 0.25), (0.75, 0.75)]
    assert rsqp.minimize(q, [0.0, 0.0], bounds=bounds, constraints=SIMPLEX).success
    r = rsqp.minimize(q, [0.0, 0.0], bounds=Bounds(2, 2), constraints=SIMPLEX)
    assert r.status is Status.INFEASIBLE and r.x.tolist() == [2, 2]


@pytest.mark.parametrize("changes", [{"bounds": None}, {"ranges": None}])
@pytest.mark.parametrize("method", ["algorithm1", "algorithm2", "algorithm3", "verify"])
def test_the_papers_methods_refuse_and_name_the_one_to_use(method, changes):
    with pytest.raises(ValueError, match="equalit.*method='practical'"):
        rsqp.verify(hs71(**changes)) if method == "verify" else rsqp.solve(hs71(**changes), method)
