"""Sketches that look at Γ, and inner loops that start from a given step."""

import pickle
from itertools import islice

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose

import rsqp
from rsqp import Gaussian, Kaczmarz, Sketch
from rsqp.kkt import NewtonSystem, Point, newton_system
from rsqp.problems import load_toy
from rsqp.sketch import equilibrated, sketch_step
from rsqp.sqp import algorithm1

RING = load_toy("ring")
SYSTEM = newton_system(Point(RING))
EXACT = np.linalg.solve(SYSTEM.Gamma, SYSTEM.rhs)


def row_norms(Gamma):
    return (Gamma**2).sum(axis=1)


def by_row_norms(rng, size, norms):
    return np.eye(size)[rng.choice(size, p=norms / norms.sum())]


SKETCHES = {
    "equilibrated": Kaczmarz(equilibrate=True),
    "equilibrated Gaussian": Gaussian(2, equilibrate=True),
    "fixed weights": Kaczmarz(weights=[1, 2, 3, 4, 5]),
    "row norms": Kaczmarz(weights=row_norms),
    "both, two rows": Kaczmarz(2, True, row_norms),
    "prepared": Sketch(by_row_norms, prepare=row_norms),
}


@pytest.mark.parametrize("name", SKETCHES)
def test_the_steps_are_those_of_the_definition(name):
    inner, rng = SKETCHES[name], np.random.default_rng(1)
    system, d = equilibrated(SYSTEM) if inner.equilibrate else (SYSTEM, 1)
    numbers, fast = next(inner.iterates(SYSTEM, np.random.default_rng(1)))
    sketch, path = inner.for_system(system), [np.zeros(5)]
    for _ in range(numbers[-1]):
        path.append(sketch_step(system, path[-1], sketch.draw(rng, 5)))
    assert_allclose(fast, d * np.array(path)[numbers], atol=1e-9)


@pytest.mark.parametrize("name", SKETCHES)
def test_verify_follows_them(name):
    inner = pickle.loads(pickle.dumps(SKETCHES[name]))
    watched = rsqp.verify(RING, inner=inner, method="forcing")
    reopened = rsqp.verify(rsqp.solve(RING, "forcing", inner, tol=1e-8))
    for report in (watched, reopened):
        names = ("Forcing method", "Assumption 3", "Lemma 7", "Lemma 8")
        assert report.ok and all(report.checks[name].verdict == "holds" for name in names)


def test_rows_come_as_often_as_their_weights_say():
    rng, inner = np.random.default_rng(0), Kaczmarz(weights=[1, 0, 3, 6, 10])
    shares = np.mean([inner.draw(rng, 5)[:, 0] for _ in range(4000)], axis=0)
    assert_allclose(shares, [0.05, 0, 0.15, 0.3, 0.5], atol=0.03)


@pytest.mark.parametrize("least, verdict", [(0, "violated"), (1e-9, "holds")])
def test_assumption_3_needs_every_weight_to_be_positive(least, verdict):
    inner = Kaczmarz(weights=[1, 1, 1, 1, least])
    report = rsqp.verify(RING, inner=inner, max_inner=1000, max_iter=2)
    assert report.checks["Assumption 3"].verdict == verdict


@pytest.mark.parametrize(
    "make, error, message",
    [
        (lambda: Kaczmarz(weights=[1, -1, 1, 1, 1]), ValueError, "must not be negative"),
        (lambda: Kaczmarz(weights=np.zeros(5)), ValueError, "nor all zero"),
        (lambda: Kaczmarz(weights=[1, 2]), ValueError, "each of 5 equations, got 2"),
        (lambda: Kaczmarz(weights=lambda A: A), ValueError, "one-dimensional"),
        (lambda: Kaczmarz(weights=lambda A: None), ValueError, "weights"),
        (lambda: Kaczmarz(weights=lambda A: np.nan * A[0]), ValueError, "weights must be finite"),
        (lambda: Gaussian(equilibrate="yes"), TypeError, "equilibrate must be True or False"),
        (lambda: Sketch(by_row_norms, prepare=3), TypeError, "prepare must be callable"),
    ],
)
def test_bad_options(make, error, message):
    with pytest.raises(error, match=message):
        rsqp.solve(RING, inner=make())


def test_a_readers_function_cannot_spoil_gamma():
    def spoiling(Gamma):
        Gamma[:] = 1
        return Gamma[0]

    assert rsqp.solve(RING, "forcing", Kaczmarz(weights=spoiling)).success


