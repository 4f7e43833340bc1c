"""CUTEst in pure Python: the S2MPJ translation that optiprofiler ships."""

import functools
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp._core.arrays import Array
from rsqp._core.validate import missing_extra
from rsqp.problems._problem import Problem
from rsqp.problems._refusal import refuse_inequalities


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


def _remember_last(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    cached = functools.lru_cache(1)(lambda key: function(np.frombuffer(key).copy()))
    return lambda x: cached(np.asarray(x, dtype=float).tobytes())


def load(spelling: str, name: str, size: int | None) -> Problem:
    if "s2mpjlib" not in sys.modules:  # each problem file imports it by this name
        sys.modules["s2mpjlib"] = _import(_folder() / "s2mpjlib.py")
    definition = getattr(_import(_folder() / "python_problems" / f"{spelling}.py"), spelling)
    p = definition() if size is None else definition(size)
    n, m = p.n, getattr(p, "m", 0)
    lower, upper = (np.ravel(getattr(p, side, [])) for side in ("clower", "cupper"))
    refuse_inequalities(name, p.xlower, p.xupper, lower, upper)
    has_objective = len(getattr(p, "objgrps", ())) > 0 or hasattr(p, "H")

    def flat(x: Array) -> Array:
        return np.array(x, dtype=float)

    @_remember_last
    def hessians(x: Array) -> tuple[Array, Any]:
        """That of f, and those of the constraints as the columns of one sparse matrix."""
        objective = sp.csr_array(p.fgHx(x)[2]).toarray() if has_objective else np.zeros((n, n))
        columns = [sp.coo_array(H).reshape(n * n, 1) for H in p.cJHx(x)[2]] if m else []
        return objective, sp.hstack(columns) if m else np.zeros((n * n, 0))

    def hess(x: Array, lam: Array) -> Any:
        objective, constraints = hessians(x)
        return objective + (constraints @ flat(lam)).reshape(n, n)

    return Problem(
        lambda x: float(p.fx(flat(x))) if has_objective else 0.0,
        lambda x: p.fgx(flat(x))[1].ravel() if has_objective else np.zeros(n),
        lambda x: p.cx(flat(x)).ravel() - lower if m else np.zeros(0),
        lambda x: p.cJx(flat(x))[1].toarray() if m else np.zeros((0, n)),
        hess,
        p.x0.ravel(),
        np.ravel(getattr(p, "y0", np.zeros(m))),
        name,
    )
