"""What code written for SciPy's solvers expects: their options, callbacks and result fields."""

import inspect
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from rsqp.core.arrays import Array
from rsqp.core.validate import in_range
from rsqp.frontend._methods import find_method, options_of
from rsqp_solver.frontend.pool import OwnPool
from rsqp_solver.inputs.scipy_calls import SciPyCalls
from rsqp_solver.inputs.terms import Constraint, Term, shares, step_rule

HONOURED = "maxiter maxfev disp lam0 gtol eps finite_diff_rel_step workers verbose iprint".split()
IGNORED = frozenset(  # those of SLSQP, trust-constr, BFGS, L-BFGS-B, TNC, COBYLA and the rest
    """ftol xtol barrier_tol sparse_jacobian initial_constr_penalty initial_tr_radius
    initial_barrier_parameter initial_barrier_tolerance factorization_method workers maxcor maxfun
    maxls norm return_all xrtol c1 c2 hess_inv0 rhobeg catol f_target feasibility_tol
    final_tr_radius xatol fatol initial_simplex direc mesg_num maxCGit stepmx minfev
    initial_trust_radius max_trust_radius subproblem_maxiter""".split()
)
# SciPy's too, but a method of the paper's or the user's may have an option of the same name.
SHARED = frozenset("accuracy adaptive eta inexact offset rescale scale".split())
_LIBRARIES = "rsqp.", "rsqp_solver.", "scipy."
Callback = Callable[[Any], None]


def _frames_to_user() -> int:
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    return level


def _warn(message: str) -> None:
    warnings.warn(message, OptimizeWarning, stacklevel=_frames_to_user())


def _untaken(method: Any) -> frozenset[str]:
    """The names in SHARED that are no options of this method."""
    known = options_of(find_method(method))
    takes_any = any(p.kind is p.VAR_KEYWORD for p in known.values())
    return frozenset() if takes_any else SHARED.difference(known)


def drop_ignored(settings: dict[str, Any], method: Any) -> None:
    """Remove SciPy's options that mean nothing to this method, and warn."""
    ignored = IGNORED if SHARED.isdisjoint(settings) else IGNORED | _untaken(method)
    if names := [
        name for name in list(settings) if name in ignored and settings.pop(name) is not None
    ]:
        _warn(
            f"rsqp ignores SciPy's {', '.join(names)}. It stops when the KKT residual meets `tol`, "
            "or at `maxiter` or `max_time`."
        )


def take_differencing(settings: dict[str, Any], terms: Sequence[Term]) -> None:
    """Give `workers` to the objective, and `eps` or `finite_diff_rel_step` to terms without steps.

    As in SciPy, the constraints stay in this process, so they need not pickle.
    """
    workers = settings.get("workers")  # what SciPy would refuse is left to be ignored
    if callable(mapper := getattr(workers, "map", workers)):
        terms[0].workers = mapper
        del settings["workers"]
    elif isinstance(workers, int | np.integer) and (workers >= 1 or workers == -1):
        terms[0].workers = None if workers == 1 else OwnPool(int(workers), _warn)
        del settings["workers"]
    for name, relative in (("finite_diff_rel_step", True), ("eps", False)):
        if (value := settings.pop(name, None)) is not None:
            rule = step_rule(name, value, terms[0].n, relative)
            for term in terms:
                term.steps = term.steps or rule


def take_verbosity(settings: dict[str, Any]) -> float:
    """0 for silence, 1 to print the result, 2 for each iteration too."""
    verbose, iprint = settings.pop("verbose", None) or 0, settings.pop("iprint", None)
    iprint = 1 if iprint is None else in_range("iprint", iprint, -np.inf)
    verbose = in_range("verbose", verbose + 0 if verbose is True else verbose, -np.inf)
    return max(verbose, iprint if settings.pop("disp", False) else 0)


def _adapted(callback: Any) -> Callback:
    if not callable(callback):
        raise TypeError(f"callback must be callable, got {callback!r}")
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # a built-in, such as list.append
        parameters = {}
    if set(parameters) == {"intermediate_result"}:
        return lambda state: callback(intermediate_result=state)
    positional = [p for p in parameters.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    # Any other default is a value that the callback carries along, as in `lambda x, log=log: ...`.
    if len(positional) < 2 or all(
        positional[1].default is not d for d in (inspect.Parameter.empty, None)
    ):
        return lambda state: callback(state.x)

    def with_state(state: Any) -> None:  # trust-constr's older style
        if callback(state.x, state):
            raise StopIteration

    return with_state


def watcher(callback: Any, verbosity: float, calls: SciPyCalls, has_bounds: bool) -> Callback:
    """What the driver calls after each iteration."""
    notify = None if callback is None else _adapted(callback)

    def watch(state: Any) -> None:
        add_fields(state, calls.constraints, has_bounds)
        state.update(calls.counts())
        if verbosity >= 2:
            if state.nit == 1:
                print(f"{'nit':>5} {'nfev':>7} {'fun':>16} {'violation':>10} {'kkt':>10}")
            numbers = f"{state.fun:16.8e} {state.constr_violation:10.2e} {state.kkt:10.2e}"
            print(f"{state.nit:5} {state.nfev:7} {numbers}")
        if notify:
            notify(state)

    return watch


def _as_slsqp(v: list[Array], constraints: Sequence[Constraint]) -> Array:
    """For L = f - mᵀc: equalities, then inequalities turned into c >= 0, lower limits first."""
    equalities, inequalities, of_mixed = [np.zeros(0)], list[Array](), list[Array]()
    for share, c in zip(v, constraints, strict=True):
        if c.range is None:
            equalities.append(-share)
            continue
        lower, upper = c.range
        equal = lower == upper
        equalities.append(-share[equal])
        sides = -share[~equal & (lower > -np.inf)], share[~equal & (upper < np.inf)]
        (of_mixed if equal.any() else inequalities).append(np.maximum(np.concatenate(sides), 0))
    return np.concatenate(equalities + inequalities + of_mixed)


def add_fields(result: Any, constraints: Sequence[Constraint], has_bounds: bool) -> None:
    """trust-constr's `v` and `niter`, SLSQP's `multipliers` and COBYLA's `maxcv`."""
    result["niter"] = result["nit"]
    lam = result["lam"]
    v = shares(lam.copy(), constraints)
    plain = len(v) == 1 and constraints[0].range is None
    result["multipliers"] = -lam if plain else _as_slsqp(v, constraints)
    result["v"] = [*v, result["lam_bounds"].copy()] if has_bounds else v
    result["maxcv"] = result["constr_violation"]
