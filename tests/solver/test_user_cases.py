"""What trips users of constrained solvers, through `minimize` and through SciPy's front door."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

import rsqp
from rsqp import Status


@pytest.fixture(params=["direct", "through scipy"])
def minimize(request):
    if request.param == "direct":
        return rsqp.minimize
    return partial(scipy.optimize.minimize, method=rsqp.minimize)


def eq(fun, **more):
    return {"type": "eq", "fun": fun, **more}


def square(x):
    return x @ x


def solved(result, x, lam=None, atol=1e-6):
    assert result.success, result
    assert_allclose(result.x, x, atol=atol)
    if lam is not None:
        assert_allclose(result.lam, lam, atol=atol)


def ellipse(x):
    return x[0] ** 2 + 2 * x[1] ** 2


@pytest.mark.parametrize("exact", [False, True])
def test_start_where_the_jacobian_vanishes(minimize, exact):
    circle = eq(lambda x: x @ x - 1, jac=(lambda x: 2 * x) if exact else None)
    r = minimize(ellipse, [0, 0], jac=(lambda x: [2, 4] * x) if exact else None, constraints=circle)
    solved(r, [np.sign(r.x[0]), 0], [-1])


@pytest.mark.parametrize("x0", [[0, 0], [1, 2], [-30, 0.1]])
def test_no_feasible_point(minimize, x0):
    r = minimize(ellipse, x0, constraints=eq(lambda x: x @ x + 1))
    assert not r.success and r.status is Status.INFEASIBLE and "infeasible" in r.message


def test_constraint_listed_twice(minimize):
    three, four = eq(lambda x: x.sum() - 3), eq(lambda x: x.sum() - 4)
    r = minimize(square, [0, 5, 0], constraints=[three, three])
    solved(r, [1, 1, 1])
    assert r.lam.sum() == pytest.approx(-2)
    assert minimize(square, [0, 5, 0], constraints=[three, four]).status is Status.INFEASIBLE


def test_nonlinear_constraint_implied_by_another(minimize):
    both = eq(lambda x: [x @ x - 2, (x @ x) ** 2 - 4])
    solved(minimize(np.sum, [-3, -1], constraints=both), [-1, -1])


def test_more_constraints_than_variables_and_a_square_system(minimize):
    rows = [eq(lambda x: x[0] - 1), eq(lambda x: x[1] - 2), eq(lambda x: x.sum() - 3)]
    solved(minimize(square, [0, 0], constraints=rows), [1, 2])
    solved(minimize(square, [0, 0], constraints=rows[:2]), [1, 2], [-2, -4])


def barrier(x):
    return np.sum(x - np.log(x))


@pytest.mark.parametrize("x0", [[3, 3], [100, 30], [1e-7, 1e-7]])
def test_nan_at_a_trial_point(minimize, x0):
    solved(minimize(barrier, x0, constraints=eq(lambda x: x[0] - x[1])), [1, 1])


def test_nan_at_the_start(minimize):
    with pytest.raises(ValueError, match=r"objective f \(fun\) is not finite at x0"):
        minimize(barrier, [-1, -1], constraints=eq(lambda x: x[0] - x[1]))
    with pytest.raises(ValueError, match="constraint function c is not finite at x0"):
        minimize(square, [-1, -1], constraints=eq(barrier))


def test_integer_start_and_scalar_constraint(minimize):
    x0 = [5, 5]
    line = eq(lambda x: float(x[0] + x[1] - 1), jac=lambda x: np.ones(2))
    solved(minimize(square, x0, constraints=line), [0.5, 0.5], [-1])
    assert x0 == [5, 5]


@pytest.mark.parametrize("sign", [1, -1])
def test_sign_of_multipliers(minimize, sign):
    r = minimize(square, [3, 0], constraints=eq(lambda x: sign * (x.sum() - 2)))
    solved(r, [1, 1], [-2 * sign])


@pytest.mark.parametrize("style", ["x", "intermediate_result", "x and state"])
def test_callback_that_stops(minimize, style):
    seen = []

    def note(x):
        seen.append(x)
        if len(seen) == 2:
            raise StopIteration

    callback = {
        "x": note,
        "intermediate_result": lambda intermediate_result: note(intermediate_result.x),
        "x and state": lambda x, state: note(state.x),
    }[style]
    r = minimize(np.sum, [-3, -1], constraints=eq(lambda x: x @ x - 2), callback=callback)
    assert r.status is Status.CALLBACK_STOPPED and not r.success and r.nit == 2
    assert np.array_equal(r.x, seen[1]) and not np.array_equal(*seen)


def test_extra_arguments(minimize):
    line = eq(lambda x, b: x.sum() - b, args=(1,))
    r = minimize(lambda x, a: square(x - a), [0, 0], args=(np.array([1, 2]),), constraints=line)
    solved(r, [0, 1], [2])


def pairs(n):
    return sp.kron(sp.eye(n // 2), np.ones((1, 2)), format="csr")


@pytest.mark.parametrize("form", [lambda A: A.toarray(), sp.csr_matrix, sp.coo_array])
def test_sparse_jacobians(minimize, form):
    A = pairs(20)
    constraint = NonlinearConstraint(A.dot, 2, 2, jac=lambda x: form(A))
    solved(minimize(lambda x: x @ x / 2, np.zeros(20), constraints=constraint), 1, -1)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize(
    "second",
    [{}, {"hessp": lambda x, v: v}, {"hess": lambda x: sp.eye(len(x))}],
    ids=["neither", "hessp", "hess"],
)
def test_nothing_dense_is_formed(linear, second):
    A = pairs(30_000)
    constraint = eq(lambda x: A @ x - 2, jac=lambda x: A.tocoo())
    tracemalloc.start()
    r = rsqp.minimize(
        lambda x: x @ x / 2,
        np.zeros(30_000),
        jac=lambda x: x,
        constraints=LinearConstraint(A, 2, 2) if linear else constraint,
        **second,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    solved(r, 1, -1)
    assert peak < 100e6  # a dense Jacobian would take 3.6e9


@pytest.mark.parametrize("of_f", [1e-12, 1e-6, 1, 1e6, 1e12])
@pytest.mark.parametrize("of_c", [1e-10, 1, 1e6])
@pytest.mark.parametrize("exact", [False, True])
def test_bad_scaling(of_f, of_c, exact):
    circle = eq(lambda x: of_c * (x @ x - 25), jac=(lambda x: 2 * of_c * x) if exact else None)
    gradient = (lambda x: 2 * of_f * (x - [6, 8])) if exact else None
    r = rsqp.minimize(lambda x: of_f * square(x - [6, 8]), [5, 0], jac=gradient, constraints=circle)
    assert_allclose(r.x, [3, 4], atol=1e-5)
    assert r.success == (r.kkt <= r.tol)
    assert r.success or of_f > 1e6 and r.status is Status.STALLED


def test_a_stall_is_no_success(minimize):
    line = eq(lambda x: x.sum() - 1)
    wrong = minimize(square, [3, 0], jac=lambda x: -2 * x + [1, 5], constraints=line)
    kink = minimize(lambda x: abs(x[0] - 0.3), [2, 0], jac=lambda x: [np.sign(x[0] - 0.3) or 1, 0])
    unreachable = minimize(barrier, [3, 2], constraints=eq(lambda x: x @ x - 3), tol=1e-15)
    for r in (wrong, kink, unreachable):
        assert not r.success and r.status is Status.STALLED and r.kkt > r.tol


def test_functions_that_alter_their_argument_or_reuse_a_buffer(minimize):
    gradient, value, row = np.zeros(2), np.zeros(1), np.zeros((1, 2))

    def careless(function, buffer=None):
        def call(x):
            result = function(x)
            x[:] = np.nan
            if buffer is None:
                return result
            buffer[:] = result
            return buffer

        return call

    for with_derivatives in (False, True):
        jac = careless(lambda x: 2 * x, row) if with_derivatives else None
        r = minimize(
            careless(np.sum),
            np.array([-3.0, -1]),
            jac=careless(np.ones_like, gradient) if with_derivatives else None,
            constraints=eq(careless(lambda x: x @ x - 2, value), jac=jac),
            callback=careless(len),
        )
        solved(r, [-1, -1], [0.5])


def test_saved_iterates_do_not_change_later(minimize):
    kept = []
    r = minimize(np.sum, [-3, -1], constraints=eq(lambda x: x @ x - 2), callback=kept.append)
    assert np.array_equal(kept, r.history["x"][1:]) and r.nit > 2


def test_several_constraints_without_jacobians(minimize):
    constraints = [
        NonlinearConstraint(square, 2, 2),
        eq(lambda x: [x[:3].sum(), x[3] - x[4]]),
        LinearConstraint([0, 0, 0, 1, 1], 0, 0),
    ]
    r = minimize(lambda x: x[0] - x[1], [0, 1, 1, 1, 0], constraints=constraints)
    solved(r, [-1, 1, 0, 0, 0], [0.5, 0, 0, 0])


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("x0", [[0, 1], [0, 2]])
def test_leaves_a_constrained_maximum(minimize, x0, form):
    circle = NonlinearConstraint(square, 1, 1, jac=lambda x: form([2 * x]))
    r = minimize(ellipse, x0, jac=lambda x: [2, 4] * x, constraints=circle, options={"lam0": [-2]})
    solved(r, [np.sign(r.x[0]), 0], [-1])


def test_leaves_a_maximum_under_redundant_constraints(minimize):
    circle = eq(lambda x: x @ x - 2)
    solved(minimize(np.sum, [1, 1], constraints=[circle, circle]), [-1, -1])


def test_leaves_a_saddle_without_constraints(minimize):
    r = minimize(lambda x: x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [1, 0])
    solved(r, [0, np.sign(r.x[1])])


@pytest.mark.parametrize(
    "f, c",
    [
        (lambda x: -x[0], lambda x: x[1] - 1),
        (lambda x: x.sum(), lambda x: x[0] - x[1]),
        (lambda x: -x @ x, lambda x: x[0] - 2 * x[1]),
        (lambda x: x[0] ** 3, lambda x: x[1] - 1),
        (lambda x: -np.exp(-x[0]), lambda x: x[1] - 1),
        (lambda x: -x[1], lambda x: x[1] - x[0] ** 2),
        (lambda x: x[0], lambda x: x[0] * x[1] - 1),
        (lambda x: x[0], lambda x: x[1] - x[0] ** 2),
        (lambda x: x[1], lambda x: x[1] - x[0] ** 3),
    ],
)
def test_unbounded(f, c):
    nudges = 1e-3 * np.random.default_rng(0).standard_normal((9, 2))
    for nudge in [np.zeros(2), *nudges]:
        r = rsqp.minimize(f, nudge + [-1, -0.5], constraints=eq(c))
        assert r.status is Status.UNBOUNDED and "unbounded" in r.message, r


@pytest.mark.parametrize("start", [(-1, -0.5), (2, 1), (0.1, 3)])
def test_a_curve_that_turns_back_far_off_is_not_unbounded(start):
    """It is a parabola up to x = 1e5, where f has fallen by 1e10 / 2."""
    bent = eq(lambda x: x[1] - x[0] ** 2 + x[0] ** 4 / 2e10)
    r = rsqp.minimize(lambda x: -x[1], start, constraints=bent)
    assert r.status is not Status.UNBOUNDED and r.fun == pytest.approx(-5e9)
