"""The one door to a user's functions: counted, shape-checked and safe from aliasing."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array, Matrix, is_operator, operator, to_dense
from rsqp.core.validate import finite_vector

_FLOAT = np.dtype(float)


def as_array(name: str, value: Any) -> Array:
    if value is None:
        raise ValueError(f"{name} returned None; is a return statement missing?")
    try:
        array = np.array(value)
        return array if array.dtype == np.float64 else array.astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        try:  # numbers held as objects, such as SymPy's or Fractions
            if np.asarray(value).dtype == object:
                return np.array(value, dtype=float)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"{name} must return real numbers, got {value!r}") from error


def as_scalar(name: str, value: Any) -> float:
    return float(value if isinstance(value, float) else as_vector(name, value, 1)[0])


def as_vector(name: str, value: Any, size: int | None = None) -> Array:
    """A copy of what function `name` returned, as a vector. A scalar, row or column will do."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (size,):
        return value.copy()
    vector = as_array(name, value)
    if vector.ndim != 1 and sum(side != 1 for side in vector.shape) <= 1:
        vector = vector.ravel()
    if vector.ndim != 1 or (size is not None and len(vector) != size):
        wanted = "a vector" if size is None else "a scalar" if size == 1 else f"shape ({size},)"
        raise ValueError(f"{name} must return {wanted}, got shape {np.shape(value)}")
    return vector


def as_matrix(name: str, value: Any, shape: tuple[int, int]) -> Matrix:
    """A copy of what function `name` returned: an ndarray, a CSR array or an operator."""
    if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == shape:
        return value.copy()
    matrix: Matrix
    if not (is_operator(value) or sp.issparse(value)):
        matrix = as_array(name, value)
        if matrix.ndim < 2 and min(shape) <= 1 and matrix.size == shape[0] * shape[1]:
            matrix = matrix.reshape(shape)
    elif is_operator(value):

        def transposed(w: Array) -> Array:
            try:
                return as_vector(name, value.rmatvec(w.copy()))
            except NotImplementedError as error:
                raise ValueError(f"the LinearOperator from {name} needs an rmatvec") from error

        matrix = operator(value.shape, lambda v: as_vector(name, value @ v.copy()), transposed)
    else:
        rows = value.reshape(1, -1) if value.ndim == 1 else value
        matrix = sp.csr_array(rows, dtype=float, copy=True)
        matrix.sum_duplicates()
    if matrix.shape != shape:
        raise ValueError(f"{name} must return shape {shape}, got shape {matrix.shape}")
    return matrix


def as_sketch(value: Any, size: int) -> Array:
    """A copy of a sketch that a user's function drew, as a dense matrix with `size` rows."""
    S = np.array(value.toarray() if sp.issparse(value) else value, dtype=float)
    if S.ndim not in (1, 2) or len(S) != size or not S.size or not np.isfinite(S).all():
        raise ValueError(f"a sketch must be finite and of shape ({size}, d), got {S.shape}")
    return S.reshape(size, -1)


class Calls:
    """A problem's five functions for one run. Each gets a copy of x, and its result is copied."""

    dense = True  # whether sparse matrices and operators are converted
    m: int | None = None  # known from the first call of c
    nfev = njev = nhev = constr_nfev = constr_njev = 0
    outer_flops = 0.0  # spent at this run's points, since the driver last took them

    def __init__(self, problem: Any) -> None:
        self.problem, self.name = problem, problem.name
        self.x0, self.lam0, self.n = problem.x0, problem._lam0, problem.n
        self.bounds, self.ranges = problem.bounds, problem.ranges

    def f(self, x: Array) -> float:
        self.nfev += 1
        return as_scalar("f", self.problem.f(x.copy()))

    def grad(self, x: Array) -> Array:
        self.njev += 1
        return as_vector("grad", self.problem.grad(x.copy()), self.n)

    def c(self, x: Array) -> Array:
        self.constr_nfev += 1
        value = as_vector("c", self.problem.c(x.copy()), self.m)
        self.m = len(value)
        return value

    def jac(self, x: Array) -> Matrix:
        self.constr_njev += 1
        m = self.problem.m if self.m is None else self.m
        return self.converted(as_matrix("jac", self.problem.jac(x.copy()), (m, self.n)))

    def hess(self, x: Array, lam: Array) -> Matrix:
        self.nhev += 1
        value = self.problem.hess(x.copy(), lam.copy())
        return self.converted(as_matrix("hess", value, (self.n, self.n)))

    def row_name(self, row: int) -> str:
        """What a message calls one entry of c."""
        return f"c[{row}]"

    def converted(self, A: Matrix) -> Matrix:
        return to_dense(A) if self.dense else A

    def counts(self) -> dict[str, int]:
        names = ("nfev", "njev", "nhev", "constr_nfev", "constr_njev")
        return {name: getattr(self, name) for name in names}


def opened(problem: Any, x: Any, lam: Any) -> tuple[Calls, Array, Array]:
    """The door to a Problem, and checked copies of x and lam, which default to its start."""
    if not hasattr(problem, "lam0"):
        raise TypeError(f"problem must be an rsqp.Problem, got {problem!r}")
    x = finite_vector("x", problem.x0 if x is None else x)
    lam = finite_vector("lam", problem.lam0 if lam is None else lam)
    for name, vector, size in (("x", x, problem.n), ("lam", lam, problem.m)):
        if len(vector) != size:
            raise ValueError(f"{name} must have {size} entries, got {len(vector)}")
    return Calls(problem), x, lam
