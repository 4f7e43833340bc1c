"""From `method=` and its options to a checked Run."""

import functools
import inspect
import math
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rsqp.core import hooks
from rsqp.core.driver import Method, Run
from rsqp.core.validate import in_range, seed_or_generator, unknown, whole
from rsqp.frontend._names import make_inner
from rsqp.kkt import Point

_STEP = ("residual", "slope", "shift")
_ADAPTIVE = ("eta1", "eta2", "delta", "updates", "threshold", *_STEP)
_DENSE = {  # each one's generator function, and its keys in the history
    "algorithm1": ("rsqp.sqp:algorithm1", _ADAPTIVE),
    "algorithm2": ("rsqp.l1:algorithm2", ("pi", *_STEP)),
    "algorithm3": ("rsqp.l1:algorithm3", ("pi", "kappa", *_STEP)),
    "forcing": ("rsqp.forcing:forcing", (*_ADAPTIVE, "first_kkt")),
}
METHODS = (*_DENSE, "practical")

_POSITIVE, _FRACTION = (0, math.inf), (0, 1)
_SHARED = {"xi_B": (0, 1, "(]"), "min_curvature": _POSITIVE, "rho": _FRACTION, "nu": (1, math.inf)}
_L1 = _SHARED | {"pi": _POSITIVE, "eta": _FRACTION, "sigma": _FRACTION}
_SMOOTH = _SHARED | {"eta1": _POSITIVE, "eta2": _POSITIVE, "delta": _FRACTION, "beta": (0, 0.5)}
_RANGES: dict[str, dict[str, Any]] = {
    "algorithm1": _SMOOTH | {"theta": (0, math.inf, "[)")},
    "forcing": _SMOOTH,
    "algorithm2": _L1
    | dict.fromkeys(("kappa", "kappa2", "beta"), _POSITIVE)
    | dict.fromkeys(("kappa1", "epsilon", "tau"), _FRACTION),
    "algorithm3": _L1 | {"kappa": _FRACTION},
}
_RUN_OPTIONS = ("tol", "rng", "max_inner", "max_time")


def _own_method(function: Callable[..., Any]) -> Method:
    """A reader's generator function, with checks on what it yields."""
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    advice = f"the method {name} must yield each new Point, or a pair (Point, dict)"
    try:
        inspect.signature(function).bind_partial(None, None)
    except TypeError:
        raise TypeError(f"the method {name} must take the arguments (point, run)") from None

    @functools.wraps(function)
    def iterates(start: Point, run: Run, **options: Any) -> Iterator[Any]:
        if not isinstance(items := function(start, run, **options), Iterator):
            raise TypeError(f"{advice}; it returned {items!r}")
        for item in items:
            point, record = item if type(item) is tuple and len(item) == 2 else (item, {})
            if not (isinstance(point, Point) and isinstance(record, Mapping)):
                raise TypeError(f"{advice}; it yielded {item!r}")
            yield point, record

    return Method(name, iterates)


@functools.cache
def named_method(name: str) -> Method:
    """One of METHODS, which is imported when it is first named."""
    if name == "practical":
        return pkgutil.resolve_name("rsqp_solver.practical.method:PRACTICAL")
    home, columns = _DENSE[name]
    return Method(name, pkgutil.resolve_name(home), columns)


def find_method(method: Any) -> Method:
    """A method from its name or its generator function, or itself."""
    if isinstance(method, Method):
        return method
    if callable(method):
        name = getattr(method, "__name__", "")
        if name in _DENSE and named_method(name).iterates is method:
            return named_method(name)
        return _own_method(method)
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    return named_method(method)


@functools.lru_cache(32)
def options_of(method: Method) -> dict[str, inspect.Parameter]:
    """The parameters that follow (point, run)."""
    parameters = inspect.signature(method.iterates).parameters.values()
    return {p.name: p for i, p in enumerate(parameters) if i >= 2 or p.kind is p.VAR_KEYWORD}


def _checked(method: Method, name: str, value: Any, also: Sequence[str]) -> Any:
    known = options_of(method)
    if name not in known and not any(p.kind is p.VAR_KEYWORD for p in known.values()):
        raise unknown(f"option of {method.name}", name, [*also, *_RUN_OPTIONS, *known])
    if value is None and name in known and known[name].default is None:
        return None
    if name == "B":
        return hooks.matrix_rule(name, value)
    if name == "accuracy" or (name == "theta" and callable(value)):
        return hooks.number_rule(name, value)
    if name in _RANGES.get(method.name, ()) and named_method(method.name) is method:
        return in_range(name, value, *_RANGES[method.name][name])
    return value


def make_run(
    method: Any,
    inner: Any = None,
    options: Mapping[str, Any] | None = None,
    max_iter: int = 10_000,
    callback: Any = None,
    also: Sequence[str] = (),
) -> Run:
    """`also` lists the caller's own options, for the error that an unknown one gets."""
    method, own = find_method(method), dict(options or {})
    return Run(
        tol=in_range("tol", own.pop("tol", Run.tol), 0, brackets="[)"),
        seed=seed_or_generator(own.pop("rng", Run.seed)),
        max_inner=whole("max_inner", own.pop("max_inner", Run.max_inner), 1),
        max_time=in_range("max_time", own.pop("max_time", Run.max_time), 0, brackets="(]"),
        options={name: _checked(method, name, value, also) for name, value in own.items()},
        method=method,
        inner=make_inner(method.default_inner if inner is None else inner),
        max_iter=max_iter,
        callback=None if callback is None else hooks.function("callback", callback),
    )
