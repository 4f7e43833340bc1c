"""What the manual promises, and what a user of SciPy takes for granted."""

import contextlib
import inspect
import json
import multiprocessing
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import OptimizeWarning, _minimize, _trustregion, rosen

import rsqp
from rsqp.frontend._names import make_inner
from rsqp.practical import SAFEGUARDS
from rsqp.problems import load_scalable
from rsqp_solver.frontend.scipy_compatibility import HONOURED
from rsqp_solver.problems.scalable import FAMILIES

LINE = {"type": "eq", "fun": lambda x: x.sum() - 1}
ELEVEN = SAFEGUARDS[:11]


# Tables from when SAFEGUARDS had eleven names.


@pytest.fixture
def resume(root, tmp_path, here):
    """Adds a run to a table that release f4d16be made, with `without=SAFEGUARDS`."""
    shutil.copy(root / "tests/data/eleven_safeguards.csv", tmp_path / "runs.csv")

    def run(without, stored=None):
        path = tmp_path / "runs.csv"
        if stored is not None:  # the same table, as if made with these names
            made = rsqp.bench.run(
                "ring", "practical", "direct", options={"without": stored}, **here
            )
            lines = path.read_text().splitlines(keepends=True)
            lines[1] = f"# settings: {json.dumps(made.attrs['settings'])}\n"
            path.write_text("".join(lines))
        problems, options = ["ring", "quadratic"], {"without": without}
        return rsqp.bench.run(problems, "practical", "direct", out=path, options=options, **here)

    return run


def test_a_table_without_any_safeguard_resumes(resume):
    for without in (SAFEGUARDS, SAFEGUARDS, ELEVEN):
        table = resume(without).set_index("problem")
        assert table.success["quadratic"] and table.seconds["ring"] == 0.00108


@pytest.mark.parametrize(
    "choose",
    [
        lambda names: names[4:],
        lambda names: names[11:],
        lambda names: names[:4],
        lambda names: [name for name in names if name != "augment"],
        lambda names: set(names) - {"scale"},
    ],
)
def test_so_does_one_without_some(resume, choose):
    assert len(resume(choose(SAFEGUARDS), stored=choose(ELEVEN))) == 2


@pytest.mark.parametrize("without", [SAFEGUARDS[1:], SAFEGUARDS[:-1], (), "scale"])
def test_other_safeguards_are_other_settings(resume, without):
    with pytest.raises(ValueError, match="other settings"):
        resume(without)


def test_a_later_table_had_the_later_safeguards_on(tmp_path, here):
    pytest.importorskip("qdldl")
    grid = "ring", "practical", "direct", 1, tmp_path / "runs.csv"
    rsqp.bench.run(*grid, options={"without": ELEVEN}, **here)
    with pytest.raises(ValueError, match="other settings"):
        rsqp.bench.run(*grid, options={"without": SAFEGUARDS}, **here)


# Workers.


def bowl(x, log):
    """Leaves the number of its process in a file, once for each call."""
    with open(log, "a") as file:
        print(os.getpid(), file=file)
    return np.sum((x - np.arange(len(x))) ** 2)


@pytest.fixture
def no_process_is_left():
    before = set(multiprocessing.active_children())
    yield
    assert set(multiprocessing.active_children()) <= before


def test_a_pool_gets_only_the_objective_and_stays_open():
    alone = rsqp.minimize(rosen, np.zeros(4), constraints=LINE)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for workers in (pool.map, pool):
            r = rsqp.minimize(rosen, np.zeros(4), constraints=LINE, workers=workers)
            assert r.success and np.array_equal(r.x, alone.x)


@pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
@pytest.mark.parametrize("workers", [1, 2, -1])
def test_a_number_of_workers(workers, tmp_path, no_process_is_left):
    alone = rsqp.minimize(bowl, np.ones(4), (tmp_path / "alone",), constraints=LINE)
    r = rsqp.minimize(bowl, np.ones(4), (tmp_path / "log",), constraints=LINE, workers=workers)
    callers = (tmp_path / "log").read_text().split()
    assert r.success and np.array_equal(r.x, alone.x) and r.nfev == len(callers)
    assert (len(set(callers)) > 1) == (workers != 1)


