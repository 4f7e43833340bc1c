"""Constrained logistic regression (Appendix D.2)."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from rsqp.core.arrays import DENSE_LIMIT, Array, operator, scale_rows
from rsqp.core.memory import require_memory
from rsqp.core.problem import Problem
from rsqp.core.validate import seed_or_generator, whole
from rsqp.problems._datasets import load_dataset, spelled


class _Logistic:
    """The problem's functions, as methods so that they can be pickled."""

    def __init__(self, signed: Any, A: Array, b: Array) -> None:
        self.signed, self.transposed, self.A, self.b = signed, sp.csr_array(signed.T), A, b
        self.count, self.n = signed.shape

    def f(self, x: Array) -> float:
        return np.logaddexp(0, -(self.signed @ x)).mean()

    def grad(self, x: Array) -> Array:
        return -(self.transposed @ expit(-(self.signed @ x))) / self.count

    def c(self, x: Array) -> Array:
        return np.append(self.A @ x - self.b, x @ x - 1)

    def jac(self, x: Array) -> Array:
        return np.vstack((self.A, 2 * x))

    def hess(self, x: Array, lam: Array) -> Any:
        signed, transposed, n = self.signed, self.transposed, self.n
        margin, ridge = signed @ x, 2 * lam[-1]
        weights = expit(margin) * expit(-margin) / self.count
        if n + len(self.b) >= DENSE_LIMIT:
            return operator((n, n), lambda v: transposed @ (weights * (signed @ v)) + ridge * v)
        return (transposed @ scale_rows(weights, signed)).toarray() + ridge * np.eye(n)


def load_logistic(source: str | os.PathLike[str], rng: Any = 0, *, m: int = 10) -> Problem:
    """The mean logistic loss subject to Ax = b and ‖x‖² = 1, from x0 and lam0 all ones.

    source: one of PAPER_DATASETS or "breast_cancer" (which scikit-learn ships), in any letter
        case, or the path of a LIBSVM file.
    rng: a seed or a Generator, from which A and b are standard normal draws.
    m: the number of rows of A.
    """
    m, rng = whole("m", m, 0), np.random.default_rng(seed_or_generator(rng))
    X, y = load_dataset(source := spelled(source))
    n = X.shape[1]
    if m >= n:
        raise ValueError(
            f"the problem is infeasible: {m} linear constraints and the norm constraint are too "
            f"many for {n} features. Pass a smaller m."
        )
    require_memory(
        (5 * (m + 1) + 30) * n,  # copies of the dense Jacobian, and a solver's vectors
        f"{source}, whose largest index makes {n:,} variables,",
        "Number its features without gaps, or pass a smaller m.",
    )
    A, b = rng.standard_normal((m, n)), rng.standard_normal(m)
    if (shortest := np.linalg.norm(np.linalg.lstsq(A, b)[0])) >= 1:
        raise ValueError(
            f"the problem is infeasible: the shortest solution of Ax = b has norm {shortest:.2f}, "
            f"so none has norm 1. With {n} features, pass a smaller m than {m}, or another rng."
        )
    p = _Logistic(scale_rows(y, X), A, b)
    return Problem(p.f, p.grad, p.c, p.jac, p.hess, np.ones(n), np.ones(m + 1), Path(source).name)
