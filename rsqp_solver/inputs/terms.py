"""SciPy's many ways to describe an objective or a constraint, reduced to one."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy, LinearConstraint, NonlinearConstraint

from rsqp.core.arrays import Array, Matrix, operator
from rsqp.core.calls import as_matrix, as_scalar, as_vector
from rsqp.core.limits import Limits, limits
from rsqp.core.validate import positive_vector
from rsqp_solver.inputs.calls import as_hessian

_KEYS = {"type", "fun", "jac", "hess", "args", "name"}


def _called_with(function: Any, last: tuple[Any, ...], *first: Any) -> Any:
    return function(*first, *last)


def with_args(function: Any, args: Any) -> Any:
    """It can be pickled if its parts can, as a pool of processes needs."""
    args = args if isinstance(args, tuple) else (args,)
    return partial(_called_with, function, args) if args and function else function


def given(name: str, derivative: Any) -> Any:
    """The user's function, or None if the derivative is left to us."""
    if callable(derivative):
        return derivative
    if isinstance(derivative, str):
        if derivative in ("2-point", "3-point", "cs"):
            return None
    elif derivative is None or derivative is False or isinstance(derivative, HessianUpdateStrategy):
        return None
    raise ValueError(f"{name} must be a function, None or '3-point', got {derivative!r}")


def step_rule(name: str, value: Any, n: int, relative: bool = True) -> Callable[[Array], Array]:
    """A user's difference steps, as a function of x."""
    steps = positive_vector(name, value, n)
    # A step under the spacing of floats would not move x.
    return lambda x: np.maximum(steps * np.maximum(1, abs(x) * relative), 4 * np.spacing(abs(x)))


def _spread(args: Any, function: Any) -> Any:
    """A constraint's "args" as SLSQP unpacks them, unless `function` can only take them whole."""
    if isinstance(args, tuple | list):
        return tuple(args)
    try:
        inspect.signature(function).bind(None, *args)
    except (TypeError, ValueError):
        return (args,)
    return tuple(args)


def _is_comparison(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_is_comparison, value))
    return isinstance(value, bool) or getattr(value, "dtype", None) == np.bool_


class Remembered:
    """A function of x that keeps its latest results, so that a repeated point costs nothing.

    It keeps four, or more if they and their points come to no more than `numbers`.
    """

    def __init__(self, function: Callable[[Array], Any], numbers: int = 0) -> None:
        self.function, self.numbers = function, numbers
        self.known: dict[bytes, Any] = {}

    def __call__(self, x: Array) -> Any:
        if (result := self.known.pop(key := x.tobytes(), None)) is None:
            self.keep(x, result := self.function(x))
        else:
            self.known[key] = result  # now it is the latest
        return result

    def __contains__(self, x: Array) -> bool:
        return x.tobytes() in self.known

    def keep(self, x: Array, result: Any) -> None:
        known = self.known
        if len(known) >= 4 and len(known) * (len(x) + getattr(result, "size", 0)) >= self.numbers:
            del known[next(iter(known))]
        known[x.tobytes()] = result

    def replace(self, x: Array, result: Any) -> None:
        """Forget everything for this."""
        self.known = {x.tobytes(): result}


class Term:
    """One of the user's functions, with `size` values. `jac` and `hess` are None if missing."""

    name: str
    n: int
    size = -1  # until the first call
    fun: Any
    jac: Any = None
    hess: Any = None
    linear = False  # declared so, and then it needs no `hess`
    range: Limits | None = None  # the limits on its values, if any is an inequality
    before: Callable[[], None] | None = None  # runs before each call but the first
    coarse = False  # it has returned float32 or less
    has_rounded_jac = False  # as last measured, which a later attempt could not tell at a jac of 0
    offset: Any = 0.0  # subtracted from each value
    steps: Callable[[Array], Array] | None = None  # the user's, for the first differences
    workers: Any = None  # a function like `map`, for the points of a difference
    values = jacobians = 0  # calls of the user's functions
    most_values: float = np.inf  # the limit on `values` that `before` keeps

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def jacobian(self, x: Array) -> Matrix:
        raise NotImplementedError

    def hessian(self, x: Array, weights: Array) -> Matrix:
        raise NotImplementedError

    def values_by_workers(self, fun: Callable[[Array], Any], points: list[Array]) -> list[Array]:
        """`value` at many points, where `fun` stands for the user's function.

        A batch is cut at `most_values`, and `before` then ends the run.
        """
        found: list[Array] = []
        while rest := points[len(found) :]:
            if self.before:
                self.before()
            room = int(min(len(rest), self.most_values - self.values))
            batch = [x.copy() for x in rest[:room]]
            for _, value in zip(batch, self.workers(fun, batch), strict=True):
                self.values += 1
                found.append(as_vector(self.name, value, self.size) - self.offset)
        return found

    def _note_type(self, value: Any) -> None:
        self.coarse |= getattr(value, "dtype", None) in (np.float32, np.float16)


