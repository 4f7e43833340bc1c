"""LDLᵀ factorisations of sparse Newton matrices, with one analysis for all of a pattern.

QDLDL is simplicial: it works an entry at a time, and is the quicker while there is little fill.
rslab is supernodal: it works on dense blocks, and is the quicker when there is much. It is an
extra, so QDLDL takes over wherever it is missing or fails. docs/benchmarks/factors.md has times.
Where QDLDL itself is missing, SciPy's SuperLU does its work.
"""

import contextlib
import functools
import importlib
import math
import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from rsqp.core.arrays import Array
from rsqp.core.direct import Factor
from rsqp.core.lazy import lazy
from rsqp.core.memory import fits_in_memory, require_memory
from rsqp_solver.linalg.fill import Fill
from rsqp_solver.linalg.layout import Csr, Layout, Places, rows_of

T = TypeVar("T")

# Neither library can postpone a small pivot, so we use static pivots: the first diagonal block is
# raised by this much and the second lowered. The factors then serve as a preconditioner.
# The first value can be lost in round-off. The second, which is above √ε, is tried if it was.
STATIC_PIVOTS = 1e-12, 1e-7

# Multiplications for each row, measured on the control and fill-in families, from which:
SUPERNODAL = 5_000  # rslab overtakes QDLDL
FAR_FASTER = 30_000  # rslab is several times faster
DISSECTION = 500_000  # nested dissection saves more in one factorisation than it costs
NOTICEABLE = 5e8  # multiplications in all, which take QDLDL about a third of a second

# Sizes of a separator (see fill.py):
NARROW = 100  # up to here QDLDL is done before rslab has finished its analysis
WIDE = 1_000  # from here a wrong guess of the fill is costly, so we check it
HOPELESS = 20_000  # from here the factors take minutes, and even their analysis is slow

# rslab takes a 2 x 2 pivot for singular when its diagonal dwarfs the rest, as it does after a
# division by a static pivot. Scaling x down and λ up by this much evens that out, and keeps G.
BALANCE = 128.0
REMEDY = "Use inner='minres', which needs no factors."

_own_thread: ThreadPoolExecutor | None = None


def _after_fork() -> None:
    """rslab keeps workers for each thread that calls it, and a fork loses them.

    The child would wait for them for ever, so it calls rslab from a new thread.
    """
    global _own_thread
    _own_thread = ThreadPoolExecutor(1) if "rslab" in sys.modules else None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


class RslabError(Exception):
    """rslab is missing, or failed. What it raised is the `__cause__`."""


def _guarded(call: Callable[[], T]) -> T:
    """Every use of rslab goes through here."""
    try:
        return _own_thread.submit(call).result() if _own_thread else call()
    except (KeyboardInterrupt, SystemExit, TimeoutError):  # from the user's signal handlers
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise RslabError from error


class _Triangle:
    """Half of each matrix of one symmetric pattern, with the static pivots added."""

    def __init__(self, layout: Layout, upper: bool) -> None:
        K = layout.pattern
        rows, size = rows_of(K), K.shape[0]
        # Γ's rows are its columns, so the CSR lower triangle is the CSC upper one.
        self._kept = np.flatnonzero(K.indices <= rows if upper else K.indices >= rows)
        starts: Places = self._kept.searchsorted(K.indptr).astype(K.indptr.dtype)
        self._diagonal = starts[1:] - 1 if upper else starts[:-1]
        self._signs = np.where(np.arange(size) < layout.n, 1.0, -1.0)
        entries = np.ones(len(self._kept)), K.indices[self._kept], starts
        self.matrix = sp.csc_matrix(entries, shape=K.shape)

    def of(self, K: Csr, static: float) -> Any:
        self.matrix.data = K.data.take(self._kept)
        self.matrix.data[self._diagonal] += static * self._signs
        return self.matrix


