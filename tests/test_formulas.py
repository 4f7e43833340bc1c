"""The paper's formulas against values worked out by hand, and the loops against their rules.

`make mutants` asks these first, so they are quick.
"""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import rsqp
from rsqp import l1, lemmas, merit, sqp
from rsqp.checking import trace
from rsqp.kkt import NewtonBounds, Point, newton_bounds, newton_system
from rsqp.problems import load_toy
from rsqp.sketch import InnerLoop, residual_bound, sketch_step

toy = functools.cache(load_toy)


def quadratic(H, G, g, b):
    """min xᵀHx/2 + gᵀx subject to Gx + b = 0, from x = 0."""
    H, G, g, b = (np.array(a, dtype=float) for a in (H, G, g, b))
    return rsqp.Problem(
        lambda x: x @ H @ x / 2 + g @ x,
        lambda x: H @ x + g,
        lambda x: G @ x + b,
        lambda x: G,
        lambda x, lam: H,
        np.zeros(len(g)),
    )


@pytest.fixture
def point():
    """f = 0, c = 4, ∇f = (1, -2), G = (2, 0), H = diag(-1, 3) and λ = 1, so ∇ₓL = (3, -2)."""
    return Point(quadratic(np.diag([-1, 3]), [[2, 0]], [1, -2], [4]), lam=[1])


def test_the_lagrangian_and_the_newton_system(point):
    assert point.lagrangian == 4 and list(point.grad_L) == [3, -2, 4] and point.kkt == 29**0.5
    system = newton_system(point)  # H is indefinite, but curves upwards along the constraint
    assert system.Gamma.tolist() == [[-1, 0, 2], [0, 3, 0], [2, 0, 0]]
    assert list(system.residual(np.ones(3))) == [4, 1, 6]
    for step in ([1, 2, 3], [0, 2, 3], [0, 0, 3]):
        moved = point.moved(np.array(step, dtype=float))
        assert [*moved.x, *moved.lam] == [step[0], step[1], 4]


@pytest.mark.parametrize(
    "H, G, shift, bounds",
    [  # σ₁, ‖Γ‖, Υ and Ψ. Each of B, G and H is the largest somewhere.
        ([0, 3], [0.5, 0], 0, (0.25, 3, 3, 7 * 9 / 0.025)),
        ([0, 0.05], [2, 0], 0, (4, 2, 2, 70)),
        ([0, 0.05], [0.5, 0], 0, (0.25, 0.5, 0.5, 280)),
        ([-1, 2], [0, 1], 2.1, (1, (4.1 + (4.1**2 + 4) ** 0.5) / 2, 4.1, 70 * 4.1**2)),
        ([-5, -5], [1, 0], 5.1, (1, (0.1 + 4.01**0.5) / 2, 5, 70)),
    ],
)
def test_the_shift_and_the_bounds(H, G, shift, bounds):
    point = Point(quadratic(np.diag(H), [G], [1, 1], [1]))
    system = newton_system(point)
    assert approx(np.diag(H) + shift * np.eye(2)) == system.B
    assert newton_bounds(point, system) == approx(bounds)


def test_the_merit_function(point):
    assert merit.merit(point, 3, 0.5) == 4 + 3 * 16 / 2 + 0.5 * 13 / 2
    assert list(merit.merit_gradient(point, 3, 0.5)) == [3 + 24 - 1.5, -2 - 3, 4 + 3]


def test_the_step_acceptance_condition(point):
    bounds = NewtonBounds(sigma=1, gamma_norm=7, upsilon=2, psi=10)
    assert merit.delta_trial(bounds, 3, 0.5, 0.1) == approx(0.4 * 0.5 / (200 * (6 + 8 + 12)))
    assert residual_bound(point, bounds, 0.1) == approx(0.1 * 29**0.5 / 70)
    assert merit.descends(point, -7.26, 0.5) and not merit.descends(point, -7.24, 0.5)
    assert merit.tighten(1, 1, 1, 3) == approx((9, 1 / 3, 1 / 81))


@pytest.mark.parametrize("corner", [merit.lemma_10_corner, lemmas.corner])
def test_lemma_10s_corner(corner):
    assert corner(0.6, 0.5, 3, 5) == approx((17 * 3 * 500 * 4, 1 / 500, 1e-3 / (400 * 102_000)))


def test_lemma_10s_constants_are_clipped():
    assert merit.lemma_10_corner(3, 3, 0.2, 0.2) == approx((17 * 48, 1 / 48, 1 / (64 * 17 * 48**2)))


def test_the_worst_slope_is_attained(point):
    system, gradient = newton_system(point), merit.merit_gradient(point, 3, 0.5)
    r = np.random.default_rng(0).standard_normal((20_000, 3))
    steps = np.linalg.solve(system.Gamma, (system.rhs + r / np.linalg.norm(r, axis=1)[:, None]).T)
    assert merit.worst_slope(point, system, 1, 3, 0.5) == approx(max(gradient @ steps), abs=0.02)


