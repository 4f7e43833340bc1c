"""`minimize` without derivatives: what it spends, and what it knows of noise, edges and kinks."""

import math
import re

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der
from scipy.special import xlogy

from rsqp import Status, minimize
from rsqp.bench import read
from rsqp_solver.benchmarks.calls import GIVEN, SOLVERS, economy, entry, honesty
from rsqp_solver.derivatives.differences import Domain, Line
from rsqp_solver.derivatives.noise import noise_along
from rsqp_solver.derivatives.quasi_newton import ScaledBFGS

LINE = {"type": "eq", "fun": lambda x: x.sum() - 1}
SPHERE = {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x}


def q(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def q_residual(r):
    return math.hypot(*(2 * (r.x - [1, 2]) + r.lam), r.x.sum() - 1)


def recorded(function, points):
    return lambda x: (points.append(x.copy()), function(x))[1]


def noisy(function, size, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: function(x) + size * rng.standard_normal(np.shape(function(x)))


# Calls.
@pytest.mark.parametrize("given", GIVEN)
@pytest.mark.parametrize("name", ["squares-50", "logistic-20", "robust-10", "poisson-50"])
def test_a_fit_costs_about_as_much_as_under_slsqp(name, given):
    ours, theirs = (entry(name, given, "none", solver) for solver in SOLVERS)
    assert ours["success"] and ours["claimed"] and theirs["success"]
    assert ours["values"] <= 1.5 * theirs["values"] and ours["slopes"] <= 1.5 * theirs["slopes"]


@pytest.mark.parametrize("jac", [None, rosen_der])
def test_no_point_is_evaluated_twice(jac):
    of_f, of_c = [], []
    sphere = {"type": "eq", "fun": recorded(lambda x: x @ x - 2, of_c)}
    r = minimize(recorded(rosen, of_f), [-1.2, 1, 0.5], jac=jac, constraints=sphere)
    assert r.success and (r.nfev, r.constr_nfev) == (len(of_f), len(of_c))
    assert all(len(np.unique(points, axis=0)) == len(points) for points in (of_f, of_c))


def test_a_linear_constraint_is_differenced_once():
    r = minimize(rosen, np.zeros(20), constraints=LINE)
    assert r.success and r.constr_nfev <= 20 + r.history["trials"].sum() + 10


@pytest.mark.parametrize("spread, readings", [(1, 1), (0.1, 1), (1e-3, 2)])
def test_a_linear_constraint_stays_linear_from_any_start(spread, readings):
    """A reading costs 20 calls. After the short steps at a tiny start, one more may be needed."""
    for x0 in spread * np.random.default_rng(0).standard_normal((10, 20)):
        r = minimize(rosen, x0, constraints=LINE)
        assert r.success and r.constr_nfev - r.history["trials"].sum() < 20 * (readings + 1)


def test_a_constraint_that_is_linear_only_along_the_iterates():
    """x[2] stays at 0 unless the solver notices that the constraint has come to depend on it."""
    bent = {"type": "eq", "fun": lambda x: x[0] - x[1] + max(0, x[1] - 0.5) ** 3 * x[2]}
    r = minimize(lambda x: q(x) + x[2] ** 2, np.zeros(3), constraints=bent)
    assert r.success and r.fun < 0.45  # it is 0.5 where x[2] = 0


def test_a_constant_objective_is_not_differenced():
    r = minimize(lambda x: 7, np.ones(30), constraints={"type": "eq", "fun": lambda x: x**3 - 8})
    assert r.success and r.nfev < 30
    assert_allclose(r.x, 2)


def test_a_constraint_that_is_linear_only_near_the_start():
    bent = {"type": "eq", "fun": lambda x: x[0] - x[1] + max(0, x[1] - 0.5) ** 3}
    r = minimize(q, [0, 0], constraints=bent)
    row = np.array([1, 3 * (r.x[1] - 0.5) ** 2 - 1])
    assert r.success and np.linalg.norm(2 * (r.x - [1, 2]) + r.lam * row) <= r.tol < 1e-6


def test_many_variables():
    target = np.linspace(-1, 1, 400)
    r = minimize(lambda x: np.cosh(x - target).sum(), np.zeros(400), constraints=LINE)
    assert r.success and r.nfev < 40 * 400
    assert_allclose(r.x, target + 1 / 400, atol=1e-6)


def test_the_compact_update_is_bfgs():
    rng = np.random.default_rng(0)
    H = np.diag([1.0, 1.2, 1.5, 2, 2.5])
    model, steps = ScaledBFGS(np.ones(5), 1.0, dense=True), rng.standard_normal((7, 5))
    for s in steps:
        model.update(s, H @ s)
    B = (s @ H @ s) / (s @ s) * np.eye(5)
    for s in steps:
        B = B - np.outer(B @ s, B @ s) / (s @ B @ s) + np.outer(H @ s, H @ s) / (s @ H @ s)
    assert_allclose(model.matrix(), B, atol=1e-12)


# Maxima and saddles, which a quasi-Newton matrix cannot show.
@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("start", ["top", "second", "a few", "all but the least"])
def test_the_least_eigenvector_is_found_from_a_start_orthogonal_to_it(start, rotated, gradient):
    n = 20
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0] if rotated else np.eye(n)
    S = Q * np.arange(1.0, n + 1) @ Q.T
    columns = {"top": [-1], "second": [1], "a few": [2, 5, 9], "all but the least": range(1, n)}
    x0 = Q[:, columns[start]].sum(axis=1)
    jac = (lambda x: 2 * S @ x) if gradient else None
    r = minimize(lambda x: x @ S @ x, x0 / np.linalg.norm(x0), jac=jac, constraints=SPHERE)
    assert r.success and r.fun == pytest.approx(1)


@pytest.mark.parametrize("n", [3, 40, 350])
def test_a_saddle_between_two_equal_variables(n):
    weights = np.linspace(1, 10, n)

    def f(x):
        return weights[2:] @ (x[2:] - 1) ** 2 + (x[0] + x[1]) ** 2 + ((x[0] - x[1]) ** 2 - 1) ** 2

    def grad(x):
        apart, together = 4 * (x[0] - x[1]) * ((x[0] - x[1]) ** 2 - 1), 2 * (x[0] + x[1])
        return np.r_[together + apart, together - apart, 2 * weights[2:] * (x[2:] - 1)]

    r = minimize(f, np.full(n, 3.0), jac=grad)
    assert r.success and r.fun < 1e-12


def test_a_maximum_inside_a_box_and_one_under_noise():
    assert minimize(lambda x: -x @ x, [0, 0], bounds=Bounds(-1, 1)).fun == pytest.approx(-2)
    r = minimize(noisy(lambda x: x[0] ** 2 + 2 * x[1] ** 2, 1e-8), [0, 1], constraints=SPHERE)
    assert r.fun == pytest.approx(1, abs=1e-4)


# Noise.
def smooth(x):
    return np.array([np.exp(x[0]) * np.sin(3 * x[1])])


@pytest.mark.parametrize(
    "function, deviation",
    [
        *((noisy(smooth, size), size) for size in (1e-12, 1e-8, 1e-3)),
        *((lambda x, k=k: smooth(x).round(k), 10.0**-k / 12**0.5) for k in (2, 4, 9)),
        (lambda x: (1e4 + smooth(x)).astype(np.float32).astype(float), 2**-10 / 12**0.5),
        (lambda x: (1e9 + smooth(x)) - 1e9, 2**-23 / 12**0.5),
        (smooth, 0),
        (lambda x: abs(x[:1] - 0.300002), 0),
        (lambda x: np.maximum(0, x[:1] - 0.35) ** 2, 0),
        (lambda x: np.ones(1), 0),
    ],
)
def test_noise_is_measured(function, deviation):
    x = np.array([0.3, 0.7])
    found = noise_along(Line(function, Domain(None, 2), x, function(x), np.array([0.8, 0.5])))
    assert deviation / 4 <= found[0] <= 4 * deviation + 1e-14


@pytest.mark.parametrize("digits, within", [(2, 0.05), (4, 0.01), (7, 1e-4), (10, 1e-6)])
@pytest.mark.parametrize("x0", [[0.5, 0.5], [3, 0]])
def test_coarse_values(digits, within, x0):
    r = minimize(lambda x: round(q(x), digits), x0, constraints=LINE)
    assert_allclose(r.x, [0, 1], atol=within)
    assert "noise" in r.message and (not r.success or q_residual(r) <= r.tol)


def test_coarse_in_one_variable_only():
    r = minimize(lambda x: (x[0] - 1) ** 2 + round((x[1] - 2) ** 2, 4), [0, 0.3])
    assert_allclose(r.x, [1, 2], atol=0.01)


def test_a_function_may_refuse_the_far_points_that_test_for_flatness():
    def f(x):
        if abs(x[1]) > 1:
            raise RuntimeError("the simulation diverged")
        return (x[0] - 1) ** 2

    assert minimize(f, [0, 0]).success


def test_a_coarse_constraint():
    r = minimize(q, [3, 0], constraints={"type": "eq", "fun": lambda x: round(x.sum() - 1, 5)})
    assert_allclose(r.x, [0, 1], atol=1e-3)
    assert "noise" in r.message and (not r.success or q_residual(r) <= r.tol)


@pytest.mark.parametrize("offset, within", [(0, 1e-4), (50, 1e-3), (1e4, 0.02), (1e8, None)])
def test_float32_values(offset, within):
    centre = np.float32([0.9, 0.4, -0.7])

    def f(x):
        return ((x.astype(np.float32) - centre) ** 2).sum() + np.float32(offset)

    r = minimize(f, np.full(3, 1 / 3), constraints=LINE)
    if within:
        assert_allclose(r.x, centre + 0.4 / 3, atol=within)
    assert not r.success or np.linalg.norm(2 * (r.x - centre) + r.lam) <= r.tol <= 1e-3
    assert r.success or offset > 50


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("hessians", [False, True])
def test_float32_with_gradients(hessians, seed):
    A = np.random.default_rng(seed).standard_normal((6, 6))
    S, single = np.float32(A @ A.T), np.float32
    sphere = {
        "type": "eq",
        "fun": lambda x: single(x) @ single(x) - 1,
        "jac": lambda x: 2 * single(x),
    }
    r = minimize(
        lambda x: single(x) @ S @ single(x),
        np.ones(6),
        jac=lambda x: 2 * S @ single(x),
        hess=(lambda x: 2 * S) if hessians else None,
        constraints=sphere | ({"hess": lambda x, v: 2 * v[0] * np.eye(6)} if hessians else {}),
    )
    assert r.success and 1e-8 < r.tol < 1e-4 and "noise" in r.message
    assert math.hypot(*(2 * S @ r.x + 2 * r.lam * r.x), r.x @ r.x - 1) <= r.tol
    assert r.fun == pytest.approx(np.linalg.eigvalsh(S)[0], abs=1e-5)


def test_a_float32_function_that_never_changes_is_not_known_to_be_constant():
    r = minimize(lambda x: np.float32(1e5 + 1e-4 * q(x)), [0, 0], bounds=Bounds(-1, 1))
    assert not r.success and "noise" in r.message


def test_long_steps_do_not_skip_a_ripple_far_from_the_origin():
    def f(x):
        return (x[0] - 1000) ** 2 / 10 + np.sin(x[0] - 1000)

    r = minimize(noisy(f, 1e-6), [1000.5])
    assert abs((r.x[0] - 1000) / 5 + np.cos(r.x[0] - 1000)) <= 1e-3


def test_a_rounded_gradient_that_reads_zero():
    r = minimize(lambda x: np.cosh(x - 1).sum(), [3, 0], jac=lambda x: np.sinh(x - 1).round(5))
    assert r.success and np.linalg.norm(np.sinh(r.x - 1)) <= r.tol and r.tol > 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("size", [1e-12, 1e-9, 1e-6, 1e-4])
@pytest.mark.parametrize("where", ["f", "c", "f, with jac", "c, with jac"])
def test_noise(where, size, seed):
    f, c = (noisy(g, size * (where[0] == name), seed) for name, g in (("f", q), ("c", LINE["fun"])))
    jac, row = (lambda x: 2 * (x - [1, 2]), np.ones_like) if "jac" in where else (None, None)
    r = minimize(f, [3, 0], jac=jac, constraints={"type": "eq", "fun": c, "jac": row})
    assert_allclose(r.x, [0, 1], atol=0.01)
    assert r.nit < 40 and r.nfev < 600 and (not r.success or q_residual(r) <= r.tol)
    assert "noise" in r.message or size < 1e-6 or where == "f, with jac"


@pytest.mark.parametrize("jac", [None, lambda x: 2 * (x - [1, 2])])
def test_noise_with_an_inequality_and_bounds(jac):
    below = {"type": "ineq", "fun": noisy(lambda x: 1 - x.sum(), 1e-7, 1)}
    below["jac"] = jac and (lambda x: -np.ones(2))
    bounds = [(0.25, None), (None, 5)]
    r = minimize(noisy(q, 1e-7), [3, 0], jac=jac, bounds=bounds, constraints=below)
    assert_allclose(r.x, [0.25, 0.75], atol=1e-3)
    assert r.success and r.nit < 50 and "noise" in r.message


@pytest.mark.parametrize("f", [noisy(q, 1e-6), lambda x: np.float32(q(x)), lambda x: 1e9 + q(x)])
def test_a_given_tolerance_is_never_loosened(f):
    r = minimize(f, [3, 0], constraints=LINE, tol=1e-8)
    assert r.tol == 1e-8 and r.status is Status.STALLED


@pytest.mark.parametrize("tol", [1e-16, 0])
def test_a_tolerance_beyond_differences(tol):
    r = minimize(q, [3, 0], constraints=LINE, tol=tol)
    assert r.status is Status.STALLED and r.tol == tol and "pass jac" in r.message
    reachable = float(re.search(r"tolerance of about (\S+)", r.message)[1])
    assert minimize(q, [3, 0], constraints=LINE, tol=2 * reachable).success and reachable < 1e-8


@pytest.mark.parametrize("f, grad", [(q, lambda x: 2 * (x - [1, 2])), (rosen, rosen_der)])
def test_a_tolerance_at_the_limit_of_differences(f, grad):
    r = minimize(f, [3, 0], constraints=LINE, tol=1e-12)
    assert r.tol == 1e-12 and "tolerance of about" in r.message and "pass jac" in r.message
    assert not r.success or np.linalg.norm(grad(r.x) + r.lam) <= 1e-12


# Edges of the domain.
def entropy_problem(points, sharpness):
    t = np.linspace(0, 1, points)
    best = np.exp(-sharpness * (t - 0.6) ** 2)
    best, A = best / best.sum(), np.array([t**0, t, t**2])
    return best, {"type": "eq", "fun": lambda p: A @ (p - best)}


@pytest.mark.parametrize("bounds", [None, Bounds(0, 1)])
@pytest.mark.parametrize("jac", [None, lambda p: np.log(p) + 1])
@pytest.mark.parametrize("points, sharpness", [(30, 50), (12, 20), (20, 35)])
def test_entropy(points, sharpness, jac, bounds):
    best, moments = entropy_problem(points, sharpness)
    uniform = np.full(points, 1 / points)
    r = minimize(lambda p: p @ np.log(p), uniform, jac=jac, constraints=moments, bounds=bounds)
    assert r.success and r.nfev < 25_000
    assert r.fun == pytest.approx(best @ np.log(best), abs=1e-6)
    assert_allclose(r.x, best, rtol=1e-3, atol=1e-6 if bounds else 0)


def test_a_chemical_equilibrium():
    energies = -np.array(
        [6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179]
    )
    atoms = [
        [1, 2, 2, 0, 0, 1, 0, 0, 0, 1],
        [0, 0, 0, 1, 2, 1, 1, 0, 0, 0],
        [0, 0, 1, 0, 0, 0, 1, 1, 2, 1],
    ]
    balance = LinearConstraint(atoms, [2, 1, 1], [2, 1, 1])
    r = minimize(lambda x: x @ (energies + np.log(x / x.sum())), [0.1] * 10, constraints=balance)
    assert r.success and r.fun == pytest.approx(-47.76109)  # Hock and Schittkowski's 112


@pytest.mark.parametrize(
    "f, x0",
    [
        (lambda p: xlogy(p, p).sum(), [1, 0]),
        (lambda p: xlogy(p, p).sum(), [0, 0, 1, 0]),
        (lambda p: xlogy(1 - p, 1 - p).sum(), [1, 0]),
        (lambda p: (xlogy(p, p) + xlogy(1 - p, 1 - p)).sum(), [1, 0]),
        (lambda p: -np.sqrt(p).sum(), [1, 0]),
        (lambda p: -sum(map(math.sqrt, p)), [1, 0]),
        (lambda p: p @ p if p.min() >= 0 else np.inf, [1, 0]),
    ],
)
@pytest.mark.exact_start
def test_a_start_on_the_edge(f, x0):
    r = minimize(f, x0, constraints=LINE)
    assert r.success
    assert_allclose(r.x, 1 / len(x0), atol=1e-6)


def test_a_function_that_is_finite_at_one_point_only():
    with pytest.raises(ValueError, match="fun is not finite on either side of x0.*x\\[1\\]"):
        minimize(lambda x: x[0] + np.sqrt(-(x[1] ** 2)), [1, 0])


@pytest.mark.parametrize("unit", [1e-7, 1e-4, 1e5])
def test_variables_in_small_or_large_units(unit):
    r = minimize(lambda x: np.cosh(x / unit - [1, 2]).sum(), np.array([0.5, 0.5]) * unit)
    assert_allclose(r.x / unit, [1, 2], atol=1e-3)


@pytest.mark.parametrize("noise", [0, 1e-7])
@pytest.mark.parametrize("jac", [None, rosen_der])
@pytest.mark.parametrize("width", [0, 1e-12, 1e-7, 1e-3])
def test_differences_never_leave_the_bounds(width, jac, noise):
    lower, upper = np.array([-2, 0.3, 0.5, -1]), np.array([0.4, 0.3 + width, 2, 0])
    points = []
    ball = NonlinearConstraint(recorded(lambda x: x @ x, points), 0, 0.6)
    r = minimize(
        recorded(noisy(rosen, noise), points),
        [5, 5, 0, 0],
        jac=jac and recorded(jac, points),
        bounds=Bounds(lower, upper),
        constraints=ball,
    )
    assert np.all((lower <= points) & (points <= upper))
    theirs = scipy.optimize.minimize(
        rosen, r.x, jac=rosen_der, bounds=Bounds(lower, upper), constraints=ball, tol=1e-12
    )
    assert r.fun == pytest.approx(theirs.fun, abs=1e-3) and (r.success or noise or width < 1e-6)


# Messages.
@pytest.mark.parametrize("x0", [[1 / 3] * 3, [2, -1, 4], [0, 0, 1]])
def test_a_kink_at_the_answer(x0):
    """Round-off decides how near one run comes, so we judge several from starts close by."""
    starts = x0 * (1 + 1e-12 * np.random.default_rng(0).standard_normal((15, 3)))
    runs = [minimize(lambda x: abs(x) @ [3, 1, 2], start, constraints=LINE) for start in starts]
    errors = [abs(r.x - [0, 1, 0]).max() for r in runs]
    assert np.median(errors) < 1e-5 and max(errors) < 1e-2
    assert all(not r.success and "kink in fun" in r.message for r in runs)
    assert np.median([r.nfev for r in runs]) < 2000


def test_kinks_of_other_kinds():
    r = minimize(lambda x: max(x[0] ** 2, (x[0] - 2) ** 2 + x[0] ** 3) + x[1] ** 2, [3, 1])
    assert r.success or "kink" in r.message
    diamond = {"type": "eq", "fun": lambda x: abs(x).sum() - 1}
    r = minimize(lambda x: (x[0] - 0.2) ** 2 + (x[1] - 3) ** 2, [0.5, 0.5], constraints=diamond)
    assert_allclose(r.x, [0, 1], atol=1e-3)
    assert "kink in the constraint" in r.message


@pytest.mark.parametrize("n", [3, 40])
@pytest.mark.parametrize("culprit", ["jac of fun", "jac of constraints[1]", "hess of fun"])
def test_a_wrong_derivative_is_named(culprit, n):
    target, flip = np.linspace(1, 2, n), np.where(np.arange(n) == 1, -3.0, 1)
    wrong = {
        name: flip if name == culprit else 1 for name in ("jac of fun", "jac of constraints[1]")
    }
    curvature = 1e4 if culprit == "hess of fun" else 2
    r = minimize(
        lambda x: (x - target) @ (x - target),
        np.linspace(0.9, -0.2, n),
        jac=lambda x: 2 * (x - target) * wrong["jac of fun"] + (culprit == "jac of fun") * flip,
        hess=lambda x: curvature * np.eye(n),
        constraints=[
            LinearConstraint(np.eye(n)[0], 0.1, 0.1),
            SPHERE | {"jac": lambda x: 2 * x * wrong["jac of constraints[1]"]},
        ],
        maxiter=120,
    )
    assert not r.success and r.message.count("disagrees") == 1 and "verify" not in r.message
    assert f"The {culprit} disagrees" in r.message
    assert n > 30 or "hess" in culprit or "for x[" in r.message


def test_a_wrong_derivative_is_named_even_if_it_leads_to_a_zero_of_its_own():
    r = minimize(q, [3, 0], jac=lambda x: 2 * (x - [1, -2]), constraints=LINE)
    assert "The jac of fun disagrees with differences: for x[1]" in r.message


def test_a_long_valley_needs_few_measured_hessians():
    r = minimize(rosen, -np.ones(40), jac=rosen_der)
    assert r.success and r.njev < 1.5 * r.nit


def test_exact_derivatives_from_autograd():
    autograd = pytest.importorskip("autograd")
    import autograd.numpy as anp

    def f(x):
        return anp.sum(anp.exp(x) * anp.array([1, 2, 3]))

    def c(x):
        return anp.array([anp.sum(x**2) - 1, x[0] * x[1] - 0.1])

    second = autograd.hessian(lambda x, v: anp.dot(v, c(x)))
    rows = NonlinearConstraint(c, 0, 0, jac=autograd.jacobian(c), hess=second)
    x0 = [-0.2, -0.5, -0.8]
    r = minimize(f, x0, jac=autograd.grad(f), hess=autograd.hessian(f), constraints=rows, tol=1e-13)
    plain = minimize(f, x0, constraints=NonlinearConstraint(c, 0, 0))
    assert r.success and r.nfev < plain.nfev / 3
    assert_allclose(r.x, plain.x, atol=1e-6)


def test_the_committed_table_meets_its_targets_and_is_current(root):
    table = read(root / "notebooks/results/calls.csv")
    costs = economy(table)
    assert (costs.calls <= 1.5).all()
    assert not honesty(table)["false"].any()
    assert costs.rsqp["CUTEst", "nothing"] >= 118 and costs.rsqp["CUTEst", "gradients"] >= 122
    rows = table[(table.problem == "sigmoid-10") & (table.solver == "rsqp")]
    for row in rows[rows.noise == "none"].to_dict("records"):
        again = entry(row["problem"], row["given"], "none", "rsqp")
        assert again["values"] == pytest.approx(row["values"], rel=0.25)
