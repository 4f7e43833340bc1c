"""Chapter 4's script: it stands alone, and it is the algorithm that `solve` runs."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import rsqp
from rsqp.problems import TOY_PROBLEMS, load_toy

PATH = Path(__file__).resolve().parent.parent / "notebooks/algorithm1.py"
script = runpy.run_path(str(PATH))


def test_it_runs_alone_on_numpy(tmp_path):
    text = PATH.read_text("utf-8")
    imports = [n for n in ast.walk(ast.parse(text)) if isinstance(n, ast.Import | ast.ImportFrom)]
    packages = {(getattr(n, "module", None) or n.names[0].name).split(".")[0] for n in imports}
    assert packages - sys.stdlib_module_names == {"numpy"} and text.count("\n") <= 110
    (copy := tmp_path / "mine.py").write_text(text, "utf-8")
    printed = subprocess.check_output([sys.executable, copy], cwd=tmp_path, text=True)
    assert [line.split(":")[0] for line in printed.splitlines()] == ["kaczmarz", "gaussian"]


def on_the_same_draws(monkeypatch, problem, inner, max_iter, max_inner):
    """With one step in a batch, the compiled sketches draw and test just as the script does."""
    batches = rsqp.sketch.batches
    monkeypatch.setattr(rsqp.sketch, "batches", lambda step, size, most: batches(step, size, 1))
    monkeypatch.setitem(script["sketched_sqp"].__globals__, "MAX_INNER", max_inner)
    solved = rsqp.solve(problem, inner=inner, max_iter=max_iter, max_inner=max_inner)
    history = script["sketched_sqp"](problem, script[inner], max_iter=solved.nit)
    assert [each["inner_steps"] for each in history[1:]] == solved.history["inner_steps"].tolist()
    assert solved.nit
    for key in ("x", "lam"):
        assert_allclose([each[key] for each in history], solved.history[key], 1e-9, 1e-10)
    return solved.history


@pytest.mark.parametrize("inner", ["kaczmarz", "gaussian"])
@pytest.mark.parametrize("name", TOY_PROBLEMS)
def test_its_iterates_are_those_of_solve(monkeypatch, name, inner):
    """So small a budget leaves every step far from exact, and a single other draw would show."""
    on_the_same_draws(monkeypatch, load_toy(name), inner, max_iter=12, max_inner=40)


@pytest.mark.parametrize("inner", ["kaczmarz", "gaussian"])
def test_its_inner_loops_end_where_those_of_solve_do(monkeypatch, ring, inner):
    """From this start the first thresholds are far above round-off."""
    near = ring.starting_at([-1, 0.5, 0.5], [1, 0])
    history = on_the_same_draws(monkeypatch, near, inner, max_iter=3, max_inner=100_000)
    assert set(history["inner_stop"]) == {"test"} and history["threshold"].min() > 1e-11


@pytest.mark.parametrize("inner", ["kaczmarz", "gaussian"])
@pytest.mark.parametrize("name", ["maratos", "entropy", "hyperbola"])
def test_a_whole_run_is_that_of_solve_as_it_comes(name, inner):
    """These have other draws, but (2.7) makes the steps so accurate that it hardly matters."""
    history = script["sketched_sqp"](load_toy(name), script[inner])
    solved = rsqp.solve(load_toy(name), inner=inner)
    assert_allclose([each["x"] for each in history], solved.history["x"], atol=1e-5)