@pytest.mark.parametrize("factor", [1e-8, 1e8])
def test_equilibration_undoes_the_units_of_f_and_c(factor):
    rows = np.array([factor, 1])[:, None]
    other = NewtonSystem(SYSTEM.B / factor, rows * SYSTEM.G, SYSTEM.rhs)
    assert_allclose(equilibrated(other)[0].Gamma, equilibrated(SYSTEM)[0].Gamma, atol=1e-12)


def test_equilibration_takes_a_block_of_zeros():
    system = NewtonSystem(np.zeros((2, 2)), np.array([[1e3, 1], [1e3, -1]]), np.ones(4))
    *_, (_, Z) = islice(Kaczmarz(equilibrate=True).iterates(system, np.random.default_rng(0)), 3)
    assert norm(system.residual(Z[-1])) < 1e-6


def first_loop(use, inner="kaczmarz"):
    """What `use(run)` returns in a run, and that run's result."""
    found = []

    def method(point, run):
        found.append(use(run))
        yield point

    result = rsqp.solve(RING, method, inner, max_iter=1)
    return found[0], result


def by_argument(run, start):
    return run.inner_loop(SYSTEM, start)


def by_assignment(run, start):
    loop = run.inner_loop(SYSTEM)
    loop.z = start
    return loop


def in_place(run, start):
    loop = run.inner_loop(SYSTEM)
    loop.z[:] = start
    return loop


@pytest.mark.parametrize("begin", [by_argument, by_assignment, in_place])
@pytest.mark.parametrize("inner", ["kaczmarz", "gaussian:equilibrate=True", "gmres", "direct"])
def test_a_loop_goes_on_from_its_start(begin, inner):
    step, r = first_loop(lambda run: begin(run, EXACT).solve_to(1e-9), inner)
    assert r.inner_steps == r.flops == 0 and np.array_equal(step, EXACT)
    step, near = first_loop(lambda run: begin(run, EXACT + 1e-7).solve_to(1e-9), inner)
    _, cold = first_loop(lambda run: run.inner_loop(SYSTEM).solve_to(1e-9), inner)
    assert norm(SYSTEM.residual(step)) <= 1e-9 and 0 < near.flops <= cold.flops
    assert near.history["inner_start"] == pytest.approx([norm(EXACT)], rel=1e-6)
    assert inner in ("gmres", "direct") or near.inner_steps < cold.inner_steps / 2


def test_a_new_start_midway_keeps_the_count():
    def use(run):
        loop = run.inner_loop(SYSTEM)
        loop.solve_to(1e-2)
        before, loop.z = loop.steps, -loop.z
        return before, loop.solve_to(1e-9), loop.steps

    (before, step, steps), r = first_loop(use)
    assert 0 < before < steps == r.inner_steps and r.flops == 2 * 50 + 20 * steps
    assert_allclose(step, EXACT, atol=1e-7)


def test_a_far_start_ends_at_its_own_round_off():
    _, r = first_loop(lambda run: run.inner_loop(SYSTEM, 1e8 * np.ones(5)).solve_to(0))
    assert r.history["inner_stop"][0] == "round-off"


@pytest.mark.parametrize("start, message", [([1, 2], "5 entries, got 2"), ([np.nan] * 5, "finite")])
def test_a_bad_start(start, message):
    with pytest.raises(ValueError, match=f"the inner loop's start must .*{message}"):
        first_loop(lambda run: run.inner_loop(SYSTEM, start))


def warm(point, run):
    """Algorithm 1, with each inner loop started from the last step."""
    begin, step = run.inner_loop, None
    run.inner_loop = lambda system: begin(system, step)
    for new, notes in algorithm1(point, run):
        step = notes["step"]
        yield new, notes


@pytest.mark.parametrize("inner", ["kaczmarz", "gaussian:equilibrate=True", "gmres"])
@pytest.mark.parametrize("name", ["ring", "maratos", "hyperbola"])
def test_verify_accepts_a_warm_start(name, inner):
    watched = rsqp.verify(load_toy(name), method=warm, inner=inner)
    for report in (watched, rsqp.verify(rsqp.solve(load_toy(name), warm, inner, tol=1e-8))):
        assert report.ok and report.result.success
        assert "starts the inner loop from your own step" in report.checks["Algorithm 1"].note
    assert inner == "gmres" or watched.checks["Lemma 7"].verdict == "holds"
