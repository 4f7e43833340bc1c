"""What a CUTEst back end supplies, and the Problem that is made of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array, Indices, Mask
from rsqp.core.limits import Limits
from rsqp.core.memory import require_memory
from rsqp.core.problem import Problem

_ABSENT = 1e20  # CUTEst's infinity
_SMALL = 1000  # the n + m up to which sparse="auto" gives dense matrices


class Entries(NamedTuple):
    """A sparse matrix function: fixed places, which may repeat, and the values to add there."""

    rows: Indices
    columns: Indices
    values: Callable[..., Array]


class Source(NamedTuple):
    """A problem in all its variables. `jac` and `hess` are dense functions, or both Entries."""

    f: Callable[[Array], Any]
    grad: Callable[[Array], Array]
    c: Callable[[Array], Array]
    jac: Any
    hess: Any
    x0: Array
    lam0: Array
    bounds: Limits
    ranges: Limits


def goes_sparse(sparse: bool | str, name: str, n: int, m: int) -> bool:
    """Whether the derivatives are to be sparse. Dense ones that would not fit are refused."""
    if n + m > _SMALL if sparse == "auto" else sparse:
        return True
    require_memory(
        3 * n * (n + m),  # a Jacobian and a Hessian, and the copies that evaluating them makes
        f"{name}, with dense derivatives for n = {n:,} and m = {m:,},",
        "Pass sparse=True, or a smaller size.",
    )
    return False


def _assembler(entries: Entries, in_rows: Mask, in_columns: Mask) -> Callable[..., Any]:
    """A function giving the chosen rows and columns in CSR form, always with one pattern."""
    m, n = int(in_rows.sum()), int(in_columns.sum())
    kept = in_rows[entries.rows] & in_columns[entries.columns]
    places = (in_rows.cumsum() - 1)[entries.rows] * n + (in_columns.cumsum() - 1)[entries.columns]
    places, slots = np.unique(places[kept], return_inverse=True)
    indices = (places % n).astype(np.int32)
    indptr = np.searchsorted(places, np.arange(m + 1) * n).astype(np.int32)
    which = slice(None) if kept.all() else np.flatnonzero(kept)

    def assemble(*arguments: Array) -> Any:
        data = np.bincount(slots, entries.values(*arguments)[which], len(places))
        matrix = sp.csr_array((data, indices.copy(), indptr.copy()), shape=(m, n), dtype=float)
        matrix.has_canonical_format = True
        return matrix

    return assemble


def _infinite(limits: Limits) -> Limits:
    lower, upper = limits
    return np.where(lower > -_ABSENT, lower, -np.inf), np.where(upper < _ABSENT, upper, np.inf)


def as_problem(source: Source, name: str) -> Problem:
    """The problem in its free variables."""
    lower, upper = _infinite(source.bounds)
    free = lower != upper
    free |= not free.any()  # a Problem needs a variable
    f, grad, c, jac, hess = source[:5]
    if sparse := isinstance(jac, Entries):
        jac = _assembler(jac, np.ones(len(source.lam0), bool), free)
        hess = _assembler(hess, free, free)
    functions: tuple[Any, Any, Any, Any, Any] = f, grad, c, jac, hess
    if not free.all():
        index = np.flatnonzero(free)
        block = np.ix_(index, index)

        def full(x: Array) -> Array:
            point = lower.copy()
            point[index] = x
            return point

        functions = (
            lambda x: f(full(x)),
            lambda x: grad(full(x))[index],
            lambda x: c(full(x)),
            lambda x: jac(full(x)) if sparse else jac(full(x)).take(index, axis=1),
            lambda x, lam: hess(full(x), lam) if sparse else hess(full(x), lam)[block],
        )
    bounds, ranges = (lower[free], upper[free]), _infinite(source.ranges)
    return Problem(*functions, source.x0[free], source.lam0, name, bounds=bounds, ranges=ranges)
