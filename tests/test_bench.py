"""The runner and its tables."""

import functools
import importlib.metadata
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import filelock
import pytest
from pandas.testing import assert_frame_equal

import rsqp
from rsqp.__main__ import main
from rsqp.bench import box_plots, performance_profile, read, run
from rsqp.bench._engine import fill
from rsqp.bench._runner import paper_counts
from rsqp.bench.suites import load_suite
from rsqp.problems import load_cutest
from rsqp.sqp import algorithm1

GRID = (["HS6", "maratos"], ["algorithm1", "algorithm3"], ["kaczmarz", "gmres"], 2)


def same(a, b):
    assert_frame_equal(a.drop(columns="seconds"), b.drop(columns="seconds"), check_exact=True)


def test_results_do_not_depend_on_who_runs_them(here):
    from distributed import Client

    table = run(*GRID, **here)
    assert len(table) == 2 * 2 * (2 + 1) and table.success.all()
    same(table, run(*GRID, workers=2, backend="s2mpj", progress=False))
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        same(table, run(*GRID, **here | {"executor": client.get_executor()}))


def test_a_killed_command_resumes_with_nothing_lost_or_doubled(tmp_path):
    out = tmp_path / "runs.csv"
    command = [sys.executable, "-m", "rsqp", "bench", "--problems", "HS77", "--inners", "kaczmarz"]
    command += ["--seeds", "60", "--backend", "s2mpj", "--workers", "1", "--out", str(out)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        for _ in range(12_000):
            if out.exists() and out.read_text().count("\n") > 6:
                break
            time.sleep(0.01)
        process.kill()
    before = read(out)
    assert 0 < len(before) < 60
    with out.open("a") as file:
        file.write("HS77,algorithm1,kaczmarz,59,5,2,CONV")  # a torn line
    subprocess.run(command, check=True, capture_output=True)
    after = read(out)
    assert after.seed.tolist() == list(range(60))
    assert after.seconds[before.seed].tolist() == before.seconds.tolist()  # not run again


def test_other_settings_and_other_files_are_left_alone(tmp_path, here):
    out = tmp_path / "runs.csv"
    run("HS6", inners="gmres", out=out, **here)
    saved = out.read_text()
    with pytest.raises(ValueError, match="tol was 0.0001, now 1e-06"):
        run("HS6", inners="gmres", out=out, tol=1e-6, **here)
    with filelock.FileLock(tmp_path / ".runs.csv.lock"), pytest.raises(ValueError, match="another"):
        run("HS6", inners="gmres", out=out, **here)
    assert out.read_text() == saved
    assert len(run(["HS6", "HS7"], inners="gmres", out=out, **here)) == 2
    for text, message in [
        ("my,notes\n1,2\n", "not an rsqp result table"),
        (saved.replace("format 1", "format 2"), "has format 2"),
        (saved + "HS7,oops\n" + saved.splitlines()[-1] + "\n", "line 6"),
    ]:
        out.write_text(text)
        with pytest.raises(ValueError, match=message):
            run("HS6", inners="gmres", out=out, **here)
        assert out.read_text() == text


def test_a_name_must_keep_its_problem(tmp_path, here):
    small, large = (load_cutest("BROYDN3D", "s2mpj", size=size) for size in (5, 6))
    run(small, inners="direct", out=tmp_path / "runs.csv", **here)
    with pytest.raises(ValueError, match="BROYDN3D has n = 5 in .* n = 6 here"):
        run(large, inners="gmres", out=tmp_path / "runs.csv", **here)


def test_no_run_can_end_a_benchmark(tmp_path, altered):
    problems = [
        altered(f=lambda x: os._exit(3), name="1 dies"),
        altered(f=lambda x: sys.exit("x" * 200_000), name="2 exits"),
        load_cutest("HS42", "s2mpj"),
    ]
    options = {"inners": "direct", "out": tmp_path / "runs.csv", "workers": 1, "progress": False}
    table = run(problems, **options)
    assert table.status.tolist() == ["ERROR", "ERROR", "CONVERGED"]
    assert table.message[0] == "the run killed its process: EXIT(3)"
    assert_frame_equal(run(problems, **options), table)


def test_a_run_that_hangs_is_a_row():
    jobs = {("hangs",): functools.partial(time.sleep, 600)}
    table = fill(None, {}, ["problem"], ["status", "message"], jobs, progress=False, patience=0.1)
    assert table.status.tolist() == ["MAX_TIME"]


def test_runs_that_an_executor_loses_are_made_again(altered):
    problems = [altered(f=lambda x: os._exit(3), name="dies"), altered(name="lives")]
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with executor, pytest.warns(UserWarning, match="lost 2 runs"):
        table = run(problems, inners="direct", executor=executor, progress=False)
    assert table.status.tolist() == ["ERROR", "CONVERGED"]


def stopper(calls):
    seen = []

    def callback(state):
        seen.append(state.nit)
        if len(seen) == calls:
            raise StopIteration

    return callback


@pytest.mark.parametrize("threads", [True, False])
def test_a_readers_functions_run_as_in_solve_and_afresh(here, threads):
    def mine(point, run, **options):
        yield from algorithm1(point, run, nu=3, **options)

    def options():
        rules = {"accuracy": lambda s: 0.1 * s.kkt, "B": lambda x, lam: [[2, 0], [0, 1]]}
        return rules | {"callback": stopper(3)}

    where = here if threads else {"workers": 1, "progress": False}
    table = run("valley", ["algorithm1", mine], "kaczmarz", 2, options=options(), **where)
    assert table.method.tolist() == ["algorithm1", "algorithm1", "mine", "mine"]
    assert set(table.status) == {"CALLBACK_STOPPED"} and set(table.nit) == {3}
    assert (
        table.kkt[3] == rsqp.solve(rsqp.problems.load_toy("valley"), mine, rng=1, **options()).kkt
    )


SEEN = []


def second_call_stops(state):
    SEEN.append(state.nit)
    if len(SEEN) == 2:
        raise StopIteration


def test_a_modules_state_does_not_leak_either(here):
    table = run("ring", inners="kaczmarz", seeds=2, options={"callback": second_call_stops}, **here)
    assert table.nit.tolist() == [2, 2] and not SEEN


def test_a_table_records_the_extras_that_were_installed(here, monkeypatch):
    def version(package):
        if package == "rslab":
            raise importlib.metadata.PackageNotFoundError(package)
        return "1.0"

    monkeypatch.setattr(importlib.metadata, "version", version)
    made_with = run("ring", inners="direct", **here).attrs["made_with"]
    assert made_with["pycutest"] == "1.0" and "rslab" not in made_with


def test_resuming_with_functions(tmp_path, here):
    def resume(methods, calls=9):
        options = {"callback": stopper(calls)}
        return run("ring", methods, "direct", out=tmp_path / "runs.csv", options=options, **here)

    first = resume({"a": functools.partial(algorithm1, nu=2)})
    assert len(resume({"b": lambda point, run: algorithm1(point, run)})) == 2
    assert resume({"a": functools.partial(algorithm1, nu=2)}).seconds[0] == first.seconds[0]
    with pytest.raises(ValueError, match="another method under the label 'a'"):
        resume({"a": functools.partial(algorithm1, nu=3)})
    with pytest.raises(ValueError, match="other settings.*callback"):
        resume("algorithm1", calls=8)


CELL = """
import numpy as np
from rsqp.bench._fingerprint import fingerprint
WEIGHTS = np.array([1.0, 2.0])
class Rule:
    power = 2
    def __init__(self): self.seen = {"a", "b", "c"}
    def __call__(self, state): return helper(state) ** self.power
def helper(state, floor=0.5):
    return max(floor, *(w * state.kkt for w in WEIGHTS)) if state.kind in {"x", "y"} else 7
digest = fingerprint(Rule())
"""


def test_a_fingerprint_follows_what_a_function_does_and_nothing_else():
    def digest(cell):
        exec(cell, namespace := {"__name__": "__main__"})
        return namespace["digest"]

    edits = [("2.0", "3.0"), ("= 2", "= 3"), ("0.5", "0.6"), ("w *", "w +"), ('"c"', '"d"')]
    assert len({digest(CELL), *(digest(CELL.replace(*edit)) for edit in edits)}) == 6
    command = [sys.executable, "-c", f"# moved down\n{CELL}print(digest)"]
    assert subprocess.check_output(command, text=True).strip() == digest(CELL)


def test_failures_are_rows_and_show_in_the_plots(ring, altered, here):
    def crash(x):
        raise RuntimeError('a "bad",\nday')

    def slow(x):
        time.sleep(0.6)
        return ring.f(x)

    problems = [ring, altered(f=crash, name="crash"), altered(f=slow, name="slow")]
    table = run(problems, inners={"mine": rsqp.GMRES(5)}, time_limit=0.5, **here)
    assert table.status.tolist() == ["ERROR", "CONVERGED", "MAX_TIME"]
    assert table.message[0] == 'RuntimeError: a "bad", day'
    assert [text.get_text() for text in box_plots(table)[0].texts] == ["×2"]
    assert performance_profile(table).lines[0].get_ydata().max() == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"problems": ["HS600"]}, "unknown CUTEst problem"),
        ({"problems": []}, "nothing to run"),
        ({"methods": ["best"]}, "unknown method"),
        ({"inners": ["lu"]}, "unknown inner solver"),
        ({"seeds": 0}, "seeds"),
        ({"options": {"nu": 0.5}}, "nu must lie"),
        ({"options": {"max_time": 5}}, "use the argument time_limit"),
        ({"options": {"callback": 5}}, "callback must be callable"),
        ({"options": {"B": lambda x, lam, lock=threading.Lock(): x}}, "cannot be copied"),  # noqa: B008
        ({"methods": [functools.partial(algorithm1, nu=2)]}, "label yours"),
        ({"executor": "dask"}, "get_executor"),
    ],
)
def test_bad_requests_fail_before_any_run(tmp_path, here, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(**{"problems": ["HS6"], "out": tmp_path / "runs.csv"} | here | arguments)
    assert not list(tmp_path.iterdir())


def test_the_papers_way_of_counting():
    problem = rsqp.problems.load_cutest("HS6")
    assert paper_counts(rsqp.solve(problem)) == (72, 72)  # as the authors published
    r = rsqp.solve(problem, "algorithm3", "gmres")
    assert paper_counts(r) == (2 * r.nfev + 2 * r.nit, 2 * r.njev)


@pytest.mark.parametrize("name", ["steps", "accuracy"])
def test_a_suite_plans_the_books_table(root, name):
    """So a table that an earlier release stored still resumes. Digests are tested below."""
    suite, stored = load_suite(name), read(root / f"notebooks/results/{name}.csv")
    plan = suite.plan(suite.select())
    runs = set(stored[list(suite.keys)].itertuples(index=False, name=None))
    assert list(stored) == [*suite.keys, *suite.columns]
    assert runs <= set(plan.jobs) if suite.revise else runs == set(plan.jobs)
    assert plan.settings | {"methods": None} == stored.attrs["settings"] | {"methods": None}


def test_the_digest_of_one_of_our_functions_is_the_released_one():
    """It must not depend on where the function lives, or stored tables would not resume."""
    methods = load_suite("accuracy").plan(["HS6"]).settings["methods"]
    assert methods["level 1e-08"] == "partial 8f2694c03a74"


def test_part_of_a_suite(tmp_path, capsys):
    command = ["bench", "--suite", "cutest", "--out", str(out := tmp_path / "cutest.csv")]
    assert main([*command, "--problems", "HS6", "--where", "inner=gmres:restart=2"]) == 0
    assert read(out).method.tolist() == ["algorithm2", "algorithm3"]
    assert "2 runs are in" in capsys.readouterr().out


def test_a_readers_solver_may_have_methods_named_like_ours(here):
    class Mine(rsqp.Kaczmarz):
        def fresh(self):
            raise AssertionError("this is not for rsqp to call")

        def may_sketch(self, H):
            return False

    table = run("ring", inners={"mine": Mine()}, seeds=2, **here)
    assert table.success.tolist() == [True, True]
