"""A disguised problem for each seed, and the judge of a solver's ending on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from rsqp_solver.benchmarks.generated.base import Array, Base, Rng, Rows
from rsqp_solver.benchmarks.generated.disguises import Disguise, disguised
from rsqp_solver.benchmarks.generated.families import FAMILIES

THRESHOLD = 1e-4  # on the violation, and on the objective's excess beside its size
NOISE_MULTIPLE = 30  # of the noise in the values, by which the threshold grows
FLAT = 1e-6  # a slope or curvature below this, beside the objective's size, is a plateau's
SIZES = {(1, 5): 0.335, (1, 12): 0.5, (15, 40): 0.15, (280, 330): 0.015}  # and their shares
CLAIMS = ("solution", "infeasible", "unbounded", "none")


@dataclass(frozen=True)
class Case:
    """A problem as a user would state it, with its answer.

    Attributes
    ----------
    seed : int
        What `case` made it from.
    family : str
        A key of `families.FAMILIES`.
    order : {0, 1, 2}
        The order of the derivatives that are given.
    form : {"dicts", "objects", "nonlinear"}
        How the constraints are given. With "objects" the linear ones are a LinearConstraint, and
        with "nonlinear" all are a NonlinearConstraint.
    disguises : tuple of str
        The names of up to three disguises.
    base : Base
        The well-scaled problem.
    disguise : Disguise
        What turns that into the user's.
    """

    seed: int
    family: str
    order: int
    form: str
    disguises: tuple[str, ...]
    base: Base
    disguise: Disguise

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.base.start)

    @property
    def truth(self) -> str:
        """The right claim: "solution", "infeasible" or "unbounded"."""
        return self.base.truth

    @property
    def solution(self) -> Array | None:
        """A global minimum in the user's variables, if there is one."""
        return None if self.base.solution is None else self.disguise.to_x(self.base.solution)

    @property
    def objective(self) -> float | None:
        """The user's objective at `solution`, without noise."""
        d = self.disguise
        return None if self.base.solution is None else d.f_unit * (self.base.least + d.f_offset)

    def arguments(self) -> dict[str, Any]:
        """Fresh keyword arguments for `minimize`, with the noise at the start of its sequence."""
        d, f = self.disguise, self.base.f
        rng = np.random.default_rng([self.seed, 1])
        size = d.f_unit * self.base.size

        def fun(x: Array) -> Any:
            return d.blur(d.f_unit * (f.value(d.to_z(x)) + d.f_offset), size, rng)

        def jac(x: Array) -> Array:
            return d.f_unit * f.grad(d.to_z(x)) / d.unit

        def hess(x: Array) -> Array:
            return d.f_unit * f.hess(d.to_z(x)) / np.outer(d.unit, d.unit)

        low, high = d.bounds()
        blocks = zip(self.base.rows, d.c_units, strict=True)
        return {
            "fun": fun,
            "x0": d.x0(),
            "jac": jac if self.order >= 1 else None,
            "hess": hess if self.order == 2 else None,
            "bounds": Bounds(low, high) if np.isfinite([low, high]).any() else None,
            "constraints": [self._constraint(rows, unit, rng) for rows, unit in blocks],
        }

    def _constraint(self, rows: Rows, unit: float, rng: Rng) -> Any:
        """Linear rows are a matrix times x itself, as a user writes them, and have no noise."""
        d = self.disguise

        def jac(x: Array) -> Array:
            return unit * rows.jac(d.to_z(x)) / d.unit

        A = jac(d.origin) if rows.hess is None else None
        shift = 0 if A is None else A @ d.origin
        low, high = unit * rows.low + shift, unit * rows.high + shift

        def fun(x: Array) -> Array:
            return d.blur(unit * rows.value(d.to_z(x)), unit, rng) if A is None else A @ x

        def hess(x: Array, v: Array) -> Array:
            if rows.hess is None:
                return np.zeros((self.n, self.n))
            return unit * rows.hess(d.to_z(x), v) / np.outer(d.unit, d.unit)

        if self.form == "objects" and A is not None:
            return LinearConstraint(A, low, high)
        if self.form != "dicts":
            derivatives = dict([("jac", jac), ("hess", hess)][: self.order])
            return NonlinearConstraint(fun, low, high, **derivatives)
        sign, limit = (1, low) if np.isfinite(low).all() else (-1, high)
        constraint: dict[str, Any] = {
            "type": "eq" if np.all(low == high) else "ineq",
            "fun": lambda x: sign * (fun(x) - limit),
        }
        if self.order:
            constraint["jac"] = lambda x: sign * jac(x)
        return constraint

    def allowances(self) -> tuple[float, float]:
        """The violation and the objective's excess that still count, in the base's units.

        The noise is that at the solution, so that large values elsewhere excuse nothing.
        """
        base, d = self.base, self.disguise
        c_noise = 0.0
        for rows in base.rows:
            if rows.hess is not None and base.solution is not None:
                c_noise = max(c_noise, d.error(abs(rows.value(base.solution)).max(), 1))
        # An error in a constraint moves the least f too, by a multiplier of about f's size.
        f_noise = d.error(base.least + d.f_offset, base.size) + c_noise * base.size
        violation = THRESHOLD + NOISE_MULTIPLE * c_noise
        return violation, THRESHOLD * base.size + NOISE_MULTIPLE * f_noise

    def is_solution(self, x: Array) -> bool:
        """Whether x is feasible and as good as the known minimum, or as a local one beside it."""
        base = self.base
        if self.truth != "solution" or not np.isfinite(x).all():
            return False
        violation, excess = self.allowances()
        with np.errstate(all="ignore"):
            z = self.disguise.to_z(np.asarray(x, float))
            if not base.violation(z) <= violation:
                return False
            z = base.clip(z)
            if base.f.value(z) <= base.least + excess:
                return True
            return base.other_minima and _near_local_minimum(base, z, excess)

    def verdict(self, x: Array, claim: str) -> str:
        """Judge the ending of a run.

        Parameters
        ----------
        x : ndarray
            Where the solver ended.
        claim : {"solution", "infeasible", "unbounded", "none"}
            What it said.

        Returns
        -------
        str
            "right" or "false" for a claim. With none, "unclaimed" at a solution, else "failed".
        """
        if claim not in CLAIMS:
            raise ValueError(f"claim must be one of {CLAIMS}, not {claim!r}")
        if claim == "none":
            return "unclaimed" if self.is_solution(x) else "failed"
        holds = self.is_solution(x) if claim == "solution" else claim == self.truth
        return "right" if holds else "false"