class Qdldl:
    """QDLDL under a minimum-degree ordering. It holds the factors of one matrix at a time."""

    def __init__(self, layout: Layout) -> None:
        self._triangle = _Triangle(layout, upper=True)
        self._solver: Any = None
        self._held = None
        self.work = 0.0  # multiplications in a factorisation, known after the first

    def load(self, K: Csr) -> int:
        """Factorise K, and count its negative eigenvalues; -1 if it is singular."""
        import qdldl

        self._held = K
        for static in STATIC_PIVOTS:
            upper = self._triangle.of(K, static)
            if self._solver is not None:
                self._solver.update(upper, upper=True)  # stops at a zero pivot, and does not say so
            else:
                try:
                    self._solver = qdldl.Solver(upper, upper=True)
                except (ValueError, RuntimeError):  # a zero pivot
                    continue
            L, pivots, _ = self._solver.factors()
            self.work = self.work or np.sum(np.diff(L.indptr) ** 2.0)
            if abs(pivots).min() > 0:
                return int(np.count_nonzero(pivots < 0))
        return -1

    def factorise(self, K: Csr) -> "SimplicialFactor":
        return SimplicialFactor(self, K)

    def solve(self, K: Csr, b: Array) -> Array:
        if K is not self._held:
            self.load(K)
        return self._solver.solve(b)


