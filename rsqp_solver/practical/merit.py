"""The merit function (1.2) and its penalties."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rsqp.merit import tighten
from rsqp_solver.practical.iterate import Iterate

ETA1, ETA2 = 1.0, 0.1  # the first penalties, as in Appendix D
NU = 2.0  # the factor in (2.9)
RESETS = 50  # of the penalties in a run: finitely many, as Lemma 11 needs


class Slope(NamedTuple):
    """The slope of (1.2) along a step is lagrangian + η1 by_eta1 + η2 by_eta2."""

    lagrangian: float
    by_eta1: float
    by_eta2: float
    gg: float  # ‖∇ₓL‖²
    cc: float  # ‖c‖²
    curvature: float  # dxᵀB dx, if the step is exact and δ_c is negligible

    def value(self, eta1: float, eta2: float) -> float:
        return self.lagrangian + eta1 * self.by_eta1 + eta2 * self.by_eta2

    def descends(self, eta1: float, eta2: float) -> bool:
        """The test (2.8). Without η2 it asks for half the curvature, as [NW] do in (18.36)."""
        if eta2:
            return self.value(eta1, eta2) <= -eta2 / 2 * (self.gg + self.cc)
        return self.value(eta1, 0) <= -max(self.curvature, 0) / 2 - eta1 * self.cc / 4


class Merit:
    """objective + λᵀc + η1/2 ‖c‖² + η2/2 ‖∇ₓL‖², where the formulation supplies the objective.

    The η2 term needs the true Hessian and a gradient at each trial point. So it is left out under
    a barrier or with estimated derivatives, which leaves the usual augmented Lagrangian.
    Both accept the unit step near a solution, so no second-order correction is needed.
    """

    def __init__(self, objective: Callable[[Iterate], float], least_eta1: float, relax: bool):
        self.objective, self.least_eta1 = objective, least_eta1
        self.eta1, self.eta2 = ETA1, ETA2
        self._resets = RESETS if relax else 0

    def __call__(self, p: Iterate, ceiling: float = math.inf) -> float:
        """If the value is above `ceiling` without the η2 term, that term's gradient is spared."""
        value = self.objective(p) + p.lam_c + self.eta1 / 2 * p.cc
        if self.eta2 and value <= ceiling:
            return value + self.eta2 / 2 * p.gg
        return value

    def reset(self) -> None:
        self.eta1, self.eta2 = ETA1, self.eta2 and ETA2

    def prepare(self, with_eta2: bool) -> None:
        """In Algorithm 1 η1 only grows, so one awkward iterate would slow all later steps."""
        self.eta2 = (self.eta2 or ETA2) if with_eta2 else 0.0
        if with_eta2 and self.eta1 > ETA1 and self._resets:
            self._resets -= 1
            self.reset()

    def limit_eta2(self, hessian_norm: float) -> None:
        """A large ‖H‖ needs a small η2, as in Lemma 10."""
        if self.eta2 * hessian_norm > ETA2:
            self.eta2 = ETA2 / hessian_norm

    def penalise(self, slope: Slope, may_fall: bool) -> float:
        """Choose penalties for which the step descends, and return its slope; inf if none do."""
        reduces_c = slope.by_eta1 < -slope.cc / 10
        if not self.eta2:  # the rule of [NW], (18.36)
            if may_fall:  # beyond the theory, but a large η1 rejects all steps along a curve
                self.eta1 = max(self.least_eta1, self.eta1 / 10)
            excess = slope.lagrangian + max(slope.curvature, 0) / 2
            if excess > 0 and reduces_c:
                self.eta1 = max(self.eta1, 2 * excess / -slope.by_eta1)
            return slope.value(self.eta1, 0)
        eta1, eta2 = self.eta1, self.eta2
        for _ in range(60):
            if slope.descends(eta1, eta2):
                self.eta1, self.eta2 = eta1, eta2
                return slope.value(eta1, eta2)
            if not reduces_c and slope.cc > 1e-6 * slope.gg:
                break
            eta1, eta2, _delta = tighten(eta1, eta2, 0, NU)  # (2.9)
        return math.inf
