"""What a reader can change in `solve`: callback, accuracy, B and the method itself."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import rsqp
from rsqp import Status
from rsqp.kkt import Point, newton_system
from rsqp.merit import merit_gradient
from rsqp.problems import load_toy, toy_solution
from rsqp.sqp import algorithm1

PAPER = ["algorithm1", "algorithm2", "algorithm3"]


@pytest.mark.parametrize("method", PAPER)
def test_a_callback_sees_each_iterate_and_cannot_change_it(ring, method):
    seen = []

    def careless(state):
        seen.append((state.nit, state.kkt, *state.x, *state.lam))
        state.x[:] = state.lam[:] = np.nan

    r = rsqp.solve(ring, method, "direct", callback=careless)
    h = r.history
    assert r.success and np.array_equal(seen, np.c_[: r.nit + 1, h["kkt"], h["x"], h["lam"]][1:])


def test_a_callback_stops_the_run(ring):
    def stop(state):
        if state.nit == 2:
            raise StopIteration

    r = rsqp.solve(ring, callback=stop)
    assert r.status is Status.CALLBACK_STOPPED and r.nit == 2 and not r.success


@pytest.mark.parametrize("error", [StopIteration, RuntimeError])
def test_an_exception_from_the_problem_passes_through(altered, error):
    def hess(x, lam):
        raise error("mine") from KeyError()

    with pytest.raises(error, match="mine") as caught:
        rsqp.solve(altered(hess=hess))
    assert isinstance(caught.value.__cause__, KeyError)


def test_an_accuracy_rule_replaces_2_7(ring):
    states = []
    r = rsqp.solve(ring, accuracy=lambda s: states.append(s) or 0.01 * s.kkt, eta1=0.01, eta2=1)
    h = r.history
    assert r.success and [s.nit for s in states] == list(range(r.nit)) and h["updates"].any()
    assert_allclose(h["threshold"], 0.01 * h["kkt"][:-1] / 1.4 ** (4 * h["updates"]))
    assert np.all(h["residual"] <= h["threshold"])
    assert r.inner_steps < rsqp.solve(ring, eta1=0.01, eta2=1).inner_steps / 3


def test_the_papers_bound_as_a_rule_changes_nothing(ring):
    ours, theirs = rsqp.solve(ring, accuracy=lambda state: state.bound), rsqp.solve(ring)
    assert np.array_equal(ours.history["x"], theirs.history["x"])


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("method", PAPER)
def test_b_builds_the_system(method, form):
    p, B = load_toy("entropy"), 4 * np.eye(3)
    r = rsqp.solve(p, method, "direct", B=lambda x, lam: form(B), tol=1e-6)
    assert r.success and (r.nhev > 0) == (method == "algorithm1")
    assert_allclose(r.x, toy_solution("entropy")[0], atol=1e-5)
    start, step = Point(p), r.history["step"][0]
    assert_allclose(B @ step[:3] + start.G.T @ step[3:], -start.grad_x)


def test_with_b_the_slope_keeps_the_true_hessian(ring):
    ring = ring.starting_at(ring.x0, [1, 1])
    h = rsqp.solve(ring, inner="direct", B=lambda x, lam: 5 * np.eye(3), max_iter=1).history
    gradient = merit_gradient(Point(ring), h["eta1"][0], h["eta2"][0])
    assert h["slope"][0] == pytest.approx(gradient @ h["step"][0])


def test_the_hessian_as_b_changes_nothing(ring):
    ours, theirs = rsqp.solve(ring, B=ring.hess), rsqp.solve(ring)
    assert ours.history["shift"].any() and np.array_equal(ours.x, theirs.x)


def newton(point, run, damping=1.0):
    for k in range(run.max_iter):
        step = run.inner_loop(newton_system(point)).solve_to(1e-9 * point.kkt)
        point = point.moved(damping * step)
        yield (point, {"mine": k}) if k % 2 else point


def test_a_readers_method_gets_limits_counts_and_a_history():
    r = rsqp.solve(load_toy("quadratic"), newton, "gaussian", damping=0.5, max_iter=4)
    assert r.status is Status.MAX_ITER and r.method == "newton"
    assert_allclose(r.history["kkt"], r.history["kkt"][0] / 2 ** np.arange(5))
    assert_allclose(r.history["mine"], [np.nan, 1, np.nan, 3])
    assert r.inner_steps == r.history["inner_steps"].sum() > 0
    assert rsqp.solve(load_toy("quadratic"), newton).success
    assert r.plot().lines and "newton" in repr(r)


def test_a_method_that_ends_is_no_success(ring):
    def returns(point, run):
        yield point

    def stops(point, run):
        yield point
        raise rsqp.Stop(Status.NO_DESCENT)

    assert rsqp.solve(ring, returns).status is Status.STALLED
    assert rsqp.solve(ring, stops).status is Status.NO_DESCENT


def test_the_function_is_the_named_method(ring):
    assert np.array_equal(rsqp.solve(ring, algorithm1).x, rsqp.solve(ring, "algorithm1").x)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"callback": 3}, "callback must be callable"),
        ({"accuracy": 0.1}, "accuracy must be callable"),
        ({"accuracy": lambda s: -1}, "value of accuracy must lie"),
        ({"accuracy": lambda s: np.nan}, "value of accuracy must lie"),
        ({"accuracy": lambda s: None}, "value of accuracy must be a number"),
        ({"accuracy": lambda s: 1, "method": "algorithm2"}, "unknown option of algorithm2"),
        ({"B": np.eye(3)}, "B must be callable"),
        ({"B": lambda x, lam: np.eye(2)}, r"B must return shape \(3, 3\)"),
        ({"B": lambda x, lam: np.tri(3)}, "B must return a symmetric"),
        ({"B": lambda x, lam: np.full((3, 3), np.nan)}, "B is not finite at x0"),
        ({"method": lambda point: None}, r"must take the arguments \(point, run\)"),
        ({"method": lambda point, run: point}, "must yield each new Point"),
        ({"method": lambda point, run: iter([point.x])}, "must yield each new Point"),
        ({"method": newton, "nu": 2}, "unknown option of newton 'nu'.*damping"),
    ],
)
def test_bad_hooks_are_named(ring, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rsqp.solve(ring, **arguments)


def test_a_point_checks_its_input(ring):
    with pytest.raises(ValueError, match="lam must have 2 entries, got 1"):
        Point(ring, lam=[1])
    with pytest.raises(TypeError, match="must be an rsqp.Problem"):
        Point("ring")
