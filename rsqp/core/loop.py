"""The inner loop as a method gets it: with a start of the method's choice, and a cost."""

import math
from typing import Any

import numpy as np

from rsqp.core import flops
from rsqp.core.arrays import EPS, Array, length
from rsqp.core.system import InnerIterates, Start, System
from rsqp.core.validate import finite_vector, in_range
from rsqp.sketch import InnerLoop, Test


class RunLoop(InnerLoop):
    """A run's inner solver on one system. It goes on from `z`, which the method may change."""

    was_started, start_norm = False, 0.0  # from a step that the method gave, of this length

    def __init__(self, run: Any, system: System, start: Any = None) -> None:
        super().__init__(system, iter(()), run.max_inner, run.deadline)
        self._run = run
        self._legs: list[tuple[System, int]] = []  # what the solver was given, after so many steps
        if start is None:
            self.iterates = self._begin(system)
        else:
            self._start_from(start)
        self._left_at = self.z.copy()

    def _begin(self, system: System) -> InnerIterates:
        self._legs.append((system, self.steps))
        return iter(self._run.inner.iterates(system, self._run.rng))

    def _start_from(self, step: Any) -> None:
        from rsqp.core import correction  # the paper's methods all start from zero

        z = finite_vector("the inner loop's start", step)
        if len(z) != (size := len(self.system.rhs)):
            raise ValueError(f"the inner loop's start must have {size} entries, got {len(z)}")
        self.z, self.r, self.stop = z, self.system.residual(z), ""
        self._ahead = np.array([self.steps]), z[None], self.r[None]
        self.was_started, self.start_norm = True, length(z)
        self.tested += 1
        start = Start(z.copy(), self.steps, self.system.rhs)
        corrections = self._begin(correction.system_at(self.system, start, self.r))
        self.iterates = correction.added_to(start, corrections)

    def round_off(self, Z: Array) -> Array:
        """A guess is a sum that began with the start, and has that start's round-off."""
        return super().round_off(Z) + 10 * EPS * self._gamma_norm * self.start_norm

    def run_until(self, test: Test) -> str:
        if not np.array_equal(self.z, self._left_at):
            self._start_from(self.z)
        stop = super().run_until(test)
        self._left_at = self.z.copy()
        return stop

    def costs(self) -> tuple[float, float]:
        """The operations of the solver, or NaN if it does not report them, and of the tests."""
        tests = self.tested * flops.product(len(self.system.rhs))
        if not callable(report := getattr(self._run.inner, "flops", None)):
            return math.nan, tests
        ends = [before for _, before in self._legs[1:]] + [self.steps]
        total = 0.0
        for (system, before), end in zip(self._legs, ends, strict=True):
            cost = report(system, end - before) if end > before else 0.0
            known = not (isinstance(cost, float) and math.isnan(cost))
            total += in_range("the value of inner.flops", cost, 0, brackets="[)") if known else cost
        return total, tests