@pytest.mark.parametrize("beta, alpha, trials", [(0.1, 0.16, 3), (0.4, 0.064, 4), (0.45, 0.064, 4)])
def test_backtracking_takes_the_first_stepsize_to_pass(point, beta, alpha, trials):
    def phi(p):  # slope -1, and (2.10) holds up to α = (1 - β)/5
        return 5 * p.x[0] ** 2 - p.x[0]

    move = merit.backtrack(phi, point, np.array([1.0, 0, 0]), -1, beta, 0.4)
    assert (move.point.x[0], move.alpha, move.trials) == approx((alpha, alpha, trials))


@pytest.mark.parametrize(
    "slope, rise, way, accepted",
    [  # the merit function is near 1, so its round-off is 2e-15
        (-1e-20, 0, 1, True),  # hidden by round-off, and the KKT residual falls
        (-1e-20, 0, -1, False),  # it rises
        (-1e-20, 0, 1e-3, False),  # it falls by less than 1%
        (-1e-20, 1e-13, 1, False),  # the merit function rises visibly
        (-1e-20, -1e-13, -1, True),  # it falls visibly
        (-1e-3, 0, 1, False),  # it should have fallen visibly
    ],
)
@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_the_kkt_residual_decides_only_below_round_off(slope, rise, way, accepted, size):
    start = Point(quadratic([[1]], np.zeros((0, 1)), [-size], []))
    arguments = lambda p: 1 + rise * bool(p.x[0]), start, np.array([way * size]), slope, 0.1, 0.5
    if accepted:
        assert merit.backtrack(*arguments).alpha == 1
    else:
        with pytest.raises(rsqp.Stop):
            merit.backtrack(*arguments)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_inner_loop_counts_its_steps_and_stops_at_round_off(scale):
    system = newton_system(Point(quadratic([[1]], np.zeros((0, 1)), [-scale], [])))
    steps = iter([[scale * (1 + error)] for error in (1e-3, 1e-14, 3e-15, 0)])
    loop = InnerLoop(system, steps, 10)
    assert loop.steps == 0 and loop.solve_to(2e-3 * scale) == approx(1.001 * scale)
    assert (loop.steps, loop.stop) == (1, "test")
    loop.solve_to(0)
    assert (loop.steps, loop.stop) == (3, "round-off")  # 10ε(‖Γ‖‖z‖ + ‖∇L‖) is 4.4e-15


def test_an_accuracy_rule_sees_the_penalties_and_a_useless_step_ends_the_run(monkeypatch):
    seen, tightened = [], []
    monkeypatch.setattr(sqp, "tighten", lambda *a: tightened.append(a) or merit.tighten(*a))
    idle = SimpleNamespace(iterates=lambda *_: iter(()))
    problem = quadratic(np.eye(2), [[1, 0]], [1, 1], [1])
    result = rsqp.solve(problem, inner=idle, accuracy=lambda state: seen.append(state) or 0, nu=10)
    assert (seen[0].eta1, seen[0].eta2) == (1, 0.1) and result.status.name == "NO_DESCENT"
    assert len(tightened) in (15, 16)  # until η1 passes 1e30


def test_the_round_off_of_a_merit_function():
    at = SimpleNamespace(f=-2, grad=np.array([1, -3]), x=np.array([-1, 1]))
    assert merit.round_off(at, -1) / np.finfo(float).eps == approx(10 * (1 + 2 + 4))


def test_each_update_tightens_a_readers_accuracy_as_it_does_the_papers():
    h = rsqp.solve(toy("circle"), accuracy=lambda state: 1e-6, eta1=0.01, eta2=1.0).history
    assert h["updates"].any() and h["threshold"] * 1.4 ** (4 * h["updates"]) == approx(1e-6)


def test_a_sketching_step_is_the_nearest_point_that_solves_the_sketch(point):
    system, S = newton_system(point), np.array([[1.0, 1], [0, 1], [2, 0]])
    A, z = S.T @ system.Gamma, np.array([1.0, 2, 3])
    assert sketch_step(system, z, S) == approx(z + np.linalg.lstsq(A, S.T @ system.rhs - A @ z)[0])


@pytest.mark.parametrize("d", [1, 2, 3])
def test_kaczmarz_draws_its_equations_uniformly_and_independently(d):
    rng = np.random.default_rng(0)
    rows = np.array([rsqp.Kaczmarz(d).draw(rng, 4).argmax(axis=0) for _ in range(1500)])
    assert all(len(set(each)) == d for each in rows)
    assert np.bincount(rows.ravel()) / 1500 == approx(np.full(4, d / 4), abs=0.05)


def test_the_l1_model(point):
    step, r = np.array([-1.0, 2, 5]), np.array([1, -2, 1.0])
    model = l1.Model(point, newton_system(point), step, r)
    assert (model.top, model.bottom, model.linear, model.q) == (3, 1, -5, -5 + 11 / 2)
    assert model.slope(2) == -5 - 2 * 3 and model.gain(0.5) == 3 - 0.5 * 4
    assert model.reduces(0.5, 0.5) and not model.reduces(0.49, 0.5)
    assert l1.l1_merit(SimpleNamespace(f=1, c=np.array([3, -4])), 2) == 15


