"""The automatic choice of an inner solver."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from rsqp.core.arrays import Array, Matrix, is_dense, is_operator, length
from rsqp.core.direct import DenseFactor, Factor
from rsqp.core.gmres import gmres
from rsqp.core.system import Batch, Checked, Choosing, Remembering
from rsqp_solver.inner.auto_sketch import SketchFirst, may_sketch
from rsqp_solver.inner.direct import SparseDirect
from rsqp_solver.inner.minres import MINRES
from rsqp_solver.inner.reuse import Reuse
from rsqp_solver.linalg.arrays import magnitude
from rsqp_solver.linalg.sparse_factor import Analysis
from rsqp_solver.linalg.system import SaddleSystem, dense_matrix

SMALL = 300  # rows of a dense system for which choosing would take a good part of the time
CHEAP = 500  # MINRES steps: it seldom needs fewer to be accurate, and it shows no inertia
SERVES = 4  # systems that a factorisation typically serves, by its reuse or by its exact steps
LONG = 2_000  # MINRES steps that cost about as much as analysing even the worst pattern
FAIR_TRY = 200  # MINRES steps before we turn to the factors of a stand-in, which are no sure cure


class Auto(Remembering, Choosing):
    """A factorisation where that is cheap. Otherwise MINRES, until it has cost as much.

    A large dense H, or an operator on which MINRES stalls, is offered to a sketch first.
    """

    def __init__(self) -> None:
        self._used: dict[bool, list[str]] = {True: [], False: []}  # on systems with H, and without
        self._stalled: set[bool] = set()  # the kinds on which MINRES was too slow
        self._direct, self._reuse, self._sketch = SparseDirect(), Reuse(), SketchFirst()

    def fresh(self) -> "Auto":
        """A solver for a new run."""
        return type(self)()

    def may_sketch(self, H: Matrix) -> bool:
        return may_sketch(H)

    @property
    def name(self) -> str:
        return ", then ".join(self._used[True] or self._used[False]) or "auto"

    @property
    def advice(self) -> str:
        return self._direct.advice

    def note(self, with_hessian: bool, name: str) -> None:
        """Record a method that was used, for `name`."""
        if name not in (used := self._used[with_hessian]):
            used.append(name)

    def _patience(self, system: SaddleSystem, analysis: Analysis) -> float:
        """The MINRES steps to try on a sparse system before factorising it."""
        if analysis.cost < CHEAP or (system.H is not None) in self._stalled:
            return 0 if analysis.cost < math.inf else math.inf
        return analysis.cost / SERVES

    def _sparse_factor(self, system: SaddleSystem, analysis: Analysis) -> Factor:
        self.note(system.H is not None, "sparse direct")
        return self._reuse.factorise(system, analysis)

    def factorise(self, system: SaddleSystem) -> Factor | None:
        H = system.H
        if type(system.G) is np.ndarray and len(system.rhs) <= SMALL and (H is None or is_dense(H)):
            self.note(system.H is not None, "direct")
            return DenseFactor(dense_matrix(H, system.G, system.shift, system.slack), True)
        if analysis := self._direct.analysis(system):
            if self._patience(system, analysis) or self._reuse.serves(system):
                return None
            return self._sparse_factor(system, analysis)
        if is_dense(system.Gamma) or self._sketch.prefers_factors(system):
            self.note(system.H is not None, "direct")
            return self._direct.factorise(system)
        return None

    def iterates(
        self, system: SaddleSystem, rng: np.random.Generator
    ) -> Iterator[Array | Batch | Checked]:
        if self._sketch.serves(system, rng, bool(self._stalled)):
            self.note(system.H is not None, "nystrom")
            yield from self._sketch.iterates(system, rng)
            if not self._sketch.prefers_factors(system):
                return
        if factor := self.factorise(system):
            yield from self._direct.refine(system, factor)
            return
        # What we can fall back on: Γ's own factors, or those of Γ with a diagonal for B.
        model, done = system, 0
        if is_operator(system.Gamma):
            size = system.shift + (magnitude(system.H) / 2 or 1.0)
            model = SaddleSystem(None, system.G, system.rhs, size, system.slack)
        if analysis := self._direct.analysis(model):
            patience = self._patience(system, analysis)
        else:
            patience = 0 if is_dense(model.Gamma) else math.inf
        if model is not system and not self._stalled:
            patience = max(patience, FAIR_TRY)
        if patience:
            self.note(system.H is not None, "minres")
            for steps, Z in MINRES().iterates(system, rng):
                yield steps, Z
                if done < LONG <= steps[0] and analysis and patience == math.inf:
                    analysis.examine()
                    patience = self._patience(system, analysis)
                if (done := steps[0]) >= patience:
                    break
            else:  # MINRES gave up. Near the solution that is noise in the products, not a stall.
                if done and length(system.residual(Z[0])) < 1e-5 * length(system.rhs):
                    return
            if patience == math.inf:
                return
            self._stalled.add(system.H is not None)  # we were asked for more
            if self._sketch.serves(system, rng, stalled=True):
                self.note(system.H is not None, "nystrom")
                yield from self._sketch.iterates(system, rng, done)
                return
        if analysis and model is system:
            yield from self._reuse.iterates(system)
            factor = self._sparse_factor(system, analysis)
        else:
            self.note(system.H is not None, "preconditioned gmres")
            factor = self._direct.factorise(model)
        if factor.negative >= 0:
            more = gmres(system.Gamma, system.rhs, min(len(system.rhs), 100), factor.solve)
            yield from itertools.islice(more, 1000)