def _near_local_minimum(base: Base, z: Array, excess: float) -> bool:
    """Whether a polish from z gains at most `excess`, and ends at a minimum that is no plateau."""
    f = base.f
    bounds = Bounds(base.lower, base.upper)
    tight = {"ftol": 0, "gtol": 1e-10, "maxiter": 200}
    end = minimize(f.value, z, jac=f.grad, bounds=bounds, method="L-BFGS-B", options=tight).x
    if not f.value(z) - f.value(end) <= excess:
        return False
    scale = np.maximum(1, abs(end))
    slope = f.grad(end) * scale / base.size
    held = (end <= base.lower) & (slope > FLAT) | (end >= base.upper) & (slope < -FLAT)
    H = (f.hess(end) * np.outer(scale, scale) / base.size)[np.ix_(~held, ~held)]
    if not np.isfinite(H).all() or np.any(H.diagonal() <= FLAT):
        return False
    # H may be singular, as where two terms of a fit have merged and can trade their heights.
    H += FLAT * np.eye(len(H))
    if np.any(np.linalg.eigvalsh(H) <= 0):
        return False
    # The polish may have stalled on a slope, so a Newton step must promise next to nothing.
    return bool(slope[~held] @ np.linalg.solve(H, slope[~held]) <= 1e-10)


def case(seed: int) -> Case:
    """The case of this seed, which is the same at every call.

    Parameters
    ----------
    seed : int
        Not negative.

    Returns
    -------
    Case
        Most have at most 12 variables, 15% have about 15 to 40, and 1.5% have 280 to 330.
    """
    rng = np.random.default_rng([seed, 0])
    fewest, most = rng.choice(list(SIZES), p=list(SIZES.values()))
    names = [name for name, (_, _, largest) in FAMILIES.items() if largest >= most]
    weights = np.array([FAMILIES[name][1] for name in names])
    family = str(rng.choice(names, p=weights / weights.sum()))
    base = FAMILIES[family][0](rng, int(rng.integers(fewest, most + 1)))
    order = int(rng.choice([1, 1, 2] if most > 40 else [0, 0, 1, 1, 2]))
    # SciPy's dicts have no place for a Hessian.
    forms = ["objects", "nonlinear"] if order == 2 else ["dicts", "dicts", "objects", "nonlinear"]
    form = str(rng.choice(forms))
    disguise, disguises = disguised(base, rng)
    return Case(seed, family, order, form, disguises, base, disguise)
