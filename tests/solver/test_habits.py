"""Code written for SciPy's solvers runs under `minimize`: options, fields, callbacks, stopping."""

import signal
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import (
    BFGS,
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
)

import rsqp
from rsqp import Status

LINE = {"type": "eq", "fun": lambda x: x.sum() - 1}
minimize = partial(scipy.optimize.minimize, method=rsqp.minimize)


def q(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "eq", "fun": lambda x: x.sum() == 1},
        {"type": "ineq", "fun": lambda x: x >= 0},
        {"type": "ineq", "fun": lambda x: float(x[0]) < 1},
        {"type": "eq", "fun": lambda x: [x[0] - 1, x.sum() == 1]},
        NonlinearConstraint(lambda x: np.isclose(x.sum(), 1), 1, 1),
    ],
)
def test_a_comparison_is_no_constraint(constraint):
    with pytest.raises(ValueError, match="Return the difference"):
        minimize(q, [0, 0], constraints=constraint)


@pytest.mark.parametrize("name", ["ftol", "xtol", "barrier_tol", "initial_tr_radius", "maxfun"])
def test_options_without_a_meaning_here_warn_at_the_callers_line(name):
    with pytest.warns(OptimizeWarning, match=name) as caught:
        assert minimize(q, [0, 0], constraints=LINE, options={name: 1e-12}).success
    assert caught[0].filename == __file__


@pytest.mark.exact_start
def test_options_with_a_meaning_are_honoured(capsys):
    points = []

    def run(**options):
        points.clear()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            r = minimize(
                lambda x: (points.append(x), q(x))[1],
                [4, 0],
                constraints=LINE | {"name": "budget"},
                options=options,
            )
        assert r.success
        assert_allclose(r.x, [0, 1], atol=1e-3)
        return r, capsys.readouterr().out

    assert run(gtol=1e-4)[0].tol == 1e-4 and run(gtol=1e-4, tol=1e-2)[0].tol == 1e-4
    for options, first in (({"eps": 1e-3}, 4.001), ({"finite_diff_rel_step": [1e-3, 1]}, 4.004)):
        run(**options)
        assert any(np.array_equal(x, [first, 0]) for x in points)
    assert not run(verbose=0, iprint=2, finite_diff_rel_step=None, workers=None)[1]
    assert not run(disp=True, iprint=0)[1]
    assert "CONVERGED" in run(verbose=1)[1] and "violation" not in run(verbose=1)[1]
    for options in ({"verbose": 2}, {"disp": True, "iprint": 2}):
        r, printed = run(**options)
        assert printed.index("violation") < printed.index(f"\n{r.nit:5} ") < printed.index("CONV")


@pytest.mark.exact_start
def test_a_constraints_own_step():
    points = []
    line = NonlinearConstraint(
        lambda x: (points.append(x), x.sum())[1], 1, 1, finite_diff_rel_step=0.5
    )
    assert minimize(q, [4, 0], constraints=line).success
    assert any(np.array_equal(x, [6, 0]) for x in points)


