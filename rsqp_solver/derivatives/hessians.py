"""The part of the Lagrangian's Hessian that the user did not give: updated, or else measured."""

import math
from collections import deque
from typing import Any

import numpy as np

from rsqp.core.arrays import Array, Matrix, is_operator, largest, length, operator, probe
from rsqp_solver.derivatives import second_differences
from rsqp_solver.derivatives.differenced import Differenced
from rsqp_solver.derivatives.differences import same
from rsqp_solver.derivatives.quasi_newton import SR1, MeasuredBFGS, ScaledBFGS, Strategy
from rsqp_solver.derivatives.sampled import Given

DENSE = 300  # the most variables for which an estimated Hessian is a matrix
FINER = 4.0  # the most by which BFGS corrects a scale
STRIDE = 1e-4  # a shorter step is no evidence that the function rises in its direction
TRIED = 1e-4  # unit steps with this much of a direction in them have tried it
THOROUGH = 60  # products in a search for negative curvature, where the steps show symmetry
CURSORY = 8  # otherwise, one product for this many steps

Source = Given | Differenced
Parts = list[tuple[Source, Array]]  # functions that lack a Hessian, each with its multipliers


class HessianEstimate:
    """It starts as BFGS, or as SR1 if only constraints lack theirs, since they need not be convex.

    `measure` puts differences in its place. If they fit in a matrix, updates go on from them: SR1
    under constraints, and else BFGS. Otherwise every later Hessian is differenced too, as products.
    """

    model: ScaledBFGS | SR1 | Strategy | None = None
    always_measured = False
    measured_at: Array | None = None
    curvature = 0.0  # along the last step, for scales of 1
    _finer: Array | float = 1.0
    _last: tuple[Array, list[Matrix]] | None = None

    def __init__(self, functions: list[Source], strategy: Any) -> None:
        self.functions, self.domain, self.n = functions, functions[0].domain, functions[0].term.n
        self.is_dense = self.n <= DENSE
        self.steps: deque[Array] = deque(maxlen=2 * self.n if self.is_dense else 30)
        self._count = 0  # of all steps
        if strategy is not None:
            self.model = Strategy(strategy, self.n)

    def expect(self, curvature: Array) -> None:
        """Take f's curvature along the axes as the first guess.

        Scales are rough, and BFGS is sensitive to them. So its own are corrected a little, towards
        those that make that curvature the same along every axis (Jacobi's scaling).
        """
        scaled = abs(curvature) * self.domain.scales**2
        known = (scaled > 0) & (scaled < math.inf)
        self.curvature = float(scaled[known].sum()) / max(int(known.sum()), 1)
        exact = self.curvature and isinstance(self.functions[0], Differenced)  # not just probed
        finer = np.sqrt(self.curvature / np.where(known, scaled, self.curvature or np.nan))
        self._finer = np.fmin(np.fmax(finer, 1 / FINER), FINER) if exact else 1.0

    def at(self, x: Array, parts: Parts, noise: float) -> Matrix:
        """The Hessian at a new iterate. `noise` is that of its gradient, for scales of 1."""
        if self.model is None and not self.always_measured:
            self._begin(x, parts)
        if self.model is None:
            return self._measured(x, parts)
        jacobians, scales = [f.jacobian(x) for f, _ in parts], self.domain.scales
        if self._last is not None and (size := length((s := x - self._last[0]) / scales)) > 0:
            y = 0.0 * s
            for (_, w), J, old in zip(parts, jacobians, self._last[1], strict=True):
                y += J.T @ w - old.T @ w
            y = self.domain.free_part(y)
            change = length(y * scales)
            # A change that is lost in the noise still refutes a model that predicted a large one.
            if (
                noise <= change < math.inf
                or length(self.model.matrix() @ s * scales) > 10 * noise > 0
            ):
                self.model.update(s, y)
                self.curvature = change / size
            self._count += 1
            if size > STRIDE:
                self.steps.append(s)
        self._last = x, jacobians
        return self.model.matrix()

    def _begin(self, x: Array, parts: Parts) -> None:
        objective, scales = self.functions[0], self.domain.scales
        self.is_dense &= not any(is_operator(f.jacobian(x)) for f in self.functions)
        if parts[0][0] is not objective:
            self.model = SR1(np.zeros((self.n, self.n)), scales) if self.is_dense else None
            self.always_measured = self.model is None
            return
        # At most the curvature for which the first step is about as long as x.
        slope = largest(self.domain.free_part(objective.jacobian(x)[0]) * scales)
        sigma = max(slope / max(1, largest(x / scales)), self.curvature)
        self.model = ScaledBFGS(scales * self._finer, sigma, self.is_dense)

    def products(self, x: Array, parts: Parts) -> Matrix:
        """The true Hessian, as an operator whose products are differences."""
        each = [second_differences.products(f, x, w) for f, w in parts if w.any() and not f.linear]
        return operator((self.n, self.n), lambda v: sum((g(v) for g in each), np.zeros(self.n)))

    def _measured(self, x: Array, parts: Parts) -> Matrix:
        if not self.is_dense or any(is_operator(f.jacobian(x)) for f in self.functions):
            return self.products(x, parts)
        each = (second_differences.whole(f, x, w) for f, w in parts if w.any() and not f.linear)
        return sum(each, np.zeros((self.n, self.n)))

    def measure(self, x: Array, parts: Parts) -> bool:
        """Say whether that changed anything."""
        if not parts or self.always_measured or same(self.measured_at, x):
            return False
        H = self._measured(x, parts)
        constrained = any(f.term.size for f in self.functions[1:])
        kind = SR1 if constrained else MeasuredBFGS
        self.model = None if is_operator(H) else kind(H, self.domain.scales)
        self.always_measured, self.measured_at, self._last = self.model is None, x, None
        return True

    def measure_always(self) -> None:
        self.model, self.always_measured = None, True

    def untried(self, m: int) -> tuple[Array, int]:
        """Where to look for the negative curvature that updates cannot show, and for how long.

        Descent steps slide off a saddle unless the way down is orthogonal to all of them, as
        symmetry can make it. So we give a direction in which no step has gone, for scales of 1, and
        a number of products. The problem has m constraints.
        """
        start = probe(self.n, 5)
        if not self.steps:
            return start, THOROUGH
        steps = np.array(self.steps) / self.domain.scales
        steps /= np.sqrt(np.einsum("ij,ij->i", steps, steps))[:, None]
        _, spreads, directions = np.linalg.svd(steps, full_matrices=False)
        tried = directions[spreads > TRIED]
        start = start - (tried @ start) @ tried
        confined = len(tried) < min(len(steps) / 2, self.n - m) or len(steps) <= 3
        # Has some variable never moved, or have two always moved alike?
        marks = np.sort(abs(probe(len(steps)) @ steps[:, self.domain.free]))
        if confined or np.any(np.diff(marks, prepend=0) <= 1e-8 * marks[-1]):
            return start, THOROUGH
        return start, min(1 + self._count // CURSORY, self.n - len(tried), THOROUGH)
