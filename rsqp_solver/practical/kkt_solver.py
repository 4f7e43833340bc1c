"""Systems with the matrix [[H + Σ + δ_w I, Gᵀ], [G, -δ_c I]], under any inner solver.

An inner solver with `factorise(system)` may return factors. If it has none, or returns None, we
walk along its iterates.
"""

from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import issparse

from rsqp.core.arrays import (
    DENSE_LIMIT,
    EPS,
    Array,
    Matrix,
    is_dense,
    is_operator,
    length,
    row_norms,
    scale_rows,
)
from rsqp.core.direct import DenseFactor
from rsqp.core.driver import Run
from rsqp.core.gmres import GMRES, gmres
from rsqp.sketch import InnerLoop, lengths_of
from rsqp_solver.inner.auto import SMALL, Auto
from rsqp_solver.inner.direct import SparseDirect
from rsqp_solver.inner.minres import MINRES
from rsqp_solver.inner.nystrom import Nystrom
from rsqp_solver.linalg.arrays import scale_sides
from rsqp_solver.linalg.factor import DiagonalFactor, WoodburyFactor
from rsqp_solver.linalg.lazy_sum import LazySum
from rsqp_solver.linalg.system import SaddleSystem, SmallSparse, dense_matrix, spell_out
from rsqp_solver.practical.condensed import MANY, RowsEliminated, inactive_rows
from rsqp_solver.practical.iterate import Iterate

# Sparse factors are those of a nearby matrix, so we iterate: to these relative residuals,
REFINED, CONSTRAINTS_REFINED = 1e-10, 1e-6
KRYLOV = 20  # or for this many steps
LEAST_SIGMA = 1e-30  # for a slack that has no limit
RIDGE = 1e-10  # keeps a least-squares problem solvable when G loses rank
ROUGHLY = 1e-3  # the accuracy of a multiplier estimate: the next Newton step corrects it
BY_PRODUCTS = (Auto, Nystrom, GMRES, MINRES)  # these never read the matrix's rows


def is_users(inner: object) -> bool:
    """A user's own inner solver is promised a sparse Γ for sparse derivatives, however small."""
    return not type(inner).__module__.startswith(("rsqp.", "rsqp_solver."))


