"""Starts that hide a variable's size, and the plateaus, ridges and saddles to which they lead."""

from types import SimpleNamespace

import numpy as np
import pytest

from rsqp import minimize
from rsqp_solver.benchmarks import verdicts, warm
from rsqp_solver.linalg.arrays import probed_diagonal
from rsqp_solver.practical.evidence import Evidence

T = np.linspace(0.1, 4, 30)


def nearby(x0, count=5):
    """Equal entries stay equal, since a symmetry may be what the test is about."""
    return np.outer(1 + 0.02 * np.arange(count), x0)


def fit(model, truth, coarse=lambda value: value):
    data = model(*truth)
    return lambda p: coarse(np.sum((model(*p) - data) ** 2))


def complex_step(f):
    return lambda x: np.array([f(x + step).imag for step in 1e-30j * np.eye(len(x))]) / 1e-30


@pytest.mark.parametrize("name", ["slow-cart", "pendulum"])
@pytest.mark.parametrize("given", warm.ORDERS)
def test_entries_that_an_earlier_solve_left_near_zero_cost_little(name, given):
    ours, theirs = (warm.loop(name, given, solver) for solver in ("rsqp", "SLSQP"))
    assert ours["success"] and ours["claimed"]
    assert ours["calls"] < 2 * theirs["calls"]


def test_a_probe_does_not_take_a_tiny_variables_coupling_for_its_curvature():
    H, sizes = np.array([[2.0, 1, 1], [1, 3, 1], [1, 1, 4]]), np.array([1, 1, 1e-10])
    assert probed_diagonal(H.dot, sizes)[2] == pytest.approx(4)


@pytest.mark.parametrize("origin", [1e5, 1e7, 4e8])
def test_a_ridge_on_which_only_a_ratio_matters(origin):
    f = fit(lambda a, b: a * T / (b - origin + T), (1.3, origin + 1), np.float32)
    runs = [
        minimize(f, [0, b], bounds=[(None, None), (origin + 0.05, None)])
        for (b,) in nearby([1.012 * origin])
    ]
    assert all(r.fun < 1e-6 for r in runs if r.success)
    assert sum(r.success for r in runs) >= 3


def test_a_peak_whose_height_began_far_too_small():
    def peaks(a, b, c, d):
        return a / 1e5 * np.exp(-2 * (T - c / 4e-5) ** 2) + b * np.exp(-2 * (T - d / 2600) ** 2)

    f = fit(peaks, (1.2e5, 1.1, 0.9 * 4e-5, 3.2 * 2600))
    runs = [minimize(f, x0, jac=complex_step(f)) for x0 in nearby([2e-9] * 4)]
    assert all(r.fun < 1e-6 for r in runs if r.success)
    assert sum(r.success for r in runs) >= 3


def test_a_difference_that_overflows_is_shortened():
    for offset in (5e7, 1.2e8, 1.3e8, 1.7e9):
        r = minimize(lambda x, o=offset: np.exp(0.8 * (x[0] - o)) - 0.8 * (x[0] - o), [offset + 1])
        assert r.success and r.x[0] - offset == pytest.approx(0, abs=1e-3)


def test_many_constraints_do_not_push_x_out_for_ever():
    """CUTEst's TFI1. In ever larger units, a new barrier would push ever further."""
    t = np.linspace(0, 1, 101)
    below = {
        "type": "ineq",
        "fun": lambda x: 2 * np.sin(4 * t) - x[0] - x[1] * np.exp(x[2] * t) - np.exp(2 * t),
    }
    for x0 in nearby([1.0, 1, 1]):
        r = minimize(lambda x: x @ x, x0, constraints=below)
        assert r.success and r.fun == pytest.approx(5.334687, abs=1e-5)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(44790, id="a ridge"),
        pytest.param(54434, id="one plateau, seen with and without its noise"),
        pytest.param(54967, id="a return to a saddle point"),
        pytest.param(57514, id="noise in the slope of a violation"),
        pytest.param(74970, id="offsets in both x and f"),
        pytest.param(75583, id="a peak that has left the data"),
        pytest.param(83215, id="a tiny start that no difference sees"),
        pytest.param(88074, id="a second look that refutes the first"),
        pytest.param(88669, id="an offset that the fitted units miss"),
        pytest.param(119463, id="a constant in f, and a solution far below the start"),
        pytest.param(100632, id="a decay that has dropped out"),
    ],
)
def test_generated_traps_get_no_false_claim(seed):
    row = verdicts.entry(str(seed), "rsqp")
    assert row["success"] or not row["claimed"]


@pytest.mark.parametrize("start", [300, 1000, 3000])
def test_noise_from_far_off_excuses_no_violation(start):
    """CUTEst's KSS in float32. Over steps that suit the start, its values seem very noisy."""

    def c(x):
        return np.float32(x**2 + x.sum() - 2 * x - 9)

    r = minimize(lambda x: 0, np.full(10, start), constraints={"type": "eq", "fun": c})
    assert r.success and abs(c(r.x)).max() < 1e-4


@pytest.mark.parametrize(
    "x, violation, terms, has_strayed",
    [(1e18, 2e-4, 6e-4, True), (1e6, 2e-4, 6e-4, False), (1e18, 100, 1e18, False)],
)
def test_a_violation_far_off_is_excused_only_as_round_off(x, violation, terms, has_strayed):
    """The first is where CUTEst's S365 may end. Which runs go there depends on round-off."""
    e = Evidence.__new__(Evidence)
    point = SimpleNamespace(at=SimpleNamespace(x=np.array([x])), violation=np.array([violation]))
    vars(e).update(_p=point, c_scales=1.0, c_terms=terms, start_sizes=2.0)
    assert e.has_strayed(1e-8) is has_strayed
