"""The book-keeping of a run: its checked start, its history and its result."""

import math
from typing import Any

import numpy as np

from rsqp.linalg.arrays import Array, is_finite, largest, require_dense_size
from rsqp.running.result import KEEP_ITERATES, History, Result
from rsqp.running.status import MESSAGES, Status, Stop

_SPARSE_METHOD = "method='practical' with sparse or matrix-free derivatives"


def refuse_limits(calls: Any, who: str) -> None:
    kind = "bounds" if calls.bounds is not None else calls.ranges and "inequalities or ranges"
    if kind:
        raise ValueError(
            f"{who} is for equality constraints c(x) = 0 only, and this problem has {kind}. "
            "Use rsqp.solve with method='practical', or rsqp.minimize with its default method."
        )


def first_multipliers(calls: Any, m: int) -> Array:
    lam: Array = np.zeros(m) if calls.lam0 is None else calls.lam0.copy()
    if len(lam) != m:
        raise ValueError(f"lam0 has {len(lam)} entries, but c returns {m}")
    return lam


def checked_start(point: Any, method: Any) -> Any:
    """The first point with its multipliers, provided that the method can start from it."""
    calls = point.calls
    calls.dense = method.dense
    if method.enter:
        point = method.enter(point)
    else:
        refuse_limits(calls, method.name)
    m = len(point.c)
    if method.dense:
        require_dense_size(calls.n + m, method.name, _SPARSE_METHOD)
    point.lam = first_multipliers(calls, m)
    if not math.isfinite(point.f):
        raise ValueError(f"the objective f (fun) is not finite at x0: it returned {point.f}")
    # BLAS skips the product of one row with λ = 0, and so hides a NaN in it.
    if not math.isfinite(point.kkt) or (m == 1 and not is_finite(point.G)):
        for name, value in (
            ("the constraint function c", point.c),
            ("the gradient grad", point.grad),
            ("the constraint Jacobian jac", point.G),
        ):
            if not is_finite(value):
                raise ValueError(f"{name} is not finite at x0")
    return point


def findings(point: Any, tol: float) -> dict[str, Any]:
    """What results and callbacks say of a point. Its arrays are copies."""
    common = {"x": point.x.copy(), "fun": point.f}
    if hasattr(point, "findings"):  # it has bounds or inequalities
        return {**common, **point.findings(tol)}
    n = len(point.x)
    return {
        **common,
        "lam": point.lam.copy(),
        "lam_bounds": np.zeros(n),
        "active": ~np.zeros(len(point.lam), bool),
        "active_bounds": np.zeros(n, bool),
        "jac": point.grad.copy(),
        "kkt": point.kkt,
        "optimality": largest(point.grad_x),
        "constr_violation": largest(point.c),
    }


def most_violated(point: Any) -> str:
    excess = abs(getattr(point, "violation", point.c))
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

    def __init__(self, point: Any) -> None:
        # Beside a dense method's matrices the iterates are small, and `verify` needs them.
        self._keep = point.calls.dense or len(point.x) + len(point.lam) <= KEEP_ITERATES
        self._iterates: list[dict[str, Any]] = [self._describe(point)]
        self._steps: list[dict[str, Any]] = []
        self._last = point, 0

    @property
    def point(self) -> Any:
        return self._last[0]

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
        if point.kkt <= run.tol and status not in (Status.INTERRUPTED, Status.CALLBACK_STOPPED):
            status = Status.CONVERGED  # whatever ended an attempt to do better still
        advice = getattr(getattr(run.inner, "_direct", run.inner), "advice", "")  # Direct's
        return Result(
            findings(point, run.tol),
            tol=run.tol,
            success=status is Status.CONVERGED,
            status=status,
            message=MESSAGES[status]
            + (most_violated(point) if status is Status.INFEASIBLE else "")
            + advice,
            nit=nit,
            inner_steps=run.inner_steps,
            method=run.method.name,
            inner=getattr(run.inner, "name", type(run.inner).__name__),
            name=point.calls.name,
            history=History(self._iterates[: nit + 1], self._steps[:nit], run.method.columns),
            **point.calls.counts(),
        )
