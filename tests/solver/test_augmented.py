"""The practical method's augmented Lagrangian phase."""

import pytest
import sympy
from numpy.testing import assert_allclose

import rsqp
from rsqp.problems import Problem, load_toy, toy_solution
from rsqp_solver.practical import attempt


@pytest.fixture
def at_once(monkeypatch):
    """Takes the phase after the first step."""
    monkeypatch.setattr(attempt, "TROUBLES", 1)
    monkeypatch.setattr(attempt, "BLOWN_UP", 0.0)


def test_a_run_without_trouble_never_enters_it():
    assert "augment" not in rsqp.solve(load_toy("ring"), "practical", tol=1e-9).history["kind"]


@pytest.mark.parametrize("inner", ["auto", "minres"])
def test_the_phase_reaches_the_solution(at_once, inner):
    r = rsqp.solve(load_toy("ring"), "practical", inner, tol=1e-9)
    assert r.success and set(r.history["kind"][2:]) == {"augment"}
    for found, exact in zip((r.x, r.lam), toy_solution("ring"), strict=True):
        assert_allclose(found, exact, atol=1e-7)


x, y = sympy.symbols("x y")


@pytest.mark.parametrize(
    "f, c, status",
    [
        (x + y, x**2 + y**2 + 1, "INFEASIBLE"),
        (x**4 - 1000 * y**2, sympy.atan(y / 100), "CONVERGED"),  # f outruns any penalty
    ],
)
def test_a_failed_phase_hands_back_to_newtons_method(at_once, f, c, status):
    r = rsqp.solve(Problem.from_sympy(f, [c], [x, y], [2.0, 30.0]), "practical")
    assert "augment" in r.history["kind"] and r.status.name == status
