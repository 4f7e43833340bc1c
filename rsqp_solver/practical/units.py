"""The change of units that makes a problem dimensionless. `scales.py` chooses it."""

import numpy as np

from rsqp.core.arrays import Array, Mask, Matrix
from rsqp.core.lazy import lazy
from rsqp_solver.linalg.arrays import scale_sides, without_columns

FAR_OUT = 4096  # times its scale: a variable this far from 0 is measured from where it began


class Units:
    """The scales of x, f and c in the user's units. The method sees each divided by its scale.

    Scales are powers of two, so converting loses no digit. Derivatives with respect to the `fixed`
    variables, which need not even be finite, become zero. `origin` is the dimensionless x of a
    variable that has an offset, and 0 for the others.
    """

    def __init__(self, x: Array, f: float, c: Array, fixed: Mask | None, start: Array) -> None:
        self.origin: Array = np.where(abs(start) > FAR_OUT * x, start / x, 0.0)
        self.x, self.f, self.c, self.fixed = x, f, c, fixed
        self.lam: Array = f / c
        self._of_gradient: Array = x / f

    # A dimensionless ∇L, or step in (x, λ), times these is the user's.
    grad_L = lazy(lambda u: np.concatenate((u.f / u.x, u.c)))
    step = lazy(lambda u: np.concatenate((u.x, u.lam)))
    # A slack has the scale of its constraint.
    x_and_slacks = lazy(lambda u: np.concatenate((u.x, u.c)))
    users_ones = lazy(lambda u: 1 / u.x_and_slacks)  # the user's 1, for each of those

    _of_jacobian = lazy(lambda u: u.x / u.c[:, None])
    _of_hessian = lazy(lambda u: u._of_gradient * u.x[:, None])

    def gradient(self, grad: Array) -> Array:
        if self.fixed is not None:
            grad = without_columns(grad, self.fixed)
        return self._of_gradient * grad

    def jacobian(self, G: Matrix) -> Matrix:
        if self.fixed is not None:
            G = without_columns(G, self.fixed)
        return (
            G * self._of_jacobian if type(G) is np.ndarray else scale_sides(1 / self.c, G, self.x)
        )

    def hessian(self, H: Matrix) -> Matrix:
        if self.fixed is not None:
            H = without_columns(without_columns(H, self.fixed).T, self.fixed)
        if type(H) is np.ndarray:
            return H * self._of_hessian
        return 1 / self.f * scale_sides(self.x, H, self.x)
