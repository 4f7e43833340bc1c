"""The companion is small, stands without the general solver, and imports in one direction."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
LAYERS = {
    "rsqp": "core problems kkt sketch core.loop core.driver merit sqp l1 forcing "
    "checking lemmas frontend bench",
    "rsqp_solver": "linalg problems inputs derivatives inner practical frontend benchmarks",
}
# SciPyCalls makes its Estimates when it first needs them, and those are made of its Terms.
UPWARDS = {("rsqp_solver.inputs.scipy_calls", "rsqp_solver.derivatives.estimates.Estimates")}
DOORS = {"rsqp/practical/__init__.py", "rsqp/bench/suites/inequality.py"}  # of released names

BY_HAND = """rsqp.Problem(
    lambda x: x @ x, lambda x: 2 * x, lambda x: x[:1] - 1, lambda x: [[1, 0]],
    lambda x, lam: [[2, 0], [0, 2]], [3, 4],
)"""
TOY = "rsqp.problems.load_toy('ring')"
EXPORTS = {"rsqp.kkt", "rsqp.sketch", "rsqp.merit", "rsqp.sqp"}
SOLVE = {
    "rsqp",
    "rsqp.frontend",
    *(f"rsqp.frontend._{name}" for name in ("solve", "methods", "names")),
}


def loaded_by(code):
    """The modules that a new process has after running this code, with their files."""
    files = "{name: getattr(m, '__file__', None) for name, m in sys.modules.items() if m}"
    program = f"import json, sys, rsqp\n{code}\nprint(json.dumps({files}))"
    return json.loads(subprocess.check_output([sys.executable, "-c", program]))


def lines_but_docstrings(file):
    text = Path(file).read_text("utf-8")
    strings = [
        node
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ]
    return text.count("\n") - sum(node.end_lineno - node.lineno + 1 for node in strings)


@pytest.mark.parametrize(
    "problem, loader",
    [(BY_HAND, set()), (TOY, {"rsqp.problems", "rsqp.problems._toy"})],
    ids=["by hand", "toy"],
)
def test_algorithm_1_loads_only_the_exports_the_core_and_solve(problem, loader):
    inners = "kaczmarz", "gaussian", "gmres", "direct"
    modules = loaded_by(f"assert all(rsqp.solve({problem}, inner=i).success for i in {inners})")
    ours = {name: file for name, file in modules.items() if name.startswith("rsqp")}
    assert {name for name in ours if not name.startswith("rsqp.core")} == EXPORTS | SOLVE | loader
    assert sum(map(lines_but_docstrings, ours.values())) <= 2_500


def test_import_leaves_the_heavy_libraries_for_later():
    heavy = {"numba", "sympy", "matplotlib", "pandas", "sklearn", "optiprofiler"}
    assert not heavy & set(loaded_by("rsqp.solve, rsqp.problems.load_cutest"))


def imports(path):
    """What a file imports when it runs, as dotted names."""
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                yield ".".join(filter(None, [getattr(node, "module", None), alias.name]))


def place(name, package):
    """The number of the layer that holds this module, or None if none does."""
    layers = [f"{package}.{layer}." for layer in LAYERS[package].split()]
    holding = [layer for layer in layers if f"{name}.".startswith(layer)]
    return layers.index(max(holding, key=len)) if holding else None


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    for path in (ROOT / package).rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if (own := place(module, package)) is None:
            assert path.stem in ("__init__", "__main__"), f"{module} is in no layer"
            continue
        for name in imports(path):
            assert (place(name, package) or 0) <= own or (module, name) in UPWARDS, (module, name)
    guide = (ROOT / "docs/contributing.md").read_text("utf-8")
    listed = re.findall(rf"^\| `{package}/([\w/]+?)(?:/|\.py)`", guide, re.M)
    assert [name.replace("/", ".") for name in listed] == LAYERS[package].split()


def test_the_companion_imports_the_solver_only_by_name():
    importing = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "rsqp").rglob("*.py")
        if any(name.startswith("rsqp_solver") for name in imports(path))
    }
    assert importing == DOORS
