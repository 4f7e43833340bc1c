"""What a result of `solve` remembers of its run, so that `verify` can check it afterwards."""

import copy
from typing import Any

import numpy as np

from rsqp.core.arrays import Array

KEEP_ENTRIES = 4_000_000  # of a reader's own matrices B, which is 32 MB; the oldest go first


class Origin:
    """The problem and settings of a run that is about to start.

    It pickles as None, since a problem's functions often cannot be pickled and a result must be.
    """

    def __init__(self, problem: Any, run: Any) -> None:
        self.problem, self.method, self.max_inner = problem, run.method, run.max_inner
        self.inner = run.inner if run.method.dense else None  # others may hold large factors
        self.options, self.seed = run.options, copy.deepcopy(run.seed)
        self._matrices: dict[bytes, Array] = {}
        self.accuracies: dict[int, float] = {}  # what the reader's rule returned, by iteration
        if run.options:  # a reader's function may have a memory, so cannot be asked again
            kept = {"B": self._matrix, "accuracy": self._accuracy}
            run.options = run.options | {k: v for k, v in kept.items() if run.options.get(k)}

    def _accuracy(self, state: Any) -> float:
        bound = self.options["accuracy"](state)
        self.accuracies[getattr(state, "nit", -1)] = bound
        return bound

    def _matrix(self, x: Array, lam: Array) -> Array:
        B = self.options["B"](x, lam)
        if len(self._matrices) * B.size > KEEP_ENTRIES:
            del self._matrices[next(iter(self._matrices))]
        self._matrices[np.r_[x, lam].tobytes()] = B.copy()
        return B

    def matrix_at(self, x: Array, lam: Array) -> Array | None:
        """What the reader's B returned at this point, if that is still known."""
        return self._matrices.get(np.r_[x, lam].tobytes())

    def mark(self, result: Any) -> Any:
        """The result, with this as an attribute that is not among its keys."""
        vars(result)["_origin"] = self
        return result

    def __reduce__(self) -> Any:
        return type(None), ()

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self
