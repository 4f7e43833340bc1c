"""`minimize`: SciPy's interface to the practical method."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from rsqp.core.driver import Run
from rsqp.core.result import Result
from rsqp.core.status import Status, Stop
from rsqp.core.validate import finite_vector, starting_point, whole
from rsqp.frontend._methods import make_run
from rsqp.kkt import Point
from rsqp_solver.frontend import pool, scipy_compatibility, stopping
from rsqp_solver.inputs.bounds import scipy_bounds
from rsqp_solver.inputs.scipy_calls import SciPyCalls
from rsqp_solver.inputs.terms import Objective, constraints_from
from rsqp_solver.practical.method import PRACTICAL

DEFAULT_TOL = 1e-8


def _driven(calls: SciPyCalls, run: Run) -> Result:
    if calls.estimates and run.method is not PRACTICAL:  # it takes derivatives at their word
        calls.estimates.be_precise()
        calls.estimates.hessian.measure_always()
    result = run.method.drive(Point(calls, calls.x0.copy()), run)
    if calls.estimates or not result["success"] or calls.has_coarse_type:
        _allow_for_estimates(result, calls, run)
    return result


def _allow_for_estimates(result: Result, calls: SciPyCalls, run: Run) -> None:
    from rsqp_solver.frontend import explanation  # exact derivatives seldom need it

    try:
        with np.errstate(all="ignore"):
            if run.method is not PRACTICAL:
                explanation.allow_for_errors(result, calls.estimate(), "tol" in run.defaults)
            explanation.explain(result, calls.estimate())
    except Stop as stop:  # the time is up, and an unchecked residual is no success
        explanation.end_with(result, stop.status)
    except KeyboardInterrupt as stop:
        run.interruption = stop
        explanation.end_with(result, Status.INTERRUPTED)
    if calls.bounds is not None and not all(term.jac for term in calls.terms):
        fixed = np.equal(*calls.bounds)  # no difference fits between these bounds
        result.lam_bounds[fixed] = np.nan
        result.jac[fixed & (calls.objective.jac is None)] = np.nan
    result.update(calls.counts())


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: str | None = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **more_options: Any,
) -> Result:
    """Minimise `fun` under constraints and bounds, with scipy.optimize.minimize's arguments.

    It also works as `scipy.optimize.minimize(..., method=rsqp.minimize)`. Any derivative may be
    left out. Missing first derivatives are differenced and missing second ones updated, with as
    few calls as will do, and never outside the bounds.

    Parameters
    ----------
    fun : callable
        The objective, `fun(x, *args)`. It may return NaN outside its domain.
    x0 : array_like
        The start. It is moved inside the bounds.
    args : tuple
        Further arguments of `fun`, `jac`, `hess` and `hessp`.
    method : str or callable, optional
        "practical" by default; otherwise as in `rsqp.solve`, for equality constraints only.
    jac : callable or bool, optional
        The gradient, `jac(x, *args)`; or True if `fun` returns `(f, gradient)`. "2-point",
        "3-point" and "cs" mean the same as None: differences of our choice.
    hess : callable or HessianUpdateStrategy, optional
        The objective's Hessian, dense, sparse or a LinearOperator. `BFGS()` or `SR1()` takes the
        place of our own update; it is dense.
    hessp : callable, optional
        The Hessian's products, `hessp(x, v, *args)`, if there is no `hess`.
    bounds : Bounds or sequence of (low, high), optional
        None is no bound, and equal bounds fix a variable.
    constraints : dict, LinearConstraint, NonlinearConstraint, or a sequence of them
        A dict has "type" ("eq" for `fun(x) = 0`, "ineq" for `fun(x) >= 0`) and "fun", and may
        have "jac", "args", "name" and "hess", which is `hess(x, v)` for the Hessian of vᵀfun.
        `keep_feasible=True` on an inequality is refused.
    tol : float, optional
        On the KKT residual, the estimated error of differences and noise included. A given one
        is never loosened. The default is 1e-8. It rises where round-off, noise or differences
        allow no better in the problem's units, and the result's `tol` is the value used. Either
        way the residual must also be small beside the sizes of x, f and c.
    callback : callable, optional
        Called after each iteration, as `callback(x)`, `callback(intermediate_result)` or
        `callback(x, state)`. It ends the run by raising StopIteration or, in the last form, by
        returning True.
    options : dict, optional
        `maxiter` (1000); `maxfev`, a cap on the calls of `fun`; `x_scale`, the sizes of the
        variables, which are otherwise found; `lam0`, the first multipliers; `workers`, a map, an
        executor or a number of processes for the differences of `fun`; `inner`, `rng`, `max_inner`
        and `max_time` as in `rsqp.solve`; and SciPy's `disp`, `verbose`, `iprint`, `gtol` (for
        `tol`), `eps` and `finite_diff_rel_step` (the steps of the forward differences). SciPy's
        other options, such as `ftol` and `xtol`, draw a warning. They may all be keywords too.

    Returns
    -------
    Result
        An OptimizeResult with the fields of `rsqp.solve`'s. `lam` has a multiplier for each row
        of the constraints, in their order, with ∇f + Gᵀlam + lam_bounds = 0. It also has
        trust-constr's `v`, SLSQP's `multipliers`, and `maxcv`. If a run stalls, `message` names
        the cause: a wrong derivative, a kink, noise, or a tolerance beyond differences.

    Raises
    ------
    ValueError, TypeError
        For bad input. An exception from one of your functions passes through, with three
        exceptions: a domain error at a start on a bound, any error at a far probe, and the refusal
        of a point of a difference by `math.log` or its like.
    KeyboardInterrupt
        If Ctrl-C is meant for a loop of solves: under another solver, or pressed twice. A lone
        solve returns its last iterate, with the status INTERRUPTED.
    """
    settings = {**options, **more_options} if options else more_options
    tol, gtol = settings.pop("tol", tol), settings.pop("gtol", None)
    tol = tol if gtol is None else gtol
    max_iter, maxfev = settings.pop("maxiter", None), settings.pop("maxfev", None)
    maxfev = math.inf if maxfev in (None, math.inf) else whole("maxfev", maxfev, 0)
    x0, lam0 = starting_point(x0), settings.pop("lam0", None)
    calls = SciPyCalls(
        Objective(fun, args, jac, hess, hessp, len(x0)),
        constraints_from(constraints, len(x0)),
        x0,
        scipy_bounds(bounds, len(x0)),
        None if lam0 is None else finite_vector("lam0", lam0),
        hess if isinstance(hess, HessianUpdateStrategy) else None,
    )
    verbosity, has_bounds = 0.0, bounds is not None
    if settings:
        scipy_compatibility.take_differencing(settings, calls.terms)
        scipy_compatibility.drop_ignored(settings, PRACTICAL if method is None else method)
        verbosity = scipy_compatibility.take_verbosity(settings)
    if callback is not None or verbosity >= 2:
        callback = scipy_compatibility.watcher(callback, verbosity, calls, has_bounds)
    run = make_run(
        PRACTICAL if method is None else method,
        settings.pop("inner", "auto"),
        {"tol": DEFAULT_TOL if tol is None else tol, **settings},
        1000 if max_iter is None else whole("maxiter", max_iter, 0),
        callback,
        also=scipy_compatibility.HONOURED,
    )
    run.defaults = [name for name, value in (("tol", tol), ("maxiter", max_iter)) if value is None]
    if min(run.max_time, maxfev) < math.inf:
        stopping.keep_limits(calls, run.deadline, maxfev)

    with pool.closing(calls.objective.workers):
        if stopping.may_be_second_ctrl_c():
            with stopping.watching_signals() as came:
                result, from_the_keyboard = _driven(calls, run), came()
        else:
            result, from_the_keyboard = _driven(calls, run), False
    if run.interruption and stopping.concerns_the_caller(fun, from_the_keyboard):
        raise run.interruption

    if result["success"] and tol is None and result["tol"] > DEFAULT_TOL:
        result.message += f" The default tolerance rose to {result.tol:.1e}, as these units need."
    elif result["status"] is Status.MAX_ITER and result["nfev"] >= maxfev:
        result.message = (
            "The limit maxfev on calls of fun was reached. Raise it, or restart from x."
        )
    scipy_compatibility.add_fields(result, calls.constraints, has_bounds)
    if verbosity >= 1:
        print(result)
    return result