def first_step(method, steps, **options):
    """The history of one iteration whose inner solver offers these steps, then the exact one.

    Here ∇ₓL = (10, 0), c = -10 and B = I, so the step (a, b, l) has ρ = (a + l + 10, b) and
    r = a - 10, and q = 10a + (a² + b²)/2. Algorithm 2 has κ2 = β = 1.
    """
    inner = SimpleNamespace(iterates=lambda *_: iter(np.array([*steps, [10, 0, -20.0]])))
    problem = quadratic(np.eye(2), [[1, 0]], [10, 0], [-10])
    return {k: v[0] for k, v in rsqp.solve(problem, method, inner, 0, 1, **options).history.items()}


@pytest.mark.parametrize(
    "step, pi, taken",
    [
        ([9.5, 0, -14.5], 1, True),  # Test 2: ‖r‖ = 0.5 ≤ ε‖c‖ and ‖ρ‖ = 5 ≤ β‖c‖
        ([5, 0, -14.5], 1, False),  # the two the other way round
        ([9.5, 0, -9], 1, False),  # ‖ρ‖ = 10.5
        ([5, 0, -10], 15.3, True),  # Test 1: q = 62.5 ≤ π(5 - 10σ), and ‖ρ‖ = 5 ≤ κ2‖c‖
        ([5, 0, -10], 15.2, False),
        ([5, 0, -4], 100, False),  # ‖ρ‖ = 11
    ],
)
def test_algorithm_2s_termination_tests(step, pi, taken):
    assert first_step("algorithm2", [step], pi=pi)["inner_steps"] == 2 - taken


def test_the_baselines_updates():
    assert first_step("algorithm2", [])["pi"] == approx(150 / (0.9 * 10) + 1e-4)
    found = first_step("algorithm3", [], nu=3.0)  # π must reach 150/9.1
    assert (found["pi"], found["kappa"]) == approx((27, 0.1 / 3**6))
    for off, steps in ((1.9, 1), (2.1, 2)):  # κ‖∇L‖₁ = 2
        assert first_step("algorithm3", [[10, 0, off - 20]], pi=100)["inner_steps"] == steps


def test_the_sides_of_the_lemmas():
    """On a quadratic with B = diag(1, 3) and G = (2, 0), where ξ_B = 0.1."""
    run = trace.record(quadratic(np.diag([1, 3]), [[2, 0]], [1, -2], [4]), len)
    assert lemmas.lemma_4(run).rhs == approx(3 + 2 * 2)
    blocks, bounded = 1 / 3 + 2 / 2 + 1 / 4, 10 + 2 * 31 / 2 + 93 / 4
    values = [2 / (17**0.5 - 1), blocks, bounded, 630]
    assert list(lemmas.inverse_chain(run.steps[0])[1].values()) == approx(values)
    flattest = np.array([[1, 0], [0, 1], [0.8, 0.6]])
    assert lemmas.gamma(flattest) == approx(0.8)  # the cosine of the least angle


def test_the_proof_of_lemma_10_drops_exactly_what_it_says():
    s = trace.record(toy("ring"), len).steps[1]
    constants = 0.1, min(s.point.sigma, 1), s.point.G_norm**2, max(s.upsilon, 2)
    eta1, eta2, _ = lemmas.corner(*constants)
    _, before, after, *_ = lemmas.descent_chain(s, *constants)[1].values()
    dx, c = s.exact[:3], s.point.c
    dropped = (eta1 - eta2) / 2 * c @ c + eta2 / 2 * np.sum((s.B @ dx) ** 2)
    assert after - before == approx(dropped, rel=1e-13)


def test_theorem_2s_bound():
    """With f = x³/6 + x²/2 and one variable, H = 1 + x drifts by x on the way to 0."""
    problem = rsqp.Problem(
        lambda x: x[0] ** 3 / 6 + x[0] ** 2 / 2,
        lambda x: x**2 / 2 + x,
        lambda x: [],
        lambda x: np.zeros((0, 1)),
        lambda x, lam: 1 + x,
        [0.25],
    )
    run = trace.record(problem, len)
    ratio, _, bound = lemmas.rate_chain(run.steps[0], run.limit.point)[1].values()
    assert ratio == approx(0.1) and bound == approx(0.25 / 1.25, abs=1e-5)


@pytest.mark.parametrize(
    "name, settings",
    [
        ("ring", {}),
        ("circle", {"inner": "gaussian:d=2", "eta1": 0.01, "eta2": 1.0, "theta": 0.5}),
        ("valley", {"inner": "kaczmarz:d=2", "beta": 0.4}),
    ],
)
def test_the_solver_agrees_with_the_second_writing_of_algorithm_1(name, settings):
    report = rsqp.verify(toy(name), max_iter=30, **settings)
    assert report.ok and report.result.success
    assert report.checks["Algorithm 1"].verdict == "holds"
