"""The five functions of a problem, assembled from the arguments of `minimize`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from rsqp.core.arrays import Array, Matrix, length, to_dense
from rsqp.core.lazy import lazy
from rsqp.core.limits import Limits
from rsqp_solver.inputs.calls import LargeCalls
from rsqp_solver.inputs.terms import Constraint, Objective, Term, shares
from rsqp_solver.linalg.arrays import stack, total
from rsqp_solver.linalg.lazy_sum import LazySum

if TYPE_CHECKING:  # a solve with every derivative given never loads them
    from rsqp_solver.derivatives.estimates import Estimates

WHOLE = 50  # up to this many variables, a matrix from hessp is faster and surer than its products


class SciPyCalls(LargeCalls):
    """Counts are those of the user's own functions, differencing included.

    `estimates` is None for as long as every derivative is given, and taken at its word.
    """

    estimates: "Estimates | None" = None
    _copies_hessians = False

    def __init__(
        self,
        objective: Objective,
        constraints: list[Constraint],
        x0: Array,
        bounds: Limits | None,
        lam0: Array | None,
        strategy: Any = None,
    ) -> None:
        self.objective, self.constraints = objective, constraints
        self.terms: list[Term] = [objective, *constraints]
        self.x0 = x0 if bounds is None else x0.clip(*bounds)
        self.bounds, self.lam0, self.n, self.name = bounds, lam0, len(x0), ""
        self._strategy = strategy
        self.has_hessian = any(term.hess for term in self.terms)
        self.forget_estimates()

    def forget_estimates(self) -> None:
        """Begin anew, since steps, noise and curvature that were found in other units mislead."""
        before = self.estimates.differenced if self.estimates else []
        self.use(None)
        if not all(term.jac and (term.hess or term.linear) for term in self.terms):
            for f, earlier in zip(self.estimate().differenced, before, strict=False):
                f.earlier = earlier

    def use(self, estimates: "Estimates | None") -> None:
        self.estimates = estimates
        self._sources: list[Any] = estimates.functions[1:] if estimates else self.constraints

    def estimate(self) -> "Estimates":
        if self.estimates is None:
            from rsqp_solver.derivatives.estimates import Estimates

            self.use(Estimates(self.terms, self.bounds, self._strategy))
        assert self.estimates is not None
        return self.estimates

    @property
    def has_coarse_type(self) -> bool:
        """Whether some function has returned float32, or less."""
        return any(term.coarse for term in self.terms)

    @lazy
    def ranges(self) -> Limits | None:
        if not any(c.range for c in self.constraints):
            return None
        if any(c.size < 0 for c in self.constraints):
            self.c(self.x0)
        lower, upper = np.hstack([c.range or np.zeros((2, c.size)) for c in self.constraints])
        return lower, upper

    def f(self, x: Array) -> float:
        if self.estimates is None:
            return self.objective.scalar(x)
        return float(self.estimates.functions[0].value(x)[0])

    def grad(self, x: Array) -> Array:
        if self.estimates is None:
            return self.objective.gradient(x)
        return self.estimates.functions[0].jacobian(x)[0]

    def c(self, x: Array) -> Array:
        if len(sources := self._sources) == 1:
            return sources[0].value(x)
        return np.concatenate([[], *(c.value(x) for c in sources)])

    def jac(self, x: Array) -> Matrix:
        if len(sources := self._sources) == 1:
            return self.converted(sources[0].jacobian(x))
        return self.converted(stack([c.jacobian(x) for c in sources], self.n))

    def _given_hessians(self, x: Array, lam: Array) -> list[Matrix]:
        """Large arrays are not copied, unless two functions turn out to fill the same one."""
        parts: list[Matrix] = []
        for term, weights in zip(self.terms, [lam, *shares(lam, self.constraints)], strict=False):
            if not term.hess:
                continue
            H = term.hessian(x, weights)
            if type(H) is np.ndarray:
                pass
            elif type(H) is LazySum and not self._copies_hessians:
                if any(type(earlier) is LazySum and H.overlaps(earlier) for earlier in parts):
                    self._copies_hessians = True
                    return self._given_hessians(x, lam)
            elif type(H) is LazySum:
                H = LazySum.of(to_dense(H))
            elif term is self.objective and self.objective.by_products and self.n <= WHOLE:
                H = to_dense(H)
            parts.append(H)
        return parts

    def hessian(self, x: Array, lam: Array) -> Matrix:
        self.nhev += 1
        parts, e = self._given_hessians(x, lam), self.estimates
        if e is not None and e.lacking_hessian:
            noise = length(e.expected_error(x, lam) * e.domain.scales) if e.noisy else 0.0
            parts.append(e.hessian.at(x, e.weighted(lam, e.lacking_hessian), noise))
        return total(parts)

    def true_hessian(self, x: Array, lam: Array) -> Matrix:
        """An operator, with differences for the parts that `hessian` takes from updates."""
        e = self.estimate()
        differenced = e.hessian.products(x, e.weighted(lam, e.lacking_hessian))
        return total([*self._given_hessians(x, lam), differenced])

    def row_name(self, row: int) -> str:
        for c in self.constraints:
            if row < c.size:
                break
            row -= c.size
        return c.name if c.size == 1 else f"row {row} of {c.name}"

    def counts(self) -> dict[str, int]:
        values = jacobians = 0
        for c in self.constraints:
            values, jacobians = max(values, c.values), max(jacobians, c.jacobians)
        return {
            "nfev": self.objective.values,
            "njev": self.objective.jacobians,
            "nhev": self.nhev,
            "constr_nfev": values,
            "constr_njev": jacobians,
        }