@pytest.mark.parametrize(
    "options", [{"ftoll": 1}, {"eps": 0}, {"eps": [1, 2, 3]}, {"verbose": "x"}]
)
def test_a_typo_or_a_bad_value_raises(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        minimize(q, [0, 0], options=options)


TARGET = np.array([3.0, -2, 1, 4, -3, 2])
ROWS = [
    {"type": "ineq", "fun": lambda x: [1 - x[0], 9 - x[0] - x[1]]},
    NonlinearConstraint(lambda x: [x[1], x[2] ** 3, x[3]], [-1, 8, -np.inf], [1, 8, 2]),
    LinearConstraint(np.eye(6)[4], -1, 5),
    {"type": "eq", "fun": lambda x: x[5] - x[2] / 4},
]


@pytest.mark.filterwarnings("ignore")
def test_multipliers_are_slsqps_and_v_is_trust_constrs():
    def run(method, **more):
        return scipy.optimize.minimize(
            lambda x: (x - TARGET) @ (x - TARGET),
            np.ones(6),
            jac=lambda x: 2 * (x - TARGET),
            method=method,
            constraints=ROWS,
            bounds=Bounds([-9, -9, -9, -9, -0.5, -9], [9, 9, 9, 1.5, 9, 9]),
            **more,
        )

    r, interior = run(rsqp.minimize), run("trust-constr", tol=1e-10)
    assert r.success and len(r.v) == len(interior.v) == 5
    for ours, theirs in zip(r.v, interior.v, strict=True):
        assert_allclose(ours, theirs, atol=1e-3)
    assert r.maxcv == r.constr_violation < 1e-8 and 0 <= r.optimality <= r.kkt
    active_set = run("SLSQP", tol=1e-14)
    if "multipliers" in active_set:  # from SciPy 1.16
        assert_allclose(r.multipliers, active_set.multipliers, atol=1e-5)
    assert_allclose(r.multipliers, [1.25 / 12, -3, 4, 0, 0, 0, 2, 0, 0], atol=1e-6)


def test_fields_with_one_constraint_or_none():
    r = minimize(q, [0, 0], constraints=LINE)
    assert_allclose([r.lam[0], r.v[0][0], r.multipliers[0]], [2, 2, -2], atol=1e-6)
    r = minimize(q, [0, 0], options={"maxiter": 0})
    assert r.v == [] and r.multipliers.shape == (0,) and r.maxcv == 0
    assert r.optimality == pytest.approx(4)


def test_a_fixed_variable_has_no_differenced_slope():
    r = minimize(q, [0, 0], bounds=[(None, None), (1, 1)])
    assert r.success and np.isnan(r.jac[1]) and np.isnan(r.lam_bounds[1]) and r.x[1] == 1
    r = minimize(q, [0, 0], bounds=[(2, 2), (1, 1)], constraints={"type": "ineq", "fun": np.sum})
    assert r.success and r.nfev == 1


def test_an_infeasible_problem_names_the_users_constraint():
    low = {"type": "ineq", "fun": lambda x: [x[0] + 9, x.sum() - 3], "name": "demand"}
    r = minimize(q, [0, 0], constraints=[LinearConstraint([1, 1], ub=1), low])
    assert r.status is Status.INFEASIBLE and "row 1 of constraints[1] (demand)" in r.message


def test_keep_feasible_where_it_can_be_honoured():
    bounds, line = Bounds(0.2, 5, True), LinearConstraint([1, 1], 1, 1, keep_feasible=True)
    assert_allclose(minimize(q, [3, 3], bounds=bounds, constraints=line).x, [0.2, 0.8], atol=1e-6)


@pytest.mark.parametrize("args", [(2, 1), [2, 1], np.array([2, 1]), range(2, 0, -1)])
def test_a_constraints_args_are_unpacked(args):
    line = {"type": "eq", "fun": lambda x, a, b: x.sum() - a + b, "args": args}
    assert_allclose(minimize(q, [0, 0], constraints=line).x, [0, 1], atol=1e-6)


@pytest.mark.parametrize("args", [np.ones(2), 1.0])
def test_args_that_cannot_be_unpacked_arrive_whole(args):
    line = {"type": "eq", "fun": lambda x, a: (a * x).sum() - 1, "args": args}
    assert_allclose(minimize(q, [0, 0], constraints=line).x, [0, 1], atol=1e-6)


def test_callbacks():
    states, log = [], []
    r = minimize(q, [3, 0], constraints=LINE, callback=lambda x, state=None: states.append(state))
    assert len(states) == r.nit and states[-1].constr_violation == r.constr_violation
    assert {"v", "optimality", "nfev", "niter", "maxcv"} <= set(states[0])
    minimize(q, [3, 0], callback=lambda x, log=log: log.append(x))
    assert log
    r = minimize(rosen, [3, 0], callback=lambda x, state=None: state.nit == 2)
    assert r.status is Status.CALLBACK_STOPPED and r.nit == 2


def test_nfev_counts_the_real_calls_of_a_pair():
    points = []
    r = minimize(lambda x: (points.append(x), (rosen(x), rosen_der(x)))[1], [3, 0], jac=True)
    assert r.success and r.nfev == len(points) == len(np.unique(points, axis=0))


def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may have it ignored
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)


def interrupted_at(call, interrupt=ctrl_c):
    calls = []

    def fun(x):
        calls.append(1)
        if len(calls) in np.atleast_1d(call):
            interrupt()
        return rosen(x)

    return fun


@pytest.mark.parametrize("call", [30, 400])
def test_ctrl_c_stops_a_loop_of_scipys(call):
    with pytest.raises(KeyboardInterrupt):
        local = {"method": rsqp.minimize, "constraints": LINE}
        scipy.optimize.basinhopping(interrupted_at(call), [3, 0], 50, minimizer_kwargs=local)


def test_ctrl_c_in_a_solve_within_a_solve_ends_both():
    inner = interrupted_at(1500)
    r = minimize(lambda y: minimize(inner, [3, 0]).fun + y @ y, [1.0])
    assert r.status is Status.INTERRUPTED


def test_a_second_ctrl_c_stops_the_users_own_loop():
    fun, statuses = interrupted_at([20, 50]), []
    with pytest.raises(KeyboardInterrupt):
        for _ in range(5):
            statuses.append(minimize(fun, [3, 0]).status)
    assert statuses == [Status.INTERRUPTED]


def test_a_lone_solve_returns_whenever_it_is_interrupted():
    def on_purpose():
        raise KeyboardInterrupt

    total = minimize(rosen, [0.9, 1], constraints=LINE).nfev
    for call in range(2, total + 1):
        r = minimize(interrupted_at(call, on_purpose), [0.9, 1], constraints=LINE)
        assert r.status is Status.INTERRUPTED and not r.success and r.fun == rosen(r.x)


@pytest.mark.parametrize("bounds", [None, Bounds(-5, 5)])
@pytest.mark.parametrize("n, limit", [(20_000, 50), (5, 3), (5, 40), (5, 77)])
def test_the_time_limit_holds_between_calls(monkeypatch, n, limit, bounds):
    calls = []
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))  # each takes a second
    r = rsqp.minimize(
        lambda x: (calls.append(1), rosen(x))[1],
        np.zeros(n),
        bounds=bounds,
        constraints=LINE,
        max_time=limit,
    )
    assert r.status is Status.MAX_TIME and len(calls) == r.nfev == limit + 1
    assert r.fun == rosen(r.x) and r.constr_violation == pytest.approx(abs(r.x.sum() - 1))


@pytest.mark.parametrize("strategy", [BFGS, SR1])
def test_a_dense_update_is_refused_before_it_is_allocated(strategy, monkeypatch):
    monkeypatch.setattr("rsqp.core.memory.free_bytes", lambda: 1e9)
    tracemalloc.start()
    with pytest.raises(ValueError, match=f"hess={strategy.__name__}.*no `hess`"):
        minimize(lambda x: pytest.fail("fun was called"), np.zeros(20_000), hess=strategy())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7