class KKTSolver:
    """Makes the systems of one run."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.factorises = isinstance(run.inner, Auto | SparseDirect)  # in ways that we know
        self.is_users = is_users(run.inner)
        self.factorise = getattr(run.inner, "factorise", lambda system: None)
        self.last_stop = "test"  # why the last inner loop ended

    def system(
        self, p: Iterate, H: Matrix, sigma: Array | None, delta_w: float, delta_c: float, rhs: Array
    ) -> "KKTSystem":
        """The system at p, factorised if the inner solver does that. H may be None, for zero."""
        if self._is_small(p.G, H):
            return SmallSystem(self, p.G, H, sigma, delta_w, delta_c, rhs)
        if sigma is not None:
            return SlacksEliminated(self, p, H, sigma + delta_w, delta_c, rhs)
        scaling = 1 / p.units.f, p.units.step
        return KKTSystem(self, SaddleSystem(H, p.G, rhs, delta_w, delta_c, p.at, scaling))

    def _is_small(self, G: Matrix, H: Matrix) -> bool:
        """Whether the inner solver would factorise this system as it is, and nothing is gained
        by asking it.
        """
        dense = type(G) is np.ndarray and (H is None or type(H) is np.ndarray)
        if not (dense and type(self.run.inner) is Auto and len(G) < MANY and sum(G.shape) <= SMALL):
            return False
        self.run.inner.note(H is not None, "direct")
        return G.size > 0 or H is not None

    def projector(self, p: Iterate, sigma: Array | None, rhs: Array) -> "KKTSystem":
        """The system with I for H, which solves least-squares problems in G and Gᵀ."""
        return self.system(p, None, sigma, 1.0, RIDGE, rhs)

    def least_squares_multipliers(self, p: Iterate, gradient: Array, sigma: Array | None) -> Array:
        """The λ that minimises ‖gradient + Gᵀλ‖, with the weights 1 / (1 + Σ) on the squares."""
        rhs = np.concatenate((-gradient, np.zeros(len(p.lam))))
        return self.projector(p, sigma, rhs).solve(ROUGHLY)[len(gradient) :]


class KKTSystem:
    """One matrix, which is factorised once or iterated on as needed."""

    _factor: Any
    _loop: InnerLoop | None = None
    _residual: Array | None = None

    def __init__(self, solver: KKTSolver, saddle: SaddleSystem, factor: Any = None) -> None:
        self._solver, self._saddle, m = solver, saddle, saddle.G.shape[0]
        if solver.is_users and len(saddle.rhs) <= SMALL and issparse(saddle.Gamma):
            saddle.Gamma = SmallSparse(saddle.Gamma)
        if saddle.H is None and not m and np.all(saddle.shift):
            factor = DiagonalFactor(saddle.shift)
        elif factor is None and solver.factorises:
            factor = WoodburyFactor.of(saddle, solver.factorise)
        self._factor = factor or solver.factorise(saddle)
        self.factorised = bool(self._factor)
        self.has_wrong_inertia = getattr(self._factor, "negative", m) != m

    @property
    def has_costly_hessian(self) -> bool:
        return type(self._saddle.H) is LazySum

    def solve(self, accuracy: float) -> Array:
        """A solution with about this relative residual; NaN if the matrix is singular.

        Factors ignore the accuracy. An iterative solver goes on from where it last stopped.
        """
        run, saddle = self._solver.run, self._saddle
        self._solver.last_stop = "test"
        if self.factorised and self._factor.negative < 0:
            return np.full(len(saddle.rhs), np.nan)
        if getattr(self._factor, "exact", False):
            run.inner_steps += 1
            return self._factor.solve(saddle.rhs)
        if self.factorised:
            return self._refined()
        loop = self._loop = self._loop or self._new_loop()
        most, before = accuracy * self._size(), loop.steps
        stop = loop.run_until(lambda Z, R: lengths_of(self._unscaled(R)) <= most)
        self._solver.last_stop = stop or "test"
        run.inner_steps += loop.steps - before
        self._residual = loop.r
        return loop.z

    def _refined(self) -> Array:
        """Iterative refinement by GMRES, until each block of rows is accurate on its own terms.

        Where multipliers are large, their round-off hides the error in the constraints. So a
        second round starts from the residual.
        """
        saddle, n = self._saddle, self._saddle.G.shape[1]
        z, r = 0 * saddle.rhs, -saddle.rhs
        top = REFINED * length(r)
        bottom = min(top, CONSTRAINTS_REFINED * length(r[n:]) + 100 * EPS)
        for _ in range(2):
            start, residual = z, r
            for dz in islice(gmres(saddle.Gamma, -r, KRYLOV, self._factor.solve), KRYLOV):
                self._solver.run.inner_steps += 1
                z, r, floor = start + dz, residual + saddle.Gamma @ dz, 100 * EPS * length(dz)
                if length(r[:n]) <= max(top, floor) and length(r[n:]) <= max(bottom, floor):
                    break
            if length(r[n:]) <= bottom:
                break
        self._residual = r
        return z

    def solve_for(self, top: Array, bottom: Array, accuracy: float = 1e-8) -> Array:
        """The solution for another right side."""
        self._set_rhs(np.concatenate((top, bottom)))
        return self.solve(accuracy)

    def residual(self) -> Array | None:
        """Of the last solution; None if it is exact."""
        return self._residual

    def _new_loop(self) -> InnerLoop:
        run, saddle = self._solver.run, self._saddle
        if len(saddle.rhs) <= DENSE_LIMIT and type(run.inner) not in BY_PRODUCTS:
            spell_out(saddle, "the inner solver")  # a dense H promises it a dense matrix
        iterates = iter(run.inner.iterates(saddle, run.rng))
        return InnerLoop(saddle, iterates, run.max_inner, run.deadline)

    def _set_rhs(self, rhs: Array) -> None:
        self._saddle.rhs, self._loop = rhs, None

    def _size(self) -> float:
        return length(self._saddle.rhs)

    def _unscaled(self, residuals: Array) -> Array:
        return residuals


class SmallSystem(KKTSystem):
    """A dense system with a few rows, where any bookkeeping would cost more than the factors.

    Slacks are eliminated as in `SlacksEliminated`.
    """

    factorised = True

    def __init__(
        self, solver: KKTSolver, G: Array, H: Array | None, sigma: Array | None,
        delta_w: float, delta_c: float, rhs: Array,
    ) -> None:  # fmt: skip
        m, n = G.shape
        self._solver, self._rhs, self._inverse = solver, rhs, None
        if sigma is None:
            matrix = dense_matrix(H, G, delta_w, delta_c)
        else:
            diagonal = sigma + delta_w if delta_w else sigma
            self._inverse = 1 / np.maximum(diagonal[n:], LEAST_SIGMA)
            matrix = dense_matrix(H, G, diagonal[:n], self._inverse + delta_c)
        self._factor = DenseFactor(matrix, overwrite=True)
        self.has_wrong_inertia = self._factor.negative != m

    def _set_rhs(self, rhs: Array) -> None:
        self._rhs = rhs

    def solve(self, accuracy: float) -> Array:
        rhs, inverse = self._rhs, self._inverse
        self._solver.last_stop = "test"
        if self._factor.negative < 0:
            return np.full(len(rhs), np.nan)
        self._solver.run.inner_steps += 1
        if inverse is None:
            return self._factor.solve(rhs)
        m = len(inverse)
        n = len(rhs) - 2 * m
        of_slacks = rhs[n : n + m]
        z = self._factor.solve(np.concatenate((rhs[:n], rhs[n + m :] + inverse * of_slacks)))
        return np.concatenate((z[:n], inverse * (of_slacks + z[n:]), z[n:]))


class SlacksEliminated(KKTSystem):
    """A system in (x, slacks, λ), condensed to one in (x, λ) as in [NW], (19.15).

    A slack's row gives its step from that of its multiplier, which leaves 1/Σ in the second
    diagonal block. Both diagonals then span many orders of magnitude, which would defeat an
    iterative solver or static pivots. So rows and columns are scaled to a size of about 1.
    """

    _weights: Array | float = 1.0

    def __init__(
        self, solver: KKTSolver, p: Iterate, H: Matrix, diagonal: Array, delta_c: float, rhs: Array
    ) -> None:
        G, factor = p.G, None
        self._n = n = G.shape[1]
        self._inverse = 1 / np.maximum(diagonal[n:], LEAST_SIGMA)
        scaling = 1 / p.units.f, p.units.step
        saddle = SaddleSystem(H, G, rhs, diagonal[:n], self._inverse + delta_c, p.at, scaling)
        small = len(diagonal) <= SMALL and is_dense(G) and (H is None or is_dense(H))
        if solver.factorises and (rows := inactive_rows(saddle)) is not None:
            factor = RowsEliminated(saddle, rows)
        elif not (solver.factorises and small):
            self._equilibrate(saddle)
        self._saddle = saddle
        self._set_rhs(rhs)
        super().__init__(solver, saddle, factor)

    def _equilibrate(self, saddle: SaddleSystem) -> None:
        of_x = 1 / np.sqrt(1 + saddle.shift)
        G = scale_sides(np.ones(len(saddle.slack)), saddle.G, of_x)
        # The diagonal of the Schur complement, as if H were I. An operator's is not known.
        schur = saddle.slack + (1.0 if is_operator(G) else row_norms(G) ** 2 + 1e-20)
        of_c = 1 / np.sqrt(schur)
        self._weights = np.concatenate((of_x, of_c))
        saddle.H = None if saddle.H is None else scale_sides(of_x, saddle.H, of_x)
        saddle.G = scale_rows(of_c, G)
        saddle.shift, saddle.slack = saddle.shift * of_x**2, saddle.slack / schur

    def _set_rhs(self, rhs: Array) -> None:
        n, m = self._n, len(self._inverse)
        self._rhs, self._of_slacks = rhs, rhs[n : n + m]
        condensed = np.concatenate((rhs[:n], rhs[n + m :] + self._inverse * self._of_slacks))
        super()._set_rhs(self._weights * condensed)

    def solve(self, accuracy: float) -> Array:
        z, n = self._weights * super().solve(accuracy), self._n
        return np.concatenate((z[:n], self._inverse * (self._of_slacks + z[n:]), z[n:]))

    def residual(self) -> Array | None:
        if self._residual is None:
            return None
        r, n = self._unscaled(self._residual), self._n
        return np.concatenate((r[:n], np.zeros(len(self._inverse)), r[n:]))

    def _size(self) -> float:
        return length(self._rhs)

    def _unscaled(self, residuals: Array) -> Array:
        return residuals / self._weights
