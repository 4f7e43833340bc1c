"""Evaluate an S2MPJ problem from its parts.

A SIF problem is made of groups g(a), whose argument a = Ax - b + W e(x) combines small nonlinear
elements e. The objective is a sum of groups, and each constraint is one. S2MPJ supplies g and e;
its own assembly builds a sparse matrix for every group, which takes many times longer than this.
"""

import contextlib
import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array
from rsqp.core.memory import require_memory
from rsqp.problems._source import Entries


def _entry(p: Any, table: str, index: int, default: Any) -> Any:
    """S2MPJ's tables may be missing, short, or hold None."""
    values = getattr(p, table, ())
    return default if index >= len(values) or values[index] is None else values[index]


def _scalar(value: Any) -> float:
    return value if isinstance(value, float) else float(np.ravel(value)[0])


class Groups:
    """The groups `which` of problem `p`, as a function of x with one value for each."""

    def __init__(self, p: Any, which: Any, sparse: bool) -> None:
        p.getglobs()
        which = [int(g) for g in which]
        self.p, self.n, self.count = p, p.n, len(which)
        self.b = np.array([_scalar(_entry(p, "gconst", g, 0.0)) for g in which])
        scales = np.array([_scalar(_entry(p, "gscale", g, 1.0)) for g in which])
        self.scales = np.where(abs(scales) > 1e-15, scales, 1.0)
        linear = sp.csr_array(getattr(p, "A", (0, 0)), copy=True)
        linear.resize(max([linear.shape[0], *(g + 1 for g in which)]), p.n)
        self.linear, self.is_sparse = linear[np.array(which, dtype=int)], sparse
        kinds = [_entry(p, "grftype", g, "TRIVIAL") for g in which]
        self.outer = [
            (row, getattr(p, kind), g)
            for row, (g, kind) in enumerate(zip(which, kinds, strict=True))
            if kind != "TRIVIAL"
        ]
        uses = []  # (row, weight, element), once for each use of an element in a group
        for row, g in enumerate(which):
            elements = _entry(p, "grelt", g, ())
            weights = _entry(p, "grelw", g, np.ones(len(elements)))
            uses += [(row, weights[i], int(e)) for i, e in enumerate(elements)]
        self.rows = np.array([row for row, _, _ in uses], dtype=int)
        self.weights = np.array([weight for _, weight, _ in uses], dtype=float)
        variables = [np.array(p.elvar[e], dtype=int) for _, _, e in uses]
        self.elements = [
            (getattr(p, p.elftype[e]), v[:, None], e)
            for (_, _, e), v in zip(uses, variables, strict=True)
        ]
        self.widths = np.array([len(v) for v in variables], dtype=int)
        nothing = [np.zeros(0, int)]
        self.in_jacobian = np.repeat(self.rows, self.widths) * p.n + np.hstack(nothing + variables)
        self.in_hessian = np.hstack(nothing + [(v[:, None] * p.n + v).ravel() for v in variables])

    @functools.cached_property
    def A(self) -> Any:
        return self.linear if self.is_sparse else self.linear.toarray()

    def _parts(self, x: Array, order: int) -> tuple[Array, list[Array]]:
        """The rows g, g' and g'' of the groups, and the elements' derivatives up to `order`."""
        x = np.asarray(x, dtype=float)
        with contextlib.suppress(ArithmeticError):  # Python's floats raise where NumPy's give inf
            parts = [element(self.p, order + 1, x[v], e) for element, v, e in self.elements]
            values = np.array([_scalar(part[0] if order else part) for part in parts])
            a = self.A @ x - self.b + np.bincount(self.rows, self.weights * values, self.count)
            g = np.array([a, np.ones(self.count), np.zeros(self.count)])
            for row, function, index in self.outer:
                result = function(self.p, order + 1, a[row], index)
                g[: order + 1, row] = [_scalar(v) for v in (result if order else [result])]
            return g / self.scales, [
                np.concatenate([[], *(np.ravel(part[k]) for part in parts)])
                for k in range(1, order + 1)
            ]
        places = (self.in_jacobian, self.in_hessian)[:order]
        return np.full((3, self.count), np.nan), [np.full(len(where), np.nan) for where in places]

    def _first(self, gradients: Array) -> Array:
        return np.repeat(self.weights, self.widths) * gradients

    def _second(self, hessians: Array, factors: Array) -> Array:
        return np.repeat(self.weights * factors[self.rows], self.widths**2) * hessians

    def _inner(self, gradients: Array) -> Array:
        """The dense Jacobian of the groups' arguments."""
        entries = np.bincount(self.in_jacobian, self._first(gradients), self.count * self.n)
        return self.A + entries.reshape(-1, self.n)

    def values(self, x: Array) -> Array:
        return self._parts(x, 0)[0][0]

    def jacobian(self, x: Array) -> Array:
        g, (gradients,) = self._parts(x, 1)
        return g[1][:, None] * self._inner(gradients)

    def hessian(self, x: Array, y: Array) -> Array:
        """Of yᵀvalues."""
        g, (gradients, hessians) = self._parts(x, 2)
        n, inner = self.n, self._inner(gradients)
        entries = np.bincount(self.in_hessian, self._second(hessians, y * g[1]), n * n)
        return entries.reshape(n, n) + inner.T * (y * g[2]) @ inner

    def entries(self) -> tuple[Entries, Entries]:
        """`jacobian` and `hessian` in sparse form."""
        linear = self.linear.tocoo()
        places = np.append(linear.row.astype(int) * self.n + linear.col, self.in_jacobian)
        places, slots = np.unique(places, return_inverse=True)
        rows, columns = divmod(places, self.n)
        # A nonlinear group adds g'' times the outer product of its argument's gradient.
        starts = np.searchsorted(rows, np.arange(self.count + 1))
        spans = [np.arange(starts[row], starts[row + 1]) for row, _, _ in self.outer]
        pairs = sum(len(span) ** 2 for span in spans)
        require_memory(
            15 * pairs,  # a value and its indices, and their copies while they are sorted
            f"The Hessian of {self.p.name}, with {pairs:,} terms,",
            "Pass a smaller size.",
        )
        left = np.hstack([np.zeros(0, int), *(span.repeat(len(span)) for span in spans)])
        right = np.hstack([np.zeros(0, int), *(np.tile(span, len(span)) for span in spans)])

        def inner(gradients: Array) -> Array:
            terms = np.append(linear.data, self._first(gradients))
            return np.bincount(slots, terms, len(places)).astype(float)

        def jacobian(x: Array) -> Array:
            g, (gradients,) = self._parts(x, 1)
            return g[1][rows] * inner(gradients)

        def hessian(x: Array, y: Array) -> Array:
            g, (gradients, hessians) = self._parts(x, 2)
            a = inner(gradients)
            outer = (y * g[2])[rows[left]] * (a[left] * a[right])
            return np.append(self._second(hessians, y * g[1]), outer)

        i, j = divmod(self.in_hessian, self.n)
        in_hessian = np.append(i, columns[left]), np.append(j, columns[right])
        return Entries(rows, columns, jacobian), Entries(*in_hessian, hessian)
