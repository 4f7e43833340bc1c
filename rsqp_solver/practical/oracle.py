"""The derivative oracle: how accurate the derivatives are, and when to pay for better ones.

With exact derivatives it has nothing to do. Otherwise calls are the cost, so estimates start cheap.
They are refined when a step fails, when progress slows, and before a point is called a solution.
An iterate never changes: refining gives a new one at the same x.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rsqp.core.arrays import Array, Matrix, is_dense, is_operator, largest, length
from rsqp.core.status import Status, Stop
from rsqp.kkt import Point
from rsqp_solver.inputs.scipy_calls import SciPyCalls
from rsqp_solver.linalg.arrays import diagonal_of, has_entries
from rsqp_solver.linalg.lazy_sum import LARGE
from rsqp_solver.practical.iterate import Iterate, Move

if TYPE_CHECKING:
    from rsqp_solver.derivatives.estimates import Estimates

CLOSE = 300  # times the error of forward differences: the next residual may be lost in it
CONTENT = 1e-8  # only a given tol makes us pay for differences with a smaller error
REFINEMENTS = 6  # at one point: one for each grade of differences, for noise and for the Hessian
BLIND = 4  # steps too short to judge, after which we suspect the estimates; more if n is large
EDGES = 2  # searches in a row that left the domain: its curvature changes too fast for updates
PATIENCE, LATER_PATIENCE = 15, 3  # iterations without progress, beyond a Hessian's price in them
BACK_OFF = 3  # a Hessian that brought no progress makes the wait for the next this much longer
PRICIEST = 100  # the most iterations that we count as the price of a Hessian, to spare maxiter
CLEAN = 0.2  # a full step counts as this much waiting: in a long valley the residual falls late
KINKED = 1e4  # a curvature at which a kink is nearer than the steps that test for one
NUDGE = 1e-7  # a step cut to this length says more about the gradient than about the model


class Survey(NamedTuple):
    """Derivatives at one point, in the user's units, and zero where they may be noise."""

    gradient: Array
    jacobian: Matrix
    curvature: Array  # of f along each axis
    scales: Array  # with which they were estimated
    is_rough: bool = False  # whether they depend on those scales, as differences and probes do


class Uncertainty(NamedTuple):
    """Bounds on the error in the KKT residual."""

    scaled_kkt: float = 0.0  # dimensionless
    kkt: float = 0.0  # in the user's units
    in_gradient: Array | None = None  # for each entry of ∇ₓL, in the user's units


def without_derivatives(at: Point) -> Point:
    point = Point(at.calls, at.x, at.lam)
    point.f, point.c = at.f, at.c
    return point


