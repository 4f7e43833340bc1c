"""GMRES, preconditioned by Γ with a low-rank sketch plus a diagonal in place of H."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from rsqp.core.arrays import EPS, Array, Matrix, is_dense, is_operator, length, row_norms
from rsqp.core.gmres import Preconditioner, gmres
from rsqp.core.memory import fits_in_memory, require_memory
from rsqp.core.system import Checked, Remembering
from rsqp.core.validate import whole
from rsqp_solver.linalg.lazy_sum import LazySum
from rsqp_solver.linalg.low_rank import BLOCK, Columns, LowRank
from rsqp_solver.linalg.system import SaddleSystem

# All costs here are counted in products of a dense H with a vector. Such a product is bound by
# memory, and lasts as long as PRODUCT n² operations of a matrix-matrix product.
PRODUCT = 8
FIRST_COST = 40  # of the first sketch from columns: about what one Newton iteration costs
ENOUGH = 0.1  # a misfit at which GMRES gains a digit every two or three steps
# A sketch from products is costly. It grows only while the large eigenvalues that it has not yet
# captured number at most REACH times its rank.
REACH = 8
MOST_FLOATS = 2**26  # in F and in the Krylov basis; F may be larger if H is stored
SAVED = 0.4  # the share of steps that doubling the rank typically saves
RESTARTS = 1000


def _most(n: int) -> int:
    """The greatest rank. There, applying the sketch reads as much memory as a product with H."""
    return max(BLOCK, n // 4)


def is_stored(H: Matrix) -> bool:
    return is_dense(H) or type(H) is LazySum


def sides(H: Matrix) -> Array | float:
    """The diagonal scaling of H, which a barrier changes each time. We sketch H without it."""
    return np.maximum(H.sides, 1e-50) if type(H) is LazySum and H.sides is not None else 1.0


def has_schur(system: SaddleSystem) -> bool:
    """Whether G is small enough, beside H, for a dense Schur complement."""
    m, n = system.G.shape
    return m * (n + m) <= MOST_FLOATS / 16 or (
        is_stored(system.H) and m <= n and fits_in_memory(4 * m * n)
    )


def preconditioner(system: SaddleSystem, sketch: LowRank | None) -> Preconditioner:
    """The inverse of Γ with the sketch for B; for a large G, with a diagonal Schur complement."""
    G, (m, n), T = system.G, system.G.shape, sides(system.H)
    d = sketch.d * T**2 if sketch else np.where(system.shift, system.shift, np.ones(n))
    woodbury = sketch.inverse() if sketch else None

    def solve(V: Array) -> Array:
        return woodbury(V / T) / T if woodbury else V / d

    if not has_schur(system):
        squares = row_norms(G) ** 2 * np.mean(1 / d) if is_operator(G) else (G * G) @ (1 / d)
        guess = np.where(squares > 0, squares, 1) + system.slack

        def triangular(r: Array) -> Array:
            y = -r[n:] / guess
            return np.concatenate((solve(r[:n] - G.T @ y), y))

        return triangular
    if not m:
        return solve
    G = G if is_dense(G) else (G.T @ np.eye(m)).T
    W = solve(G)
    schur = W @ G.T + system.slack * np.eye(m)
    unit = np.where(schur.diagonal() > 0, schur.diagonal(), 1) ** -0.5
    values, vectors = np.linalg.eigh(unit[:, None] * schur * unit)
    root = unit[:, None] * vectors / np.sqrt(np.maximum(values, m * EPS))  # G may have lost rank

    def inverse(r: Array) -> Array:
        y = root @ ((W @ r[:n] - r[n:]) @ root)
        return np.concatenate((solve(r[:n]) - y @ W, y))

    return inverse


class Nystrom(Remembering):
    """A sketch of H that is kept from one system to the next, for as long as it serves.

    Unless `rank` fixes it, the rank doubles whenever the steps since it last grew would have paid
    for the doubling, so that neither the steps nor the sketch can cost far more than the other.
    """

    name = "nystrom"

    def __init__(self, rank: int | None = None) -> None:
        self.rank = None if rank is None else whole("rank", rank, 0)
        self.sketch: LowRank | None = None
        self._spent = 0

    def fresh(self) -> "Nystrom":
        return Nystrom(self.rank)

    def prepare(self, system: SaddleSystem, rng: np.random.Generator) -> LowRank:
        """The sketch for this system: the last one if it still serves, or else a new one."""
        H, n = system.H, system.G.shape[1]
        shift = system.shift / sides(H) ** 2
        if not (self.sketch and len(self.sketch.d) == n and self.sketch.follow(H, shift)):
            self.sketch = None  # free the old sketch first
            self.sketch, self._spent = LowRank(H, shift, rng), 0
        if self.rank is not None:
            if not self.sketch.drawn:
                require_memory(min(self.rank, n) * n, "a sketch of this rank", "Lower the rank.")
            self.sketch.grow(H, self.rank, rng, 0)
        elif is_stored(H):
            affordable = math.isqrt(FIRST_COST * PRODUCT * n // 2)  # F and Woodbury's core: 2nr²
            self.sketch.grow(H, min(affordable, _most(n)), rng, ENOUGH)
        elif not self.sketch.drawn and self._growth(H, self.sketch)[0]:
            self.sketch.grow(H, BLOCK, rng, ENOUGH)
        return self.sketch

    def _growth(self, H: Matrix, sketch: LowRank) -> tuple[int, float]:
        """The next size of the sketch, and its price in steps: infinite if it is not to grow."""
        n, size = len(sketch.d), max(BLOCK, 2 * sketch.drawn)
        size = min(size, _most(n), sketch.reader.most)
        if not is_stored(H):  # its products may be far cheaper than applying the sketch
            size = min(size, MOST_FLOATS // n) * (sketch.left <= REACH * size)
        wanted = self.rank is None and sketch.misfit > ENOUGH and size > sketch.drawn
        if not (wanted and fits_in_memory(size * n)):
            return 0, math.inf
        products = 0 if type(sketch.reader) is Columns else size - sketch.drawn
        arithmetic = (3 * size**2 - sketch.drawn**2) / (PRODUCT * n)  # F, and Woodbury's core twice
        return size, products + arithmetic / SAVED

    def iterates(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Checked]:
        if system.H is not None:
            self.prepare(system, rng)
        return self.steps(system, rng)

    def steps(self, system: SaddleSystem, rng: np.random.Generator) -> Iterator[Checked]:
        """The iterates on a prepared system. GMRES restarts whenever the sketch has grown."""
        size, sketch = len(system.rhs), None if system.H is None else self.sketch
        z, r, rest, done = np.zeros(size), system.rhs, np.empty(size), 0
        restart = min(size, 300, max(20, MOST_FLOATS // 4 // size))
        M = preconditioner(system, sketch)
        for _ in range(RESTARTS):
            larger, price = self._growth(system.H, sketch) if sketch else (0, math.inf)
            base, before = z, length(r)
            for correction in itertools.islice(gmres(system.Gamma, r, restart, M, rest), restart):
                z, done = base + correction, done + 1
                self._spent += sketch is not None
                yield np.array([done]), z[None], -rest[None]
                if self._spent >= price:
                    break
            r = -system.residual(z)
            if sketch and self._spent >= price:
                sketch.grow(system.H, larger, rng, ENOUGH)
                M, self._spent = preconditioner(system, sketch), 0
            elif not length(r) < 0.99 * before:
                return
