"""The inner solver that factorises, for a Γ of any kind."""

from rsqp.core.arrays import is_dense
from rsqp.core.direct import DenseFactor, Direct, Factor
from rsqp.core.system import Remembering, System
from rsqp_solver.linalg.layout import Layout, canonical
from rsqp_solver.linalg.sparse_factor import Analysis
from rsqp_solver.linalg.system import assembled, is_sparse_saddle


class SparseDirect(Direct, Remembering):
    """An LDLᵀ factorisation, dense or sparse as Γ is. Further iterates refine the first.

    A sparse pattern is analysed once in a run, and again only if new entries appear.
    """

    def __init__(self) -> None:
        self._analyses: dict[tuple[int, int, bool], Analysis] = {}
        self._last: tuple[System, Analysis] | None = None

    def fresh(self) -> "SparseDirect":
        """A solver for a new run."""
        return type(self)()

    @property
    def advice(self) -> str:
        """What would have made this run's factorisations faster, for the result's message."""
        return max((analysis.advice for analysis in self._analyses.values()), default="")

    def analysis(self, system: System) -> Analysis | None:
        """The analysis of a sparse system, whose Γ this assembles in the analysed pattern."""
        if self._last and self._last[0] is system:
            return self._last[1]
        if not is_sparse_saddle(system.H, system.G):
            return None
        H, G = None if system.H is None else canonical(system.H), canonical(system.G)
        m, n = G.shape
        # Least-squares systems have no H, and so less fill. They get an analysis of their own.
        kind = m, n, H is not None and H.nnz > n
        known = self._analyses.get(kind)
        if known is None or not known.layout.holds(H, G):
            known = self._analyses[kind] = Analysis(Layout(H, G, known.layout if known else None))
        system.Gamma = known.layout.matrix(H, G, system.shift, system.slack)
        self._last = system, known
        return known

    def factorise(self, system: System) -> Factor:
        if analysis := self.analysis(system):
            return analysis.factorise(system.Gamma)
        if is_dense(system.Gamma):
            return DenseFactor(system.Gamma)
        return DenseFactor(assembled(system, "inner='direct'"), overwrite=True)
