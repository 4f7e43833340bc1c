"""The solver's benchmarks: their problems, judges and counts, and the command."""

import dataclasses
import math

import numpy as np
import pandas
import pytest
import scipy.optimize
import sympy
import test_bench
from scipy.sparse.linalg import aslinearoperator

import rsqp
from rsqp import solve
from rsqp.__main__ import main
from rsqp.bench import read, run
from rsqp.bench.suites import load_suite
from rsqp.practical import SAFEGUARDS
from rsqp.problems import load_cutest
from rsqp_solver.benchmarks import ablation, calls, fits, kernel, limits, sets, units, warm
from rsqp_solver.benchmarks.curves import CURVES
from rsqp_solver.benchmarks.inequality import judge
from rsqp_solver.benchmarks.measures import Counted
from rsqp_solver.benchmarks.races import maker, race, random_system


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
    command = ["bench", "--suite", "fits", "--out", str(tmp_path / "fits.csv")]
    command += ["--problems", "freundlich", "--solvers"]
    main([*command, "L-BFGS-B", "--where", "bounds=signs"])
    main([*command, "rsqp"])
    table = read(tmp_path / "fits.csv")
    assert table.solver.tolist() == ["rsqp", "L-BFGS-B", "rsqp"] and table.success.all()
    assert "said_so" in capsys.readouterr().out
    assert main([*command, "SQP"]) == 2
    assert "unknown solver 'SQP'" in capsys.readouterr().err


@pytest.mark.parametrize(
    "x, noise, expected",
    [
        ([0.5, -0.5, 0.5], "1e-08", True),
        ([0.52, -0.5, 0.5], "1e-08", False),  # infeasible
        ([0.6, -0.55, 0.5], "1e-08", False),  # feasible, and 0.005 too high
        ([0.6, -0.55, 0.5], "float32", False),
        ([0.55, -0.525, 0.5], "1e-04", True),  # too high by less than such noise hides
    ],
)
def test_the_judge_of_noisy_runs(x, noise, expected):
    assert calls.is_at_minimum(load_cutest("HS28", "s2mpj"), np.array(x), noise) is expected


def test_a_table_that_lacks_a_newer_column_resumes(tmp_path):
    out, suite = tmp_path / "ablation.csv", load_suite("ablation")
    older = dataclasses.replace(suite, columns=[c for c in suite.columns if c != "claimed"])
    before = older.fill(out, ["HS6"], {"solver": ["core"], "start": ["0"]})
    after = suite.fill(out, ["HS6"], {"solver": ["core"], "start": ["0", "1"]})
    pandas.testing.assert_frame_equal(after[list(before)][:1], before, check_dtype=False)
    assert after.claimed.isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="other columns"):
        older.fill(out, ["HS6"], {})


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
    jobs = ablation.plan(["HS6", "HS23"]).jobs
    table = pandas.DataFrame(list(jobs), columns=ablation.KEYS)
    lost = ablation.summary(
        table.assign(success=table.solver != f"barrier: - {SAFEGUARDS[0]}", claimed=True)
    ).lost
    assert len(lost) == 3 * (len(SAFEGUARDS) + 1)
    assert lost.sum() == lost["barrier", f"- {SAFEGUARDS[0]}"] == 1
    assert jobs["HS23", f"no derivatives: - {SAFEGUARDS[0]}", 0]()["success"]


def test_bounds_reach_the_method(here):
    table = run("HS71", ["algorithm1", "practical"], "auto", **here)
    assert table.status[0] == "ERROR" and "practical" in table.message[0]
    assert table.fun[1] == pytest.approx(17.014017, abs=1e-3)


def test_auto_runs_every_seed_only_where_it_may_sketch(ring, altered, here):
    free = altered(hess=lambda x, lam: aslinearoperator(ring.hess(x, lam)), name="operator")
    problems = [rsqp.problems.load_scalable("kernel", 2000), free, "ring"]
    table = run(problems, "practical", "auto", 3, **here)
    assert table.problem.tolist() == ["kernel"] * 3 + ["operator"] * 3 + ["ring"]
    assert table.success.all() and table.kkt[:3].nunique() == 3


