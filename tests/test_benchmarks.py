"""The benchmarks in benchmarks/: their problems, judges and counts, and the command."""

import numpy as np
import pandas
import pytest
import scipy.optimize

from benchmarks import fits, limits, units, warm
from benchmarks.__main__ import main
from benchmarks.curves import CURVES
from benchmarks.measures import Counted
from rsqp import solve
from rsqp.bench import read
from rsqp.bench.suites import ablation
from rsqp.bench.suites.inequality import judge
from rsqp.practical import SAFEGUARDS
from rsqp.problems import load_cutest


def test_new_units_keep_the_derivatives_and_the_solution():
    p, of_x, of_c = load_cutest("HS71", "s2mpj"), np.array([9, 0.2, 3, 0.5]), np.array([7, 0.1])
    q, lam = units.in_units(p, of_x, of_c, 0.3), np.array([0.4, -2])
    for values, slopes in [
        (q.f, q.grad),
        (q.c, q.jac),
        (lambda y: q.grad(y) + lam @ q.jac(y), lambda y: q.hess(y, lam)),
    ]:
        estimate = scipy.optimize.approx_fprime(q.x0, values)
        np.testing.assert_allclose(slopes(q.x0), estimate, rtol=1e-4, atol=1e-4)
    assert solve(q, "practical").x / of_x == pytest.approx(solve(p, "practical").x, abs=1e-3)


def test_a_run_is_judged_in_the_original_units():
    row = units.entry("HS21", "derivatives", 3, "rsqp", "s2mpj")
    assert row["success"] and float(row["fun"]) == pytest.approx(-99.96)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", CURVES)
def test_a_fit_starts_off_the_answer_and_in_its_basin(name):
    curve = CURVES[name]
    assert fits.reference(name) == pytest.approx(curve.truth, rel=0.3, abs=0)  # so, of its signs
    assert (np.sign(curve.start) == np.sign(curve.truth)).all()
    assert fits.excess(name, np.array(curve.start)) > 1
    assert abs(fits.excess(name, fits.reference(name, curve.start))) < fits.RIGHT / 100


def test_the_command_resumes_filters_and_sums_up(tmp_path, capsys):
    command = ["fits", "--out", str(tmp_path / "fits.csv"), "--problems", "freundlich", "--solvers"]
    main([*command, "L-BFGS-B", "--where", "bounds=signs"])
    main([*command, "rsqp"])
    table = read(tmp_path / "fits.csv")
    assert table.solver.tolist() == ["rsqp", "L-BFGS-B", "rsqp"] and table.success.all()
    assert "said_so" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main([*command, "SQP"])
    assert "unknown solver 'SQP'" in capsys.readouterr().err


def test_a_repeated_point_is_one_call():
    p = Counted(load_cutest("HS21", "s2mpj"))
    for function, x in [(p.f, p.x0), (p.c, p.x0), (p.f, p.x0 + 1), (p.f, p.x0.copy())]:
        function(x)
    assert p.calls == 3


def test_a_warm_start_is_near_the_new_solution_and_not_at_it():
    p = warm.changed("HS35", "s2mpj")
    violation, optimality = judge(p, p.x0)
    assert violation < 1e-9 and 1e-4 < optimality <= warm.CHANGE
    assert warm.entry("HS35", "gradients", "SLSQP", "s2mpj")["success"]
    assert warm.entry("BOOTH", "gradients", "SLSQP", "s2mpj")["status"] == "LEFT_OUT"  # f = 0


@pytest.mark.parametrize("name", warm.PLANTS)
def test_a_control_loop_brings_its_plant_to_rest(name):
    plant, rng = warm.PLANTS[name](), np.random.default_rng(0)
    state, guess = plant.state, plant.guess
    for _ in range(warm.STEPS):
        plan = warm.SOLVERS["SLSQP"](plant.problem(state, guess), order=1)().x
        state, guess = plant.advance(state, plan, rng)
    assert abs(state[0]) < plant.state[0] / 5
    with_gradients, without = (warm.loop(name, given, "SLSQP", 2) for given in warm.ORDERS)
    assert with_gradients["success"] and 0 < with_gradients["calls"] < without["calls"]


@pytest.mark.parametrize(
    "x, lam, violation, optimality",
    [
        ([2, 0], 0, 0, 0),
        ([1, 0], 0, 1, 0),
        ([50, 0], 0, 0, 1),
        ([2, 0], -1e-3, 0, 1e-3),  # the constraint is slack there
        ([2, np.nan], 0, np.inf, np.inf),
    ],
)
def test_the_judge_of_large_problems(x, lam, violation, optimality):
    p = load_cutest("HS21", "s2mpj", sparse=True)
    found = limits.judge(p, np.array(x, dtype=float), np.array([lam]))
    assert found == pytest.approx((violation, optimality))


def test_a_feasible_problem_that_is_called_infeasible_shows():
    rows = [
        ("YAO", "rsqp", False, 1, 1, "INFEASIBLE"),
        ("YAO", "IPOPT", True, 0, 1, "0"),
        ("SARO", "rsqp", False, 1, 1, "INFEASIBLE"),
        ("GPP", "rsqp", True, 0, 1, "CONVERGED"),
        ("GPP", "IPOPT", True, 0, 4, "0"),
    ]
    table = pandas.DataFrame(
        rows, columns="problem solver success violation seconds status".split()
    )
    summary = limits.summary(table.assign(given="Hessians", claimed=table.success))
    ours = summary.loc["constrained", "Hessians", "rsqp"]
    assert ours[["solved", "time", "infeasible", "wrongly"]].tolist() == [1, 0.25, 2, 1]


def test_the_ablation_takes_each_safeguard_from_each_set():
    _, jobs = ablation.plan(["HS6", "HS23"])
    table = pandas.DataFrame(list(jobs), columns=ablation.KEYS)
    lost = ablation.summary(
        table.assign(success=table.solver != f"barrier: - {SAFEGUARDS[0]}")
    ).lost
    assert len(lost) == 3 * (len(SAFEGUARDS) + 1)
    assert lost.sum() == lost["barrier", f"- {SAFEGUARDS[0]}"] == 1
    assert jobs["HS23", f"no derivatives: - {SAFEGUARDS[0]}", 0]()["success"]