class Objective(Term):
    """`fun`, with `jac`, and with `hess` or `hessp`."""

    name, size = "fun", 1
    pair: Remembered | None = None  # if fun returns (f, gradient)

    def __init__(self, fun: Any, args: Any, jac: Any, hess: Any, hessp: Any, n: int) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, got {fun!r}")
        if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
            fun, jac = fun.fun, True  # SciPy's wrapper for jac=True would hide the real calls
        self.n, self.fun = n, with_args(fun, args)
        if jac is True:
            self.jac = self.pair = Remembered(self._pair, 2**16)
        else:
            self.jac = with_args(given("jac", jac), args)
        self.hess = with_args(given("hess", hess), args)
        self.by_products = self.hess is None
        if self.by_products:
            self.hess = with_args(given("hessp", hessp), args)

    def _pair(self, x: Array) -> tuple[float, Array]:
        if self.before and self.values:
            self.before()
        self.values += 1
        value = self.fun(x.copy())
        if not (isinstance(value, tuple | list) and len(value) == 2):
            raise ValueError(f"with jac=True, fun must return (f, gradient), got {value!r}")
        self._note_type(value[1])
        return as_scalar("fun", value[0]), as_vector("fun's gradient (jac)", value[1], self.n)

    def scalar(self, x: Array) -> float:
        if self.pair:
            return self.pair(x)[0]
        if self.before and self.values:
            self.before()
        self.values += 1
        value = self.fun(x.copy())
        if self.values == 1:
            self._note_type(value)
        return as_scalar("fun", value)

    def gradient(self, x: Array) -> Array:
        if self.before and self.jacobians:
            self.before()
        self.jacobians += 1
        if self.pair:
            return self.pair(x)[1]
        value = self.jac(x.copy())
        if self.jacobians == 1:
            self._note_type(value)
        return as_vector("jac", value, self.n)

    def value(self, x: Array) -> Array:
        return np.array([self.scalar(x)])

    def jacobian(self, x: Array) -> Array:
        return self.gradient(x)[None]

    def hessian(self, x: Array, weights: Any = None) -> Matrix:
        if not self.by_products:
            return as_hessian("hess", self.hess(x.copy()), self.n)
        shape = self.n, self.n
        return operator(shape, lambda v: as_vector("hessp", self.hess(x.copy(), v.copy()), self.n))


