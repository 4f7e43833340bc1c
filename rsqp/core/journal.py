"""The book-keeping of a run: its checked start, its history and its result."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from rsqp.core import flops
from rsqp.core.arrays import Array, is_finite, largest
from rsqp.core.result import KEEP_ITERATES, History, Result
from rsqp.core.status import MESSAGES, Status, Stop


def refuse_limits(calls: Any, who: str) -> None:
    kind = "bounds" if calls.bounds is not None else calls.ranges and "inequalities or ranges"
    if kind:
        raise ValueError(
            f"{who} is for equality constraints c(x) = 0 only, and this problem has {kind}. "
            "Use rsqp.solve with method='practical', or rsqp.minimize with its default method."
        )


def require_finite_derivatives(point: Any) -> None:
    for name, value in (("gradient grad", point.grad), ("constraint Jacobian jac", point.G)):
        if not is_finite(value):
            raise ValueError(f"the {name} is not finite at x0")


def violation(point: Any) -> Array:
    """The amounts by which c is outside its limits."""
    ranges = point.calls.ranges
    return abs(point.c if ranges is None else point.c - point.c.clip(*ranges))


def result_fields(point: Any, tol: float) -> dict[str, Any]:
    """What results and callbacks say of a point. Its arrays are copies."""
    if hasattr(point, "result_fields"):
        return point.result_fields(tol)
    n = len(point.x)
    return {
        "x": point.x.copy(),
        "fun": point.f,
        "lam": point.lam.copy(),
        "lam_bounds": np.zeros(n),
        "active": ~np.zeros(len(point.lam), bool),
        "active_bounds": np.zeros(n, bool),
        "jac": point.grad.copy(),
        "kkt": point.kkt,
        "optimality": largest(point.grad_x),
        "constr_violation": largest(violation(point)),
    }


def most_violated(point: Any) -> str:
    excess = violation(point)
    rows = [i for i in np.argsort(-excess, kind="stable")[:3] if excess[i] > excess.max() / 100]
    named = ", ".join(f"{point.calls.row_name(int(i))} by {excess[i]:.3g}" for i in rows)
    return f" Most violated: {named}." if rows else ""


def bad_hessian(point: Any, name: str = "the Hessian hess") -> Exception:
    """Bad input at the start; a status anywhere else."""
    if np.array_equal(point.x, point.calls.x0):
        return ValueError(f"{name} is not finite at x0")
    return Stop(Status.NOT_FINITE)


def finite_hessian(point: Any, B: Any = None) -> Array:
    """The Lagrangian's Hessian at a point, or `B(x, lam)`, provided that it is finite."""
    H = point.H if B is None else np.asarray(B(point.x, point.lam), dtype=float)
    if not is_finite(H):
        raise bad_hessian(point) if B is None else bad_hessian(point, "B")
    return H


class Journal:
    """The iterates so far. `point` is always the last complete one, whenever Ctrl-C comes."""

    def __init__(self) -> None:
        self._iterates: list[dict[str, Any]] = []
        self._steps: list[dict[str, Any]] = []
        self._last: tuple[Any, int] = None, 0

    @property
    def point(self) -> Any:
        return self._last[0]

    def begin(self, point: Any) -> Any:
        """Check the values at a start, and give it its multipliers.

        Until `revise` is called the journal has no derivatives, which may take many calls.
        """
        calls, m = point.calls, len(point.c)
        point.lam = np.zeros(m) if calls.lam0 is None else calls.lam0.copy()
        if len(point.lam) != m:
            raise ValueError(f"lam0 has {len(point.lam)} entries, but c returns {m}")
        if not math.isfinite(point.f):
            raise ValueError(f"the objective f (fun) is not finite at x0: it returned {point.f}")
        if not math.isfinite(point.c.dot(point.c)) and not is_finite(point.c):
            raise ValueError("the constraint function c is not finite at x0")
        # Beside a dense method's matrices the iterates are small, and `verify` needs them.
        self._keep = calls.dense or calls.n + m <= KEEP_ITERATES
        unknown = np.full(calls.n, np.nan)
        values = {"calls": calls, "x": point.x, "lam": point.lam, "f": point.f, "c": point.c}
        self.revise(SimpleNamespace(**values, grad=unknown, grad_x=unknown, kkt=math.nan))
        return point

    def revise(self, point: Any) -> None:
        """Put this point in the place of the last iterate."""
        nit = self._last[1]
        self._iterates[nit:] = [self._describe(point)]
        self._last = point, nit

    def _describe(self, point: Any) -> dict[str, Any]:
        if self._keep:
            return {"kkt": point.kkt, "fun": point.f, "x": point.x, "lam": point.lam}
        return {"kkt": point.kkt, "fun": point.f}

    def add(self, point: Any, step: dict[str, Any]) -> None:
        self._iterates.append(self._describe(point))
        if not self._keep:
            step.pop("step", None)
        self._steps.append(step)
        self._last = point, len(self._steps)

    def result(self, status: Status, run: Any) -> Result:
        point, nit = self._last
        steps = self._steps[:nit]
        return Result(
            result_fields(point, run.tol),
            tol=run.tol,
            success=status is Status.CONVERGED,
            status=status,
            message=MESSAGES[status]
            + (most_violated(point) if status is Status.INFEASIBLE else "")
            + getattr(run.inner, "advice", ""),
            nit=nit,
            inner_steps=run.inner_steps,
            method=run.method.name,
            inner=getattr(run.inner, "name", type(run.inner).__name__),
            name=point.calls.name,
            history=History(self._iterates[: nit + 1], steps, run.method.columns),
            **flops.totals(steps, run.costs),
            **point.calls.counts(),
        )
