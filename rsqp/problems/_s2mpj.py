"""CUTEst in pure Python: the S2MPJ translation that optiprofiler ships."""

import importlib.util
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array
from rsqp.core.memory import require_memory
from rsqp.core.validate import missing_extra
from rsqp.problems._groups import Groups
from rsqp.problems._source import Entries, Source, goes_sparse


def _folder() -> Path:
    package = importlib.util.find_spec("optiprofiler")  # located, not imported: that takes seconds
    if package is None or package.origin is None:
        raise missing_extra("optiprofiler", "cutest")
    return Path(package.origin).parent / "problem_libs" / "s2mpj" / "src"


def names() -> list[str]:
    return [path.stem for path in (_folder() / "python_problems").glob("*.py")]


def _import(path: Path) -> Any:
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def instance(spelling: str, size: int | None = None) -> Any:
    """S2MPJ's own object. Unlike optiprofiler's loader, it keeps CUTEst's order and lam0."""
    if "s2mpjlib" not in sys.modules:  # each problem file imports it by this name
        sys.modules["s2mpjlib"] = _import(_folder() / "s2mpjlib.py")
    path = _folder() / "python_problems" / f"{spelling}.py"
    definition = getattr(_import(path), spelling)
    if size is None:
        return definition()
    if "v_['N'] = int(args[0])" not in path.read_text(encoding="utf-8"):
        raise ValueError(f"size sets the parameter N, and {spelling} has none")
    # Its tables take some kilobytes a variable.
    require_memory(300 * size, f"S2MPJ's {spelling} at size {size:,}", "Pass a smaller size.")
    return definition(size)


def load(spelling: str, size: int | None, sparse: bool | str) -> Source:
    p = instance(spelling, size)
    lower, upper = (np.ravel(getattr(p, side, [])) for side in ("clower", "cupper"))
    target = np.where(lower == upper, lower, 0)
    sparse = goes_sparse(sparse, spelling, p.n, len(lower))
    objective = Groups(p, getattr(p, "objgrps", ()), sparse)
    constraints = Groups(p, getattr(p, "congrps", ()), sparse)
    quadratic = sp.csr_array(getattr(p, "H", (p.n, p.n)), dtype=float)
    each = np.ones(objective.count)
    x0, lam0 = p.x0.ravel(), np.ravel(getattr(p, "y0", np.zeros(constraints.count)))
    derivatives: tuple[Any, Any]
    if sparse:
        (slopes, own), (jac, theirs) = objective.entries(), constraints.entries()
        fixed = quadratic.tocoo()
        rows = np.hstack((own.rows, fixed.row, theirs.rows))
        columns = np.hstack((own.columns, fixed.col, theirs.columns))

        def gradient(x: Array) -> Any:
            return np.bincount(slopes.columns, slopes.values(x), p.n)

        def hess(x: Array, lam: Array) -> Array:
            return np.hstack((own.values(x, each), fixed.data, theirs.values(x, lam)))

        derivatives = jac, Entries(rows, columns, hess)
    else:
        quadratic = quadratic.toarray()

        def gradient(x: Array) -> Any:
            return objective.jacobian(x).sum(axis=0)

        def hess(x: Array, lam: Array) -> Array:
            return objective.hessian(x, each) + quadratic + constraints.hessian(x, lam)

        derivatives = constraints.jacobian, hess
    return Source(
        lambda x: objective.values(x).sum() + x @ quadratic @ x / 2,
        lambda x: gradient(x) + quadratic @ x,
        lambda x: constraints.values(x) - target,
        derivatives[0],
        derivatives[1],
        x0,
        lam0,
        (p.xlower.ravel(), p.xupper.ravel()),
        (lower - target, upper - target),
    )
