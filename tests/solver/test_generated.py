"""The generated problems and their judge, which must be right before they can judge a solver."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, minimize

from rsqp.__main__ import main
from rsqp.bench import read
from rsqp_solver.benchmarks import generated, verdicts
from rsqp_solver.benchmarks.generated.base import Base, Objective, linear, one_row, quadratic
from rsqp_solver.benchmarks.generated.cases import Case, case
from rsqp_solver.benchmarks.generated.disguises import GROUPS, Disguise
from rsqp_solver.benchmarks.generated.families import FAMILIES

COARSE = {"float32", "rounded", "noisy"}


@pytest.fixture(scope="module")
def cases():
    return [case(seed) for seed in range(600)]


def plain(base):
    """A case with no disguise."""
    return Case(0, "plain", 2, "nonlinear", (), base, Disguise(base))


def first(cases, **wanted):
    return next(c for c in cases if all(getattr(c, key) == wanted[key] for key in wanted))


def slacks(constraint, x):
    """How far x is inside each limit of a constraint in any of SciPy's forms."""
    if isinstance(constraint, dict):
        values = constraint["fun"](x)
        return -abs(values) if constraint["type"] == "eq" else values
    values = constraint.A @ x if isinstance(constraint, LinearConstraint) else constraint.fun(x)
    return np.minimum(values - constraint.lb, constraint.ub - values)


def test_every_family_and_disguise_is_drawn(cases):
    assert {c.family for c in cases} == set(FAMILIES)
    names = {name for _, group in GROUPS for name in group}
    assert {name for c in cases for name in c.disguises} == names
    assert {len(c.disguises) for c in cases} == {0, 1, 2, 3}
    assert {c.order for c in cases if c.n > 40} == {1, 2}


def test_a_seed_repeats_with_its_noise(cases):
    noisy = first(cases, disguises=("noisy",))
    runs = [c.arguments() for c in (noisy, noisy, case(noisy.seed))]
    values = [[run["fun"](run["x0"]) for _ in range(3)] for run in runs]
    assert values[0] == values[1] == values[2]
    assert len(set(values[0])) == 3


def test_the_functions_are_defined_at_the_start(cases):
    for c in cases:
        given = c.arguments()
        x = np.clip(given["x0"], *c.disguise.bounds())
        assert np.isfinite(given["fun"](x)), c.seed
        assert all(np.isfinite(slacks(each, x)).all() for each in given["constraints"]), c.seed


def assert_derivative(function, derivative, x, step, unit):
    """`derivative` matches a central difference over a step of 1e-5, in units of `unit`."""
    difference = (function(x + 1e-5 * step) - function(x - 1e-5 * step)) / 2e-5
    assert difference / unit == pytest.approx(derivative @ step / unit, rel=1e-4, abs=1e-4)


def test_derivatives_match_differences(cases):
    rng = np.random.default_rng(0)
    for c in cases:
        if {"x-offset", "f-offset", *COARSE} & set(c.disguises):  # these spoil differences
            continue
        d, given = c.disguise, replace(c, order=2, form="nonlinear").arguments()
        x, step = d.to_x(c.base.start), d.unit * rng.uniform(-1, 1, c.n)
        assert_derivative(given["fun"], given["jac"](x), x, step, d.f_unit)
        assert_derivative(given["jac"], given["hess"](x), x, step, d.f_unit / d.unit)
        dicts = replace(c, order=1, form="dicts").arguments()["constraints"]
        for rows, as_dict, unit in zip(given["constraints"], dicts, d.c_units, strict=True):
            v = rng.uniform(-1, 1, len(rows.fun(x)))
            assert_derivative(rows.fun, rows.jac(x), x, step, unit)
            assert_derivative(as_dict["fun"], as_dict["jac"](x), x, step, unit)
            assert_derivative(
                lambda y, v=v, rows=rows: v @ rows.jac(y), rows.hess(x, v), x, step, unit / d.unit
            )


def test_the_solver_is_given_the_problem_that_is_judged(cases):
    for c in cases:
        d, given = c.disguise, c.arguments()
        x = d.to_x(c.base.start)
        blocks = zip(given["constraints"], d.c_units, strict=True)
        worst = max([0, *(-slacks(rows, x).min() / unit for rows, unit in blocks)])
        assert worst == pytest.approx(c.base.violation(c.base.start), abs=1e-3), c.seed
        if c.truth == "solution":
            gap = abs(given["fun"](c.solution) - c.objective) / d.f_unit
            assert gap <= c.allowances()[1], c.seed


def test_the_solution_passes_and_a_displaced_point_does_not(cases):
    rng = np.random.default_rng(0)
    for c in cases:
        if c.truth == "solution":
            assert c.is_solution(c.solution), c.seed
            step = c.disguise.unit * rng.choice([-0.4, 0.4], c.n)
            assert not c.is_solution(c.solution + step), c.seed


