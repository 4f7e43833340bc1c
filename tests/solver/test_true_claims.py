"""Problems on which a small residual can pass for a solution, each judged by its known answer."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from rsqp import Status, minimize
from rsqp.problems import load_cutest
from rsqp_solver.benchmarks.adapters import scipy_arguments
from rsqp_solver.benchmarks.control import PLANTS
from rsqp_solver.benchmarks.verdicts import entry

LINE = {"type": "eq", "fun": lambda x: x.sum() - 1}
POSITIVE = [(0, None)] * 2


def ineq(fun):
    return {"type": "ineq", "fun": fun}


def squares(model, truth):
    data = model(*truth)
    return lambda p: float(np.sum((model(*p) - data) ** 2))


def test_generated_problems_get_no_false_claim():
    rows = [entry(str(seed), "rsqp") for seed in range(300)]
    assert [seed for seed, row in enumerate(rows) if row["claimed"] and not row["success"]] == []
    assert sum(row["claimed"] for row in rows) >= 294


@pytest.mark.parametrize("width", [1e6, 1e9, 1e12, 1e15])
@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
def test_a_start_of_zero_in_a_wide_box(width, jac):
    box = [(-width, width)] * 2
    r = minimize(lambda x: x @ x, [0, 0], jac=jac, bounds=box, constraints=LINE)
    assert r.success and r.x == pytest.approx([0.5, 0.5])
    r = minimize(rosen, [0, 0], bounds=box)
    assert r.success and r.x == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("t", [1e3, 1.7e9, 1.7e12])
@pytest.mark.parametrize("gap", [60, -60])
def test_an_offset_hides_no_violation(t, gap):
    limits = [ineq(lambda x: x[0] - t - gap), ineq(lambda x: t - x[0])]
    r = minimize(lambda x: (x[0] - t) ** 2, [t], constraints=limits)
    assert r.status is (Status.INFEASIBLE if gap > 0 else Status.CONVERGED)
    assert gap > 0 or abs(r.x[0] - t) < 0.1


@pytest.mark.parametrize("least", [1e-8, 1e-12])
@pytest.mark.parametrize("coarse", [np.float32, lambda value: round(value, 7)])
def test_coarse_values_from_a_tiny_start(least, coarse):
    r = minimize(lambda x: coarse((x[0] - 1) ** 2), [0], bounds=[(least, None)])
    assert r.success and r.x[0] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [1e-8, 1e-4])
def test_noise_excuses_no_visible_step(noise, seed):
    """STREGNE starts at f = 1e20, and its least f is 0."""
    p, rng = load_cutest("STREGNE", "s2mpj"), np.random.default_rng(seed)
    noisy_c = {"type": "eq", "fun": lambda x: p.c(x) + noise * rng.standard_normal(2)}
    r = minimize(lambda x: p.f(x) + noise * rng.standard_normal(), p.x0, constraints=noisy_c)
    assert not r.success or p.f(r.x) < 100 * noise


@pytest.mark.parametrize("size", [1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_solution_far_below_the_start(size, order):
    given = dict([("jac", lambda x: 2 * (x - size)), ("hess", lambda x: [[2.0]])][:order])
    r = minimize(lambda x: (x[0] - size) ** 2, [1], bounds=[(0, None)], **given)
    assert r.success and r.x[0] == pytest.approx(size, rel=1e-3, abs=0)


@pytest.mark.parametrize("radius", [1e-3, 1e-6])
def test_a_tiny_feasible_set(radius):
    r = minimize(lambda x: -(x[0] ** 2), [0, 0], constraints=ineq(lambda x: radius**2 - x @ x))
    assert r.success and r.fun == pytest.approx(-(radius**2), rel=1e-4, abs=0)
    circle = {"type": "eq", "fun": lambda x: x @ x - radius**2}
    r = minimize(lambda x: 0, [1, 1], constraints=circle)
    assert r.success and np.linalg.norm(r.x) == pytest.approx(radius, rel=1e-2, abs=0)


@pytest.mark.parametrize("kind", ["eq", "ineq"])
@pytest.mark.parametrize("product", [1e-9, 1e-14, 1e-18])
def test_a_constant_below_the_tolerance_still_counts(product, kind):
    balance = {"type": kind, "fun": lambda x: x[0] * x[1] - product}
    r = minimize(np.sum, [1, 1], bounds=POSITIVE, constraints=balance)
    assert r.success and r.x == pytest.approx([product**0.5] * 2, rel=1e-3, abs=0)


@pytest.mark.parametrize("weight", [1e8, 1e11])
def test_a_large_term_hides_no_other(weight):
    bounds = [(1, None), (None, None), (None, None)]
    r = minimize(lambda x: weight * x[0] + rosen(x[1:]), [2, -1.2, 1], bounds=bounds)
    assert r.success and rosen(r.x[1:]) < 0.01


@pytest.mark.parametrize("end", [20, 100, 120])
def test_a_huge_first_value_makes_no_later_one_zero(end):
    t = np.linspace(0, end, 20)
    r = minimize(squares(lambda a, b: a * np.exp(b * t), (2, 0.05)), [1, 1], maxiter=400)
    assert r.fun < 1e-6 if r.success else end > 20


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize(
    "model, truth",
    [
        (lambda t, a, b: a * np.tanh(b * t), (20, 0.3)),
        (lambda t, a, b: a * (1 - np.exp(-b * t)), (2, 0.5)),
        (lambda t, a, b, c: a * (np.exp(-b * t) - np.exp(-c * t)), (5, 0.4, 2.5)),
    ],
)
def test_a_fit_from_zero_in_which_no_single_variable_matters(model, truth, bounded):
    f, n = squares(partial(model, np.linspace(0.5, 10, 20)), truth), len(truth)
    r = minimize(f, np.zeros(n), bounds=[(0, None)] * n if bounded else None)
    assert r.success and r.fun < 1e-10


@pytest.mark.parametrize("size", [1e-6, 1, 1e3])
def test_a_saddle_of_the_third_order_is_left(size):
    ball = ineq(lambda x: 3 - x @ x / size**2)
    r = minimize(lambda x: np.prod(x / size), np.zeros(3), constraints=ball)
    assert r.success and r.fun == pytest.approx(-1)


@pytest.mark.parametrize("offset", [0, 1e4, 1e8])
@pytest.mark.parametrize("with_gradient", [False, True])
def test_two_terms_that_start_alike_are_told_apart(with_gradient, offset):
    t = np.linspace(0.1, 4, 30)[:, None]

    def misfit(p):
        return np.exp(-t * p[2:]) @ p[:2] - np.exp(-t * [0.6, 2.5]) @ [1.5, 0.9]

    def gradient(p):
        return 2 * misfit(p) @ np.hstack([np.exp(-t * p[2:]), -t * p[:2] * np.exp(-t * p[2:])])

    given = {"jac": gradient if with_gradient else None, "bounds": POSITIVE * 2}
    r = minimize(lambda p: offset + misfit(p) @ misfit(p), np.zeros(4), **given)
    assert r.success and misfit(r.x) @ misfit(r.x) < 1e-4


@pytest.mark.parametrize("start", [10, 1e3, 1e5, 1e8])
def test_infeasibility_is_seen_from_far_off(start):
    apart = [ineq(lambda x: 1 - x @ x), ineq(lambda x: x[0] - 2)]
    assert minimize(lambda x: x @ x, [start, start], constraints=apart).status is Status.INFEASIBLE


def test_a_small_residual_that_is_no_success_is_explained():
    r = minimize(lambda x: -x[0] / (1 + x[0]), [1], bounds=[(0, None)])
    assert r.status is Status.STALLED and r.kkt <= r.tol and "asymptote" in r.message


@pytest.mark.parametrize("start", [1, 10, 1e3])
def test_a_small_start_for_a_large_variable(start):
    d = 1e9 * np.array([0.5, 1, 2, 4])
    f = squares(lambda a, g: a + g**2 / d, (7e9, 5e7))
    r = minimize(f, [7.1e9, start], bounds=[(6e9, 8e9), (0, 2e8)])
    assert r.success
    assert_allclose(r.x, [7e9, 5e7], rtol=1e-5)


@pytest.mark.parametrize("start", [(1, 20), (1, 5), (0.1, 30), (50, 0.01)])
def test_a_plateau_is_left(start):
    h = np.arange(10.0, 101, 10)
    f = squares(lambda a, r: a * (1 - np.exp(-h / r)), (100, 50))
    r = minimize(f, start, bounds=[(0, None), (1e-6, None)])
    assert r.success and "ignores" not in r.message
    assert_allclose(r.x, [100, 50], rtol=1e-4)


@pytest.mark.parametrize("jac", [None, lambda x: [2 * (x[0] - 1), 0]])
def test_a_variable_that_is_ignored_is_named(jac):
    r = minimize(lambda x: 5 + (x[0] - 1) ** 2, [0, 3], jac=jac)
    assert r.success and r.x == pytest.approx([1, 3]) and "ignores x[1]" in r.message


def test_a_variable_that_is_merely_near_zero_is_not_called_ignored():
    """Each plan begins at the last, in which the force is all but 0 while the cart coasts."""
    plant, rng = PLANTS["slow-cart"](), np.random.default_rng(0)
    state, guess = plant.state, plant.guess
    for _ in range(6):
        r = minimize(**scipy_arguments(plant.problem(state, guess), order=1))
        assert r.success and "ignores" not in r.message
        state, guess = plant.advance(state, r.x, rng)


def test_a_flat_floor_is_still_a_minimum():
    r = minimize(lambda x: 1 + max(x[0], 0) ** 2 + (x[1] - 1) ** 2, [2, 0])
    assert r.success and r.fun == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
def test_a_flat_valley_is_followed_to_its_end(seed):
    """Three decays of like rates: a residual of 1e-8 is still far from the least."""
    t, truth = np.linspace(0, 1.15, 24), np.array([0.1, 1, 0.9, 3, 1.5, 5])
    f = squares(lambda *b: np.exp(-np.outer(t, b[1::2])) @ b[::2], truth)
    r = minimize(f, truth * np.random.default_rng(seed).uniform(0.8, 1.25, 6))
    assert not r.success or r.fun < 1e-14


def test_an_asymptote_is_no_minimum():
    r = minimize(lambda x: 1 + 1 / x[0], [1], jac=lambda x: -(x**-2.0), bounds=[(1, None)])
    assert not r.success or r.fun - 1 < 1e-12


@pytest.mark.parametrize("start", [1e-15, 1e-9, 1e-30])
def test_a_tiny_start_is_not_unbounded(start):
    budget = ineq(lambda x: 10 - x.sum())
    given = {"jac": lambda x: [-1.0, -2.0], "bounds": POSITIVE, "constraints": budget}
    r = minimize(lambda x: -x[0] - 2 * x[1], [start, start], **given)
    assert r.success and r.x == pytest.approx([0, 10], abs=1e-6)


@pytest.mark.parametrize("far", [1e13, 1e17, 1e23])
def test_a_far_minimum_is_not_unbounded(far):
    r = minimize(lambda x: (x[0] - far) ** 2, [1], jac=lambda x: 2 * (x - far))
    assert r.success and r.x[0] == pytest.approx(far)


@pytest.mark.parametrize("radii", [1, 1e6, np.array([1e-5, 1, 1e5])])
def test_a_start_at_the_centre_of_a_sphere_is_not_infeasible(radii):
    sphere = {"type": "eq", "fun": lambda x: np.sum((x / radii) ** 2) - 1}
    r = minimize(lambda x: (x / radii) ** 2 @ [1, 2, 3], np.zeros(3), constraints=sphere)
    assert r.success and r.fun == pytest.approx(1)


@pytest.mark.parametrize("centre", [2460123.9, 1.7e9])
@pytest.mark.parametrize("stated", [{}, {"x_scale": [0.05, 1]}])
def test_a_variable_far_from_zero(centre, stated):
    t = centre + np.linspace(-0.2, 0.2, 41)
    f = squares(lambda mid, top: top * np.exp(-(((t - mid) / 0.05) ** 2) / 2), (centre, 2))
    r = minimize(f, [centre + 0.025, 1.5], **stated)
    assert r.success and r.x - [centre, 2] == pytest.approx([0, 0], abs=1e-4)


def test_a_corner_that_is_not_smooth():
    def f(x):
        return np.sum(1 / (1 + x[:2] * np.log2(1 + x[2:] * [1, 0.05] / x[:2])))

    budgets = [ineq(lambda x: 1 - x[:2].sum()), ineq(lambda x: 1 - x[2:].sum())]
    starts = 0.5 * (1 + 1e-9 * np.random.default_rng(0).standard_normal((10, 4)))
    runs = [minimize(f, x0, bounds=POSITIVE * 2, constraints=budgets) for x0 in starts]
    assert all(r.fun == pytest.approx(1.5, abs=1e-5) for r in runs)
    assert sum(r.success for r in runs) >= 8


@pytest.mark.parametrize("least", [0.01, 0.001, 0.1])
def test_a_start_on_a_steep_bound(least):
    stress = ineq(lambda x: 1 - x**-3.0 @ [61, 37, 19, 7, 1])
    r = minimize(
        lambda x: 0.0624 * x.sum(), [least] * 5, bounds=[(least, 100)] * 5, constraints=stress
    )
    assert r.success and r.fun == pytest.approx(1.339956, abs=1e-6)


@pytest.mark.parametrize("error, passes", [(RuntimeError, True), (ZeroDivisionError, False)])
def test_only_a_domain_error_moves_a_start_on_a_bound(error, passes):
    calls = []

    def f(x):
        calls.append(x)
        if len(calls) == 1:
            raise error("once")
        return (x[0] - 1) ** 2

    if passes:
        with pytest.raises(error, match="once"):
            minimize(f, [0], bounds=[(0, 2)])
    else:
        assert minimize(f, [0], bounds=[(0, 2)]).x == pytest.approx([1])


def test_a_run_that_is_cut_short_keeps_the_best_of_its_attempts():
    """No point is feasible, so a later attempt goes back to the start."""
    problem = {"fun": np.sum, "x0": [200, 300], "jac": np.ones_like}
    problem["constraints"] = {"type": "eq", "fun": lambda x: x @ x + 1, "jac": lambda x: 2 * x}
    seen = []
    whole = minimize(**problem, callback=lambda x, state: seen.append(state))
    back = next(state for state in seen[1:] if np.allclose(state.x, [200, 300]))
    assert whole.status is Status.INFEASIBLE and whole.constr_violation < 1.01
    for limit in ({"maxfev": back.nfev + 1}, {"maxiter": back.nit + 1}):
        r = minimize(**problem, **limit)
        assert not r.success and r.constr_violation < 1.01
