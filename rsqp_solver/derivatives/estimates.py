"""Stand-ins for the derivatives that a user did not give, and what is known of their errors.

All is in the user's units. An error in ∇ₓL is a vector, with a bound for each entry.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from rsqp.core.arrays import Array, Matrix, largest, length, probe
from rsqp.core.limits import Limits
from rsqp_solver.derivatives import second_differences
from rsqp_solver.derivatives.differenced import SIGNIFICANT, Differenced, Grade
from rsqp_solver.derivatives.differences import CENTRAL, Domain, same
from rsqp_solver.derivatives.hessians import HessianEstimate, Source
from rsqp_solver.derivatives.sampled import Given, Sampled
from rsqp_solver.inputs.terms import Term, shares
from rsqp_solver.linalg.arrays import diagonal_of, probed_diagonal, stack

SIGMAS = 3.0  # standard deviations of noise that we allow for
LONGER = 2.0 ** np.array(
    [10, 20, 30, 60, 120]
)  # tries at a step that was too short to change any value
FURTHEST = 2.0**32  # the largest scale, in the user's units, that such a try may assume
F = TypeVar("F", bound=Sampled)
_ONE = np.ones(1)


class Estimates:
    """`functions` has the objective and then the constraints of one run."""

    version = 0  # whenever this rises, the derivatives that were handed out are out of date
    error = 0.0  # a bound on the error in the KKT residual, as last certified
    noisy = False  # whether there is more noise than a line search allows for by itself
    _values_checked = False
    _certified_at: Array | None = None

    def __init__(self, terms: list[Term], bounds: Limits | None, strategy: Any = None) -> None:
        self.terms, self.domain = terms, Domain(bounds, terms[0].n)
        self.functions: list[Source] = [
            Given(t, self.domain) if t.jac else Differenced(t, self.domain) for t in terms
        ]
        self.given = [f for f in self.functions if isinstance(f, Given)]
        self.differenced = [f for f in self.functions if isinstance(f, Differenced)]
        self.lacking_hessian = [f for f in self.functions if not (f.term.hess or f.term.linear)]
        self.hessian = HessianEstimate(self.functions, strategy)

    def weighted(self, lam: Array, among: Sequence[F]) -> list[tuple[F, Array]]:
        """Some of the functions, each with its multipliers."""
        weights = [_ONE, *shares(lam, self.terms[1:])]
        return [(f, weights[self.functions.index(f)]) for f in among]  # type: ignore[arg-type]

    # Scales.

    def survey(self, x: Array, scales: Array) -> tuple[Array, Matrix, Array, Array]:
        """∇f, G and f's curvature along the axes, zero where lost in noise; and the scales used."""
        self.domain.rescale(x, scales)
        if self.differenced:
            self._survey_by_differences(x)
        objective, scales = self.functions[0], self.domain.scales
        slopes = [f.significant_jacobian(x) for f in self.functions]
        curvature = np.zeros(len(x))
        if objective.term.hess or objective.value(x)[0] or slopes[0].any() or self.differenced:
            curvature = self._curvature_of(objective, x, _ONE)  # else there may be no objective
        return slopes[0][0], stack(slopes[1:], len(x)), curvature, scales

    def curvatures(self, x: Array, lam: Array) -> Array:
        """The Lagrangian's, along the axes."""
        parts = [(f, w) for f, w in self.weighted(lam, self.functions) if w.any() and not f.linear]
        return sum((self._curvature_of(f, x, w, SIGMAS) for f, w in parts), np.zeros(len(x)))

    def _curvature_of(
        self, f: Source, x: Array, weights: Array, significance: float = SIGNIFICANT
    ) -> Array:
        scales = self.domain.scales
        if f.term.hess:
            return diagonal_of(f.term.hessian(x, weights), scales)
        if isinstance(f, Differenced):
            return weights @ f.significant_curvature(x, significance)
        curvature = probed_diagonal(second_differences.products(f, x, weights), scales)
        scaled, slopes = curvature * scales**2, abs(f.jacobian(x).T @ weights) * scales
        return np.where(scaled < 1e-6 * slopes + 1e-12 * largest(scaled), 0.0, curvature)

    def _survey_by_differences(self, x: Array) -> None:
        """Variables whose steps change nothing may be far larger than we thought."""
        given = self.domain.scales
        for _ in range(3):
            unseen = self.domain.weights > 0
            for f in self.differenced:
                f.begin(x, central=True)
                unseen &= ~(f.significant_jacobian(x).any(0) | f.significant_curvature(x).any(0))
            blind = self.differenced
            if self._shows_nothing(self.functions[0], x):
                unseen, blind = self.domain.weights > 0, self.differenced[:1]
            self._note_noise()
            way = self.differenced[0].way(x, unseen)
            lines = [(f.line(x, way), f.round_off(x)) for f in blind] if way.any() else []
            if any(line.changes_over(CENTRAL, blur) for line, blur in lines):
                # Together they matter, as factors of a product do, so the scales are not to blame.
                if self.domain.scales is given:
                    return
                self.domain.rescale(x, given)
                break
            tries = LONGER[LONGER * largest(way) <= FURTHEST]
            steps = (
                t for t in tries for line, blur in lines if line.changes_over(t * CENTRAL, blur)
            )
            if self.noisy or not (factor := next(steps, 0)):
                return
            self.domain.rescale(x, self.domain.scales * np.where(unseen, factor, 1))
        for f in self.differenced:
            f.begin(x, central=True)

    def _shows_nothing(self, f: Source, x: Array) -> bool:
        """Whether f has a value, but neither slope nor curvature that differences can see."""
        if not (isinstance(f, Differenced) and f.value(x).any()):
            return False
        return not (f.jacobian(x).any() or f.significant_curvature(x).any())

    # Noise.

    def _note_noise(self) -> None:
        self.noisy = any(f.rough or f.coarseness for f in self.functions)

    def value_noise(self) -> Array:
        """A bound on the noise in f, and then in each entry of c."""
        return SIGMAS * np.concatenate([f.noise * np.ones(f.term.size) for f in self.functions])

    def finds_noise(self, x: Array) -> bool:
        """Check, once in a run, the values of the functions that no difference has looked at."""
        if self._values_checked:
            return False
        self._values_checked = True
        for f in self.given:
            f.check_values(x)
        self._note_noise()
        return any(f.noisy for f in self.given)

    # Errors.

    def expected_error(self, x: Array, lam: Array) -> Array:
        """What the error in ∇ₓL should be, by what is known already."""
        errors = [SIGMAS * f.slope_noise for f in self.given]
        for f, w in self.weighted(lam, self.differenced):
            errors.append(f.expected_error(x, w, self.hessian.curvature))
        return sum(errors[1:], errors[0])

    def curvature_error(self, x: Array, lam: Array) -> float:
        """The error that noise causes in a differenced second derivative, for scales of 1."""
        parts = self.weighted(lam, self.differenced)
        return sum(second_differences.error(f, x, w) for f, w in parts if not f.linear)

    def certify(self, x: Array, lam: Array, wanted: Array, enough: Array) -> tuple[Array, Array]:
        """Bound the errors in ∇ₓL and in c, after refining differences that are too poor.

        Forward differences, which are cheap to refine, must give the error `wanted`. For others
        `enough` is enough.
        """
        for f, w in self.weighted(lam, self.given):
            if f is not self.functions[0]:
                f.check_values(x)
            if w.any() and f.looks_rounded(x):
                f.measure_slope_noise(x, w, self.hessian.curvature)
        in_gradient = sum((SIGMAS * f.slope_noise for f in self.given), np.zeros(len(x)))
        for g, w in self.weighted(lam, self.differenced):
            share = 1 / len(self.differenced)
            error = g.measured_error(x, w)
            for _ in Grade:
                if length(error / (wanted if g.is_forward(x) else enough)) <= share:
                    break
                if not g.refine(x, w, share * wanted / 2):
                    break
                self.version += 1
                error = g.measured_error(x, w)
            in_gradient += error
        in_c = np.concatenate([[], *(self._noise_at_limits(f, x) for f in self.functions[1:])])
        self.error = length(in_gradient * self.domain.weights) + length(in_c)
        self._certified_at = x
        self._note_noise()
        return in_gradient, in_c

    def is_certified_at(self, x: Array) -> bool:
        return same(self._certified_at, x)

    def _noise_at_limits(self, f: Sampled, x: Array) -> Array:
        """Noise in an inequality that holds with room to spare is harmless."""
        bound = SIGMAS * f.noise * np.ones(f.term.size)
        if f.term.range and bound.any():
            value = f.value(x)
            bound *= np.minimum(value - f.term.range[0], f.term.range[1] - value) <= bound
        return bound

    # Refinement.

    def be_precise(self, near_edge: bool = False) -> None:
        """Use central differences from now on; if `near_edge`, with steps tuned near 0."""
        for f in self.differenced:
            f.central, f.near_edge = True, f.near_edge or near_edge

    def measure_hessian(self, x: Array, lam: Array) -> bool:
        changed = self.hessian.measure(x, self.weighted(lam, self.lacking_hessian))
        self.version += changed
        return changed

    def refine(self, x: Array, lam: Array, enough: Array) -> bool:
        """After a failure at x: refine poor differences, or find noise, or measure the Hessian."""
        news, scales = [], self.domain.scales
        for f, w in self.weighted(lam, self.differenced):
            allowed = enough
            if not w.any():  # it has no share in ∇ₓL, but the step needs its Jacobian
                rows = np.sqrt(f.jacobian(x) ** 2 @ scales**2)
                w = probe(len(w)) / np.where(rows > 0, rows, np.inf)
                allowed = length(w @ f.jacobian(x) * scales) / 1e4 / scales
            elif f.linear:  # its round-off is to blame only if it is most of the error
                allowed = np.maximum(allowed, self.expected_error(x, lam) / 2)
            poor = not length(f.measured_error(x, w) / allowed) <= 1
            news.append(poor and f.refine(x, w, allowed / 10))
        if not any(news):
            news = [g.measure_noise(x) for g in self.functions]
            given = self.weighted(lam, self.given)
            news += [g.measure_slope_noise(x, w, self.hessian.curvature) for g, w in given]
        self._note_noise()
        if not any(news):
            return self.measure_hessian(x, lam)
        self.version, self._certified_at = self.version + 1, None
        return True