@pytest.mark.parametrize(
    "x, violation, optimality",
    [([2, 0], 0, 0), ([2, 1e-3], 0, 2e-3), ([50, 0], 0, 1), ([1, 0], 1, 0)],
)
def test_the_judge_of_inequalities(x, violation, optimality):
    """HS21 is least at (2, 0). At (50, 0) only a multiplier of the wrong sign would do."""
    found = judge(load_cutest("HS21", "s2mpj"), np.array(x, dtype=float))
    assert found == pytest.approx((violation, optimality), rel=0.02, abs=1e-9)


def test_the_judge_wants_complementarity():
    p = rsqp.Problem.from_sympy("x", ["x >= 0"], [sympy.Symbol("x")], [1])
    assert judge(p, np.array([1.0])) == pytest.approx((0, 0.5))
    assert judge(p, np.array([math.nan])) == (math.inf, math.inf)


def test_a_suite_takes_problems_of_another_size_from_s2mpj(monkeypatch):
    def stock(name, backend, size, sparse):
        large = name == "LUKVLE1" and backend != "s2mpj"
        return load_cutest(name, "s2mpj", size=50 if large else size)

    monkeypatch.setattr(sets, "load_cutest", stock)
    monkeypatch.setattr(sets, "resolved_backend", lambda backend: backend)
    with pytest.warns(UserWarning, match="1 of the problems at other sizes"):
        backends, settings = sets.sources(["HS6", "LUKVLE1"])
    assert backends == {"HS6": "auto", "LUKVLE1": "s2mpj"} and settings["resized"] == ["LUKVLE1"]


@pytest.mark.parametrize("structure", ["dense", "sparse"])
@pytest.mark.parametrize("inner", ["equilibrated", "conjugate", "blocks"])
def test_the_losing_sketches_are_correct(structure, inner):
    (row,) = race(random_system(structure, 50, 3), maker(inner), [1e-8], 60)
    assert row["success"] and row["residual"] <= 1e-8


@pytest.mark.parametrize("name", "fits factors sketches winners blocks kernel scale".split())
def test_a_suite_plans_the_books_table(root, name):
    """The others have to load hundreds of CUTEst problems, and are tried on one each below."""
    test_bench.test_a_suite_plans_the_books_table(root, name)


@pytest.mark.parametrize(
    "name, problem",
    [(name, "HS6") for name in ("peers", "calls", "ablation")]
    + [(name, "HS12") for name in ("inequality", "units", "warm")],
)
def test_a_suite_on_cutest_plans_the_books_rows(root, name, problem):
    suite, stored = load_suite(name), read(root / f"notebooks/results/{name}.csv")
    plan, rows = suite.plan([problem]), stored[stored.problem == problem]
    assert list(stored) == [*suite.keys, *suite.columns]
    assert set(plan.jobs) == set(rows[list(suite.keys)].itertuples(index=False, name=None))
    assert plan.settings | {"backend": ""} == stored.attrs["settings"] | {"backend": ""}


def test_a_rival_on_the_kernel_family_is_stopped_once_another_was_faster():
    rows = [("rsqp", True, 1.0, 5), ("GMRES", True, 7.0, 9), ("Cholesky", False, 2.0, 1)]
    table = pandas.DataFrame(rows, columns="solver success seconds nit".split()).assign(data="a9a")
    jobs = kernel.plan(["a9a", "w8a"]).jobs
    revised = {key: kernel.revise(table, key, job) for key, job in jobs.items()}
    assert revised["a9a", "no sketch"] is None and revised["a9a", "CG"].args[-1] == 7
    for key in (("a9a", "Cholesky"), ("w8a", "no sketch"), ("w8a", "CG")):
        assert revised[key] is jobs[key]


def test_an_isolated_suite_resumes(tmp_path):
    out, where = tmp_path / "scale.csv", {"solver": ["rsqp"], "n": ["1000"]}
    first = load_suite("scale").fill(out, ["banded"], where)
    both = load_suite("scale").fill(out, ["banded", "control"], where)
    assert both.success.tolist() == [True, True] and both.seconds[0] == first.seconds[0]
