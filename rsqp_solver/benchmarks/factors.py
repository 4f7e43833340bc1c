"""The sparse LDLᵀ libraries that install from wheels, on Newton matrices of three shapes."""

import functools
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.core.arrays import Matrix, length, probe, row_norms, scale_rows
from rsqp.core.direct import Factor
from rsqp.core.validate import optional
from rsqp_solver.linalg.layout import Layout, canonical
from rsqp_solver.linalg.sparse_factor import Qdldl, Rslab
from rsqp_solver.problems.scalable import load_scalable, random_sparse

MATRICES = {"banded": 100_000, "control": 100_000, "control-3d": 25_000}
INDEFINITE = 200  # small random matrices, on which each library must count negative eigenvalues


class _Feral:
    """The feral-solver package, which pivots fully and so needs no static pivots."""

    def __init__(self, layout: Layout) -> None:
        self._feral = optional("feral", "peers")
        self._solver = self._feral.Solver(parallel=False, fma=True)

    def factorise(self, K: Matrix) -> Any:
        lower = self._feral.from_scipy(sp.csc_matrix(K), symmetric="full")
        self.negative, self.solve = self._solver.factor(lower)[1].n_neg, self._solver.solve
        return self


LIBRARIES: dict[str, Callable[[Layout], Any]] = {
    "QDLDL": Qdldl,
    "rslab, minimum degree": functools.partial(Rslab, ordering="amd"),
    "rslab, nested dissection": functools.partial(Rslab, ordering="metis"),
    "feral": _Feral,
}


def _assembled(H: Matrix, G: Matrix) -> tuple[Layout, Matrix]:
    """Γ as the practical method scales it."""
    H, G = canonical(H / abs(H).max()), canonical(G)
    layout = Layout(H, G)
    return layout, layout.matrix(H, scale_rows(1 / row_norms(G), G), 0.0, 1e-12)


def _times(family: str, library: str) -> Row:
    p = load_scalable(family, MATRICES[family])
    layout, K = _assembled(p.hess(p.x0, p.lam0), p.jac(p.x0))
    b, clock = K @ probe(K.shape[0]), [time.process_time()]
    analysed = LIBRARIES[library](layout)
    for _ in range(2):
        factor: Factor = analysed.factorise(K)
        clock.append(time.process_time())
    z = factor.solve(b)
    seconds = np.diff([*clock, time.process_time()]).round(4)
    row = dict(zip(("first", "again", "solve"), seconds.tolist(), strict=True))
    return row | {"rows": len(b), "residual": f"{length(K @ z - b) / length(b):.1e}"}


def _inertia(library: str) -> Row:
    rng, right, refused = np.random.default_rng(0), 0, 0
    for k in range(INDEFINITE):
        A, G = random_sparse(150, 150, 1, rng), random_sparse(90, 150, 3, rng)
        H = A + A.T + sp.diags_array(rng.standard_normal(150) * (k % 2))  # or with a zero diagonal
        layout, K = _assembled(H, G)
        values = np.linalg.eigvalsh(K.toarray())
        factor = LIBRARIES[library](layout).factorise(K)
        refused += factor is None or factor.negative < 0
        # An eigenvalue within the static pivots' reach of zero may count either way.
        right += bool(factor and sum(values < -1e-6) <= factor.negative <= sum(values < 1e-6))
    return {"rows": 240, "right": right, "refused": refused}


def _entry(problem: str, library: str) -> Row:
    return _times(problem, library) if problem in MATRICES else _inertia(library)


def plan(problems: Sequence[str]) -> Plan:
    settings = {"kind": "factors", "sizes": MATRICES, "indefinite": INDEFINITE}
    return Plan(settings, jobs_of(_entry, itertools.product(problems, LIBRARIES)))


COLUMNS = "rows first again solve residual right refused status message".split()
SUITE = Suite(("problem", "solver"), COLUMNS, plan, (*MATRICES, "indefinite"))