@pytest.mark.parametrize("ending", [RuntimeError, KeyboardInterrupt, StopIteration])
def test_our_pool_is_closed_on_every_ending(ending, no_process_is_left):
    running = []

    def callback(x):
        running.extend(multiprocessing.active_children())
        raise ending

    with contextlib.suppress(RuntimeError):
        assert not rsqp.minimize(rosen, np.zeros(4), callback=callback, workers=2).success
    assert running


def test_a_function_that_cannot_be_sent_runs_here(no_process_is_left):
    with pytest.warns(OptimizeWarning, match="workers.*pickle") as caught:
        assert rsqp.minimize(lambda x: rosen(x), np.zeros(3), workers=2).success
    assert [each.filename for each in caught] == [__file__]


def test_a_pools_worker_opens_no_pool():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(rsqp.minimize, (rosen, np.zeros(3)), {"workers": 2}).success


def test_a_script_without_a_main_guard_ends_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import rsqp, scipy.optimize\n"
        "print(rsqp.minimize(scipy.optimize.rosen, [0, 0], workers=2).success)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert done.stdout == "True\n" and "rsqp ignores workers" in done.stderr


@pytest.mark.parametrize("most", [1, 2, 51, 60, 130])
@pytest.mark.parametrize("workers", [map, lambda f, points: list(map(f, points))])
def test_workers_keep_maxfev_and_count_real_calls(workers, most):
    calls = []
    r = rsqp.minimize(
        lambda x: calls.append(x) or rosen(x), np.zeros(50), workers=workers, maxfev=most
    )
    assert len(calls) == r.nfev == most
    assert r.status is rsqp.Status.MAX_ITER and "maxfev" in r.message


# Options.


def scipys_options():
    """Those of every method of the installed SciPy's `minimize`, less the ones that we honour."""
    methods = [
        method
        for name, method in vars(_minimize).items()
        if name.startswith("_minimize_") and "scalar" not in name
    ]
    names = {
        name
        for method in (*methods, _trustregion._minimize_trust_region)
        for name, parameter in inspect.signature(method).parameters.items()
        if parameter.default is not parameter.empty
    }
    supplied_by_scipy = {*inspect.signature(_minimize.minimize).parameters, "subproblem"}
    return names - supplied_by_scipy - set(HONOURED)


@pytest.mark.parametrize("name", sorted(scipys_options()))
def test_every_other_option_of_scipys_warns(name):
    with pytest.warns(OptimizeWarning, match=name):
        assert rsqp.minimize(rosen, [0, 0], options={name: 1}).success


def test_the_options_were_found_and_a_strangers_raises():
    assert {"maxCGit", "stepmx", "initial_trust_radius", "direc", "ftol"} <= scipys_options()
    with pytest.raises(ValueError, match="maxCGits"):
        rsqp.minimize(rosen, [0, 0], maxCGits=1)


@pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
def test_a_method_keeps_an_option_whose_name_scipy_has_too():
    seen = []

    def named(point, run, scale=None):
        seen.append(scale)
        yield from rsqp.sqp.algorithm1(point, run)

    def open_ended(point, run, **options):
        yield from named(point, run, **options)

    problem = {"fun": lambda x: x @ x, "x0": [3, 0], "constraints": LINE, "maxiter": 1}
    for method in (named, open_ended):
        rsqp.minimize(**problem, method=method, scale=2)
    rsqp.minimize(**problem, method="algorithm1", accuracy=lambda state: seen.append(3) or 1e-9)
    assert seen[:3] == [2, 2, 3]
    with pytest.raises(ValueError, match="eta must"):
        rsqp.minimize(**problem, method="algorithm2", eta=2)


# Memory, and inner solvers that remember.


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_too_large_for_memory_is_refused(family, monkeypatch):
    monkeypatch.setattr("rsqp.core.memory.free_bytes", lambda: 1e8)
    for n in (10**6, 10**9, 10**30):
        with pytest.raises(ValueError, match=f"{family} family .* GB is free. Lower n"):
            load_scalable(family, n)


@pytest.mark.parametrize("name", ["auto", "nystrom:rank=3"])
def test_a_solver_that_remembers_is_renewed_for_each_run(name):
    solver = make_inner(name)
    renewed = make_inner(solver)
    assert renewed is not solver and type(renewed) is type(solver)
