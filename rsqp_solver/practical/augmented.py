"""An augmented Lagrangian phase, for a run with equalities whose multipliers keep blowing up.

A Newton step insists on c + G dx = 0. Near a singular G, or on a long chain of curved constraints,
that sends λ out of all bounds. Here a step asks only for c + G dx = δ_c (λ + dλ - anchor), which
keeps λ near the anchor. The steps descend on Gill and Robinson's (2012) primal-dual augmented
Lagrangian. Once that is nearly minimised the anchor moves to λ, and δ_c falls unless c has.
"""

import math

import numpy as np

from rsqp.core.arrays import Array, length
from rsqp.core.status import Status, Stop
from rsqp_solver.practical.iterate import Iterate, Move
from rsqp_solver.practical.line_search import line_search
from rsqp_solver.practical.merit import Merit
from rsqp_solver.practical.newton import DELTA_C, Newton
from rsqp_solver.practical.oracle import Oracle

FIRST_DELTA_C = 1e-2
MINIMISED = 0.1  # the gradient of the augmented Lagrangian, as a share of ‖c‖
PROGRESS = 0.25  # the share of ‖c‖ that may be left between two anchors, if δ_c is to stay


class AugmentedLagrangian(Merit):
    """f + anchorᵀc + (‖c‖² + ‖c - δ_c (λ - anchor)‖²) / 2δ_c, and the steps that minimise it.

    `steps_left` is positive while the phase lasts.
    """

    def __init__(self, newton: Newton, oracle: Oracle, first: Iterate, steps: int) -> None:
        self.newton, self.oracle, self.steps_left = newton, oracle, steps
        self.delta_c, self._anchor, self._violation = FIRST_DELTA_C, 0 * first.lam, math.inf

    def __call__(self, p: Iterate, ceiling: float = math.inf) -> float:
        c, shifted = p.c, self._shifted_c(p)
        return float(p.f + self._anchor @ c + (c @ c + shifted @ shifted) / 2 / self.delta_c)

    def _shifted_c(self, p: Iterate) -> Array:
        return p.c - self.delta_c * (p.lam - self._anchor)

    def step(self, p: Iterate) -> Move | None:
        """None ends the phase."""
        newton, self.eta1 = self.newton, 1 / self.delta_c
        self.steps_left -= 1
        for _ in range(3):
            shifted = self._shifted_c(p)
            try:
                found = newton.corrected(p, self.delta_c, -np.concatenate((p.grad_y, shifted)))
                by_c = 2 * (p.G @ found.dy) / self.delta_c - found.dlam
                slope = float(p.grad_y @ found.dy + shifted @ by_c)
                move = line_search(p, found, slope, newton.form, self, self.oracle)
            except Stop as stop:
                if stop.status is Status.MAX_TIME:
                    raise
                newton.damp_after_failure()
            else:
                newton.adapt(move, found)
                self._update(move)
                return move._replace(kind="augment")
        self.steps_left = 0
        return None

    def _update(self, move: Move) -> None:
        q, violation = move.point, length(move.point.c)
        gradient = math.hypot(length(q.grad_y), length(self._shifted_c(q)))
        if gradient <= MINIMISED * violation or not move.visible:
            self.delta_c /= 10 if violation > PROGRESS * self._violation else 1
            self._anchor, self._violation = q.lam, violation
        if self.delta_c < DELTA_C:
            self.steps_left = 0