class Oracle:
    """`estimates` is None for as long as every derivative is given, and taken at its word."""

    uncertainty = Uncertainty()  # as last measured
    _scales: tuple[Array, Array] | None = None  # a point, and the scales of x there
    _kink: Array | None = None  # the last x at which f had one

    def __init__(self, at: Point, may_measure: bool) -> None:
        self.calls = calls = at.calls
        self._may_measure = may_measure
        self.estimates: Estimates | None = getattr(calls, "estimates", None)
        self._adapt()
        self._best = math.inf  # the residual, when it last halved
        self._waited = 0.0  # iterations and rejected trials since then
        self._measured = 0.0  # the wait at which the Hessian was last measured
        self._steps = self._blind = self._edges = self._refinements = 0

    def _adapt(self) -> None:
        e = self.estimates
        self.has_true_hessian = e is None or not e.lacking_hessian or e.hessian.always_measured
        self.is_given = e is None or not (e.differenced or e.noisy)  # the first derivatives
        self.is_exact = self.is_given and self.has_true_hessian
        self.has_noise = e is not None and e.noisy
        self.has_noisy_differences = e is not None and e.noisy and bool(e.differenced)
        # How many times the scale of x a step may be. Updates know nothing of what lies far off.
        self.reach = 1e4 if self.has_true_hessian else 3.0

    @property
    def has_limited_memory(self) -> bool:
        """Whether the gradients are given, and the Hessian is left to limited-memory updates."""
        e = self.estimates
        if e is None or e.differenced or not e.lacking_hessian:
            return False
        return not e.hessian.is_dense and e.hessian.model is None

    # Scales.

    def survey(self, at: Point, scales: Array) -> Survey:
        """The numbers from which the scales are fitted. `scales` is the best guess so far."""
        if (e := self.estimates) is not None:
            return Survey(*e.survey(at.x, scales), is_rough=True)
        if len(at.x) >= LARGE and is_dense(at.G):  # a dense Hessian is too dear for its diagonal
            return Survey(at.grad, at.G, np.zeros(len(at.x)), scales)
        at = at.with_multipliers(0 * at.lam) if np.count_nonzero(at.lam) else at
        is_rough = is_operator(at.G) or not has_entries(at.H)
        return Survey(at.grad, at.G, diagonal_of(at.H, scales), scales, is_rough)

    def adopt(self, at: Point, scales: Array, survey: Survey) -> Point:
        """Work in these scales from now on. Returns `at` with the survey's derivatives."""
        self.rescale(at.x, scales)
        if self.estimates is None:
            return at
        self.estimates.hessian.expect(survey.curvature)
        self._adapt()
        return without_derivatives(at)

    def stretch_steps(self, f: float) -> None:
        """For a dimensionless f of this value: a central step goes with its noise's cube root."""
        if self.estimates is not None:
            self.estimates.domain.stretch = min(max(abs(f), 1.0) ** (1 / 3), 8.0)

    def rescale(self, x: Array, scales: Array) -> None:
        self._scales = x, scales
        if self.estimates is not None:
            self.estimates.domain.rescale(x, scales)

    # Noise.

    def value_noise(self, p: Iterate) -> Array:
        """A bound on the measured noise in f, and then in each entry of c."""
        return np.zeros(1 + len(p.lam)) if self.estimates is None else self.estimates.value_noise()

    def merit_noise(self, p: Iterate, eta1: float) -> float:
        """The noise in the merit function, beyond round-off."""
        if self.estimates is None or not self.estimates.noisy:
            return 0.0
        noise = self.estimates.value_noise()
        in_c = noise[1:] / p.units.c
        return float(noise[0] / p.units.f + (abs(p.lam) + eta1 * (abs(p.c) + in_c)) @ in_c)

    def hides_violation(self, p: Iterate) -> bool:
        """Whether c is lost in its noise, so that no restoration can do better."""
        e = self.estimates
        return e is not None and e.noisy and length(p.c) <= length(e.value_noise()[1:] / p.units.c)

    def finds_noise(self, p: Iterate, insist: bool = False) -> bool:
        """Check, once in an attempt, the values of the functions that no difference has looked at.

        With every derivative given, the values are trusted unless we `insist`.
        """
        if insist and self.estimates is None and isinstance(self.calls, SciPyCalls):
            self._start_estimating()
        found = self.estimates is not None and self.estimates.finds_noise(p.at.x)
        self._adapt()
        return found

    # Accuracy.

    def _scaled(self, p: Iterate, error: Array) -> float:
        return length(p.units.gradient(error))

    def is_at_its_limit(self, p: Iterate, tol: float, certified: bool = False) -> bool:
        """Whether errors of differences and noise could be all that is left of the residual."""
        e = self.estimates
        if e is None or not (e.differenced or e.noisy) or self._is_by_known_kink(p):
            return False
        error = self._error_in_gradient
        if not certified:
            expected = self._scaled(p, e.expected_error(p.at.x, p.at.lam))
            error = max(error, expected)
            if p.scaled_kkt <= CLOSE * expected:
                e.be_precise()
        if error > CONTENT and not e.noisy and self._blind < 2:
            error /= 10  # the bound is a cautious one, and more accuracy may be had
        if not (p.scaled_kkt <= error or e.noisy):
            return False
        noise = e.value_noise()[1:] / p.units.c * (p.violation != 0)
        feasible = length(np.maximum(abs(p.violation) - noise, 0)) <= max(tol, 1e-14)
        return feasible and p.scaled_kkt <= error + length(noise)

    _error_in_gradient = 0.0

    def certified(self, p: Iterate, tol: float, strictly: bool) -> Iterate:
        """Measure `uncertainty` at p, after refining differences that are too poor for tol.

        Unless `strictly`, we do not pay for tuned steps only to meet tol in the user's units.
        """
        if self.estimates is None:
            if not (isinstance(self.calls, SciPyCalls) and self.calls.has_coarse_type):
                return p
            self._start_estimating()
        e, units = self.estimates, p.units
        assert e is not None
        of_gradient, version = units.f / units.x, e.version
        wanted = np.minimum(max(tol, 10 * CONTENT) * of_gradient, tol / e.domain.weights) / 2
        enough = wanted if strictly else np.maximum(wanted, CONTENT * of_gradient)
        in_gradient, in_c = e.certify(p.at.x, p.at.lam, wanted, enough)
        self._error_in_gradient = self._scaled(p, in_gradient)
        self.uncertainty = Uncertainty(
            self._error_in_gradient + length(in_c / units.c), e.error, in_gradient
        )
        self._adapt()
        return p if e.version == version else self._renewed(p)

    def _start_estimating(self) -> None:
        """Given derivatives may be noisy too."""
        assert isinstance(self.calls, SciPyCalls)
        self.estimates = self.calls.estimate()
        if self._scales is not None:
            self.estimates.domain.rescale(*self._scales)

    def _renewed(self, p: Iterate) -> Iterate:
        self._adapt()
        return p.evaluated_by(without_derivatives(p.at))

    # Refinement.

    def note(self, p: Iterate, move: Move) -> None:
        """Keep count of the progress that the estimates allow."""
        if self.estimates is None:
            return
        self._steps += 1
        if move.visible:
            self._refinements = 0
        self._adapt()
        if move.kind == "newton":
            nudged = move.trials > 1 and length(move.point.y - p.y) < NUDGE * length(p.extent)
            self._blind += nudged or not move.visible
            self._waited += CLEAN if move.visible and move.trials == 1 else move.trials
            self._edges = self._edges + 1 if move.left_domain else 0
        if move.point.scaled_kkt < self._best / 2:
            self._best, self._waited, self._measured, self._blind = move.point.scaled_kkt, 0, 0, 0

    @property
    def makes_progress(self) -> bool:
        return self._waited <= 5

    def refined_if_slow(self, p: Iterate) -> Iterate:
        """Buy a measured Hessian once the lack of progress has cost as much as it does."""
        e = self.estimates
        if e is None or not (self._waited or self._edges):
            return p
        x, lam = p.at.x, p.at.lam
        price = min(len(x) // (2 if e.differenced else 1), PRICIEST)  # in iterations
        patience = price + (PATIENCE if e.hessian.measured_at is None else LATER_PATIENCE)
        if self.is_at_kink(p):
            if self._blind > 2:
                raise Stop(Status.STALLED)
            return p
        if at_edge := self._edges >= EDGES:
            e.be_precise(near_edge=True)
        if self._blind + 1 >= BLIND + price // 8:
            self._blind = 2  # from now on the error bounds are taken in full
            return self._renewed(p) if self._refine(p) else p
        slow = at_edge or self._waited > BACK_OFF * self._measured + patience
        if slow and e.hessian.is_dense and self._may_measure:
            self._measured = self._waited
            return self._renewed(p) if e.measure_hessian(x, lam) else p
        return p

    def refined(self, p: Iterate) -> Iterate | None:
        """After a failure at p: p with better estimates, or None if there are none to be had."""
        self._refinements += 1
        if not isinstance(self.calls, SciPyCalls) or self._refinements > REFINEMENTS:
            return None
        if self.estimates is None:
            self._start_estimating()
        if not self.is_at_kink(p) and self._refine(p):
            return self._renewed(p)
        self._refinements = REFINEMENTS
        return None

    @property
    def may_be_to_blame(self) -> bool:
        """Whether a failure calls for refinement before any other remedy."""
        return self.estimates is not None and self._refinements < REFINEMENTS

    def is_at_kink(self, p: Iterate) -> bool:
        """Whether f has a kink at p. BFGS finds such a minimum (Lewis and Overton, 2013), but no
        derivative exists to be refined. We look only when the curvature has grown suspiciously.
        """
        e = self.estimates
        if e is None or e.noisy or self._is_by_known_kink(p):
            return self._is_by_known_kink(p)
        suspicious = e.hessian.curvature > KINKED * p.units.f and p.scaled_kkt > 1e-3
        suspicious &= self._steps > 10  # a start on a kink is no evidence of a minimum
        if found := suspicious and e.functions[0].has_kink(p.at.x):
            self._kink = p.at.x
        return found

    def _is_by_known_kink(self, p: Iterate) -> bool:
        return self._kink is not None and largest((p.at.x - self._kink) / p.units.x) < 1 / KINKED

    def _refine(self, p: Iterate) -> bool:
        assert self.estimates is not None
        return self.estimates.refine(p.at.x, p.at.lam, p.scaled_kkt / 100 * p.units.f / p.units.x)

    # Curvature.

    def curvatures(self, p: Iterate) -> Array:
        """The size of the Lagrangian's second derivative along each axis, in the user's units."""
        at = p.at
        if self.estimates is not None and self.estimates.lacking_hessian:
            found = self.estimates.curvatures(at.x, at.lam)
        else:
            found = diagonal_of(at.H, p.units.x)
        return np.fmax(abs(found), 0.0)  # without NaNs

    def has_no_objective(self, p: Iterate) -> bool:
        """Whether p, where ∇f = 0, solves a mere system of equations."""
        e = self.estimates
        return len(p.lam) >= len(p.y) or (e is not None and e.functions[0].linear)

    def forget_steps(self) -> None:
        """Steps that led away from an iterate are no evidence that it is not a saddle point."""
        if self.estimates is not None:
            self.estimates.hessian.steps.clear()

    def curvature_probe(self, p: Iterate) -> tuple[Matrix, Array, int, float] | None:
        """The true Hessian as an operator, a vector and a number of products with which to look
        for negative curvature, and the error of those products. None if there is no need.
        """
        e, units = self.estimates, p.units
        assert e is not None and isinstance(self.calls, SciPyCalls)
        start, budget = e.hessian.untried(len(p.lam))
        if length(start) < 1e-6:
            return None
        H = units.hessian(self.calls.true_hessian(p.at.x, p.at.lam))
        return H, start, budget, e.curvature_error(p.at.x, p.at.lam) / units.f