class SuperLU(Qdldl):
    """SciPy's stand-in for QDLDL. With pivots from the diagonal alone, its U is DLᵀ."""

    def load(self, K: Csr) -> int:
        self._held = K
        for static in STATIC_PIVOTS:
            upper = self._triangle.of(K, static)
            whole = sp.csc_matrix(upper + sp.triu(upper, 1).T)
            try:
                self._solver = splu(whole, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            except RuntimeError:  # a column of zeros
                continue
            if np.array_equal(self._solver.perm_r, self._solver.perm_c):  # no pivot was zero
                self.work = self.work or np.sum((np.diff(self._solver.L.indptr) - 1) ** 2.0)
                return int(np.count_nonzero(self._solver.U.diagonal() < 0))
        return -1


@functools.cache
def simplicial_library() -> type[Qdldl]:
    """Qdldl, or else SuperLU with one warning."""
    try:
        importlib.import_module("qdldl")
    except ImportError as error:
        warnings.warn(
            f"qdldl is not available ({error}), so rsqp factorises sparse matrices with SciPy's "
            "SuperLU, more slowly. Install qdldl for full speed.",
            stacklevel=1,
        )
        return SuperLU
    return Qdldl


class SimplicialFactor:
    def __init__(self, library: Qdldl, K: Csr) -> None:
        self._library, self._K, self.negative = library, K, library.load(K)

    def solve(self, b: Array) -> Array:
        return self._library.solve(self._K, b)


class Rslab:
    """rslab's analysis under one ordering, and the work and memory that it predicts."""

    def __init__(self, layout: Layout, ordering: str) -> None:
        self._triangle = _Triangle(layout, upper=False)
        primal = np.arange(layout.pattern.shape[0]) < layout.n

        def analyse() -> None:
            self._symbolic = importlib.import_module("rslab").analyze(
                self._triangle.matrix,
                path="ldlt",
                ordering=ordering,
                scaling=np.where(primal, 1 / BALANCE, BALANCE),
                threads=1,
                solve_par_min_work=2**62,  # or solves would start a thread on every core
            )
            self.entries: int = self._symbolic.factor_nnz
            self.work: float = self._symbolic.estimate_memory()["factor_flops"]

        _guarded(analyse)

    floats = lazy(lambda self: _guarded(lambda: self._symbolic.memory_plan()["peak_bytes"] / 8))

    def factorise(self, K: Csr) -> "SupernodalFactor | None":
        """None if rslab distrusts a pivot of this matrix, which is no fault of the library."""

        def factorise() -> SupernodalFactor | None:
            for static in STATIC_PIVOTS:
                with contextlib.suppress(RuntimeError):
                    factors = self._symbolic.factor(self._triangle.of(K, static).data)
                    return SupernodalFactor(factors)
            return None

        return _guarded(factorise)


class SupernodalFactor:
    fallback: Callable[[RslabError], Factor] | None = None  # makes other factors if a solve fails

    def __init__(self, factors: Any) -> None:
        self._solve: Callable[[Array], Array] = lambda b: _guarded(lambda: factors.solve(b))
        self.negative = int(factors.inertia[1])

    def solve(self, b: Array) -> Array:
        try:
            return self._solve(b)
        except RslabError as error:
            if not self.fallback:
                raise
            self._solve = self.fallback(error).solve
        return self._solve(b)


class Analysis:
    """Factorises any matrix of one layout, and says beforehand what that costs.

    Costs are in MINRES steps. A step, and each of QDLDL's multiplications, take about the same
    time for each entry that they touch; the other weights are fitted to the control problems.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self._size = layout, layout.pattern.shape[0]
        self._step = layout.pattern.nnz + 10 * self._size
        self._qdldl: Qdldl | None = None
        self._dissected = False
        self._without_rslab = ""  # why, as the start of a sentence

    _fill = lazy(lambda self: Fill(self.layout.pattern))

    @lazy
    def _rslab(self) -> Rslab | None:
        try:
            return Rslab(self.layout, "amd") if self._fill.separator > NARROW else None
        except RslabError as error:
            self._drop_rslab(error)
            return None

    def _drop_rslab(self, error: RslabError) -> None:
        self._rslab, cause = None, error.__cause__
        if isinstance(cause, ModuleNotFoundError):
            self._without_rslab = 'The extra rsqp[sparse] (pip install ".[sparse]" in a clone)'
        else:
            self._without_rslab = f"rslab, which failed with {cause!r:.200},"

    @property
    def advice(self) -> str:
        """A sentence for the result, if QDLDL has done slowly what rslab does quickly."""
        slow = self._qdldl and self._qdldl.work > max(NOTICEABLE, FAR_FASTER * self._size)
        if not (slow and self._without_rslab):
            return ""
        return f" {self._without_rslab} would factorise these matrices several times faster."

    def _is_supernodal(self) -> bool:
        return self._rslab is not None and self._rslab.work > SUPERNODAL * self._size

    def _dissect(self) -> None:
        """Try nested dissection in place of minimum degree, once, if the fill is heavy."""
        if not self._dissected and self._rslab.work > DISSECTION * self._size:
            both, self._dissected = (self._rslab, Rslab(self.layout, "metis")), True
            self._rslab = min(both, key=lambda analysed: analysed.work)

    @lazy
    def cost(self) -> float:
        """Of a factorisation; inf if it is out of the question, or looks so until `examine`."""
        return self._predicted_cost() if self._fill.separator <= HOPELESS else math.inf

    def examine(self) -> None:
        """Analyse a pattern that looked hopeless: the quick guess is wrong for some graphs."""
        # On a random graph, the worst case, the analysis itself holds about this many numbers.
        if self._fill.separator > HOPELESS and fits_in_memory(self._fill.separator**2 / 100):
            self.cost = self._predicted_cost()

    def _predicted_cost(self) -> float:
        try:
            floats, work = self._supernodal_needs() if self._is_supernodal() else self._needs()
        except RslabError as error:
            self._drop_rslab(error)
            floats, work = self._needs()
        return work / self._step if fits_in_memory(floats) else math.inf

    def _needs(self) -> tuple[float, float]:
        """The numbers that QDLDL would hold, and its multiplications."""
        copies = 4  # an index beside each entry of L, and a copy of both
        if self._rslab:
            return copies * self._rslab.entries, self._rslab.work
        side = self._fill.separator
        if side > WIDE and (counted := self._fill.counted) and counted[1] < side**3 / 10:
            return copies * counted[0], counted[1]
        return side**2, side**3 / 10

    def _supernodal_needs(self) -> tuple[float, float]:
        """The same for rslab, whose work is given as so many of QDLDL's multiplications."""
        if not fits_in_memory(self._rslab.entries / 3):  # no ordering saves more than that
            return math.inf, math.inf
        if not fits_in_memory(self._rslab.floats):
            self._dissect()
        return self._rslab.floats, self._rslab.work / 20 + 60 * self._rslab.entries

    def solves_worth(self) -> float:
        """How many solves with the factors cost as much as making them."""
        return self._rslab.work / 100 / self._rslab.entries + 12 if self._is_supernodal() else 0.0

    def factorise(self, K: Csr) -> Factor:
        def fallback(error: RslabError) -> Factor:
            self._drop_rslab(error)
            return self._simplicial(K)

        if self._is_supernodal():
            try:
                self._dissect()
                require_memory(self._rslab.floats, "a sparse factorisation", REMEDY)
                if factor := self._rslab.factorise(K):
                    factor.fallback = fallback
                    return factor
            except RslabError as error:
                return fallback(error)
        return self._simplicial(K)

    def _simplicial(self, K: Csr) -> Factor:
        if not self._qdldl:
            require_memory(self._needs()[0], "a sparse factorisation", REMEDY)
            self._qdldl = simplicial_library()(self.layout)
        return self._qdldl.factorise(K)