def test_an_independent_solve_of_the_base_agrees_with_the_truth(cases):
    solved = set()
    for c in cases:
        base = c.base
        if c.n > 12:
            continue
        rows = [NonlinearConstraint(r.value, r.low, r.high, r.jac) for r in base.rows]
        box = Bounds(np.maximum(base.lower, -1e4), np.minimum(base.upper, 1e4))
        given = {"jac": base.f.grad, "bounds": box, "constraints": rows}
        with np.errstate(all="ignore"):
            z = minimize(base.f.value, base.start, method="SLSQP", tol=1e-10, **given).x
        if c.truth == "infeasible":
            assert base.violation(z) > 1e-3, c.seed
        elif base.violation(z) > 1e-7:
            continue
        elif c.truth == "unbounded":
            if base.f.value(z) < -1e3:
                solved.add(c.family)
        else:
            assert base.f.value(z) > base.least - 1e-5 * base.size, c.seed
            if c.is_solution(c.disguise.to_x(z)):
                solved.add(c.family)
    assert set(FAMILIES) - solved == {"over budget", "apart", "late"}


def test_another_minimum_counts_but_not_its_slopes_or_a_maximum():
    # The slope is 12z(z + 2)(z − 1), so the minima are −32 at −2, and −5 at 1.
    p = np.polynomial.Polynomial([0, 0, -12, 4, 3])
    f = Objective(lambda z: p(z[0]), p.deriv(), lambda z: p.deriv(2)(z)[None])
    wells = plain(Base(f, np.ones(1), np.array([-2.0]), other_minima=True))
    passes = [z for z in (-2, -1.9, 0, 1, 1.001, 1.1) if wells.is_solution(np.array([z]))]
    assert passes == [-2, 1, 1.001]
    wells.base.upper = 0.5  # f falls towards this bound
    assert wells.is_solution(np.array([0.5]))


def test_a_plateau_is_no_solution(cases):
    base = first(cases, family="saturation").base
    z = np.array([0, 1e-3])  # so short a rise that the model is constant
    z[0] -= base.f.grad(z)[0] / base.f.hess(z)[0, 0]
    assert abs(base.f.grad(z)).max() < 1e-9
    assert not plain(base).is_solution(z)


def test_the_threshold_holds_in_the_units_of_the_base():
    disc = one_row(quadratic(2 * np.eye(1), np.zeros(1)), -np.inf, 1)
    c = plain(Base(linear(-np.ones(1)), np.zeros(1), np.ones(1), [disc]))
    c.disguise.unit[:] = 60
    c.disguise.origin[:] = 1.7e9
    c.disguise.f_unit = 1e-9
    errors = (-2e-4, -5e-5, 2e-5, 1e-4, np.nan)
    assert [e for e in errors if c.is_solution(c.solution + 60 * e)] == [-5e-5, 2e-5]


def test_noise_widens_the_allowance_by_its_own_size():
    c = plain(Base(quadratic(2 * np.eye(1), np.zeros(1)), np.ones(1), np.zeros(1)))
    assert not c.is_solution(np.sqrt([3e-4]))
    c.disguise.noise = 1e-5
    assert c.is_solution(np.sqrt([3e-4]))
    assert not c.is_solution(np.sqrt([5e-4]))


@pytest.mark.parametrize(
    "truth, at_solution, expected",
    [
        ("solution", True, "right false false unclaimed"),
        ("solution", False, "false false false failed"),
        ("infeasible", False, "false right false failed"),
        ("unbounded", False, "false false right failed"),
    ],
)
def test_verdicts(cases, truth, at_solution, expected):
    c = first(cases, truth=truth, disguises=())
    x = c.solution if at_solution else c.arguments()["x0"]
    claims = ("solution", "infeasible", "unbounded", "none")
    assert [c.verdict(x, claim) for claim in claims] == expected.split()
    with pytest.raises(ValueError, match="claim must be"):
        c.verdict(x, "success")


def test_the_judge_loads_nothing_of_the_solver():
    code = """
import sys
sys.modules["rsqp"] = None
from rsqp_solver.benchmarks.generated.cases import case
case(3).is_solution(case(3).arguments()["x0"])
print(*(name for name in sys.modules if name.startswith("rsqp_solver.")))
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    others = {name for name in loaded if not name.startswith(generated.__name__)}
    assert others == {"rsqp_solver.benchmarks"}


@pytest.mark.parametrize(
    "claim, success, claimed",
    [("infeasible", True, True), ("unbounded", False, True), ("none", False, False)],
)
def test_a_row_counts_every_kind_of_claim(cases, monkeypatch, claim, success, claimed):
    def stay(arguments):
        arguments["fun"](arguments["x0"])
        return OptimizeResult(x=arguments["x0"]), "", claim

    monkeypatch.setitem(verdicts.SOLVERS, "stay", stay)
    row = verdicts.entry(str(first(cases, truth="infeasible").seed), "stay")
    assert (row["success"], row["claimed"], row["calls"]) == (success, claimed, 1)


def test_the_suite_fills_a_table_and_resumes(cases, tmp_path):
    seed = str(first(cases, family="qp", disguises=()).seed)
    out = tmp_path / "verdicts.csv"
    for _ in range(2):
        main(["bench", "--suite", "verdicts", "--problems", seed, "--out", str(out)])
    table = read(out)
    assert sorted(table.solver) == ["SLSQP", "rsqp"]
    assert table.success.all()