class Constraint(Term):
    """lower <= fun(x) <= upper. For equalities, `value` is their residual and `range` is None."""

    _target: Array | None = None

    def __init__(self, spec: Any, name: str, n: int) -> None:
        self.name, self.n, self.linear = name, n, isinstance(spec, LinearConstraint)
        if isinstance(spec, dict):
            self._from_dict(spec)
        elif isinstance(spec, NonlinearConstraint):
            self.fun, self.jac = spec.fun, given(f"{name}.jac", spec.jac)
            self.hess = given(f"{name}.hess", spec.hess)
            if spec.finite_diff_rel_step is not None:
                self.steps = step_rule(f"{name}.finite_diff_rel_step", spec.finite_diff_rel_step, n)
        elif self.linear:
            A = as_matrix(f"{name}.A", spec.A, spec.A.shape)
            if A.shape[1] != n:
                raise ValueError(f"{name}.A has {A.shape[1]} columns, but x0 has {n} entries")
            self.fun, self.jac = A.dot, lambda x: A
        else:
            raise TypeError(
                f"{name} must be a dict, LinearConstraint or NonlinearConstraint, got {spec!r}"
            )
        if not callable(self.fun):
            raise ValueError(f"{self.name} needs a callable 'fun', got {self.fun!r}")
        if not isinstance(spec, dict):
            self._read_limits(spec.lb, spec.ub, spec.keep_feasible)

    def _from_dict(self, spec: dict[str, Any]) -> None:
        if "name" in spec:
            self.name = f"{self.name} ({spec['name']})"
        if strangers := spec.keys() - _KEYS:
            raise ValueError(f"{self.name} has unknown keys: {', '.join(map(str, strangers))}")
        kind = str(spec.get("type")).lower()
        if kind == "ineq":
            self.range = np.zeros(1), np.full(1, np.inf)
        elif kind != "eq":
            raise ValueError(f"{self.name} needs 'type': 'eq' or 'ineq', got {spec.get('type')!r}")
        args = _spread(spec.get("args", ()), spec.get("fun"))
        self.fun = with_args(spec.get("fun"), args)
        self.jac = with_args(given(f"{self.name}['jac']", spec.get("jac")), args)
        self.hess = with_args(given(f"{self.name}['hess']", spec.get("hess")), args)

    def _read_limits(self, lb: Any, ub: Any, keep_feasible: Any) -> None:
        if (
            isinstance(lb, int | float)
            and isinstance(ub, int | float)
            and -np.inf < lb == ub < np.inf
        ):
            self._target = np.array([lb], dtype=float) if lb else None
            return
        lower, upper = limits(f"limits of {self.name}", lb, ub, max(np.size(lb), np.size(ub)))
        if not (unequal := lower != upper).any():
            self._target = lower
        elif np.any(unequal & np.ravel(keep_feasible).astype(bool)):
            raise ValueError(
                f"{self.name} has keep_feasible=True, which only bounds honour: other inequalities "
                "may be violated on the way. Drop it, or make the limit a bound on a variable."
            )
        else:
            self.range = lower, upper

    def value(self, x: Array) -> Array:
        if self.before and self.values:
            self.before()
        self.values += 1
        returned = self.fun(x.copy())
        if self.size < 0:
            self._learn_size(returned, len(as_vector(self.name, returned)))
        value = as_vector(self.name, returned, self.size)
        return value if self._target is None else value - self._target

    def _learn_size(self, returned: Any, size: int) -> None:
        if _is_comparison(returned):
            raise ValueError(
                f"{self.name} returned True or False. Return the difference of the two sides: "
                "a - b for a == b, and for a >= b in an 'ineq' constraint."
            )
        side = self._target if self.range is None else self.range[0]
        if side is not None and len(side) not in (1, size):
            raise ValueError(f"{self.name} has {size} values, but {len(side)} in lb")
        if self.range is not None:
            self.range = np.resize(self.range[0], size), np.resize(self.range[1], size)
        self.size, self.offset = size, 0.0 if self._target is None else self._target
        self._note_type(returned)

    def jacobian(self, x: Array) -> Matrix:
        if self.before and self.jacobians:
            self.before()
        self.jacobians += 1
        return as_matrix(f"the jac of {self.name}", self.jac(x.copy()), (self.size, self.n))

    def hessian(self, x: Array, weights: Array) -> Matrix:
        value = self.hess(x.copy(), weights.copy())
        return as_hessian(f"the hess of {self.name}", value, self.n)


def shares(lam: Array, constraints: Sequence[Term]) -> list[Array]:
    """A vector with an entry for each row, cut into one for each constraint."""
    if len(constraints) == 1:
        return [lam]
    end = 0
    return [lam[end : (end := end + c.size)] for c in constraints]


def constraints_from(specs: Any, n: int) -> list[Constraint]:
    if specs is None:
        return []
    if isinstance(specs, dict) or not np.iterable(specs):
        return [Constraint(specs, "the constraint", n)]
    return [Constraint(spec, f"constraints[{i}]", n) for i, spec in enumerate(specs)]
