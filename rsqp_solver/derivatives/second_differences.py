"""Second derivatives by differences: of a function's gradient if it has one, or of its values.

`weights` turns a function with several values into one: its share of the Lagrangian.
"""

import itertools

import numpy as np

from rsqp.core.arrays import Array, largest, length
from rsqp_solver.derivatives.differenced import Differenced
from rsqp_solver.derivatives.differences import CENTRAL, FORWARD, Function
from rsqp_solver.derivatives.sampled import Given

LONGER = 16  # times a central step: about the fourth root of round-off


def _steps(f: Given | Differenced, x: Array) -> Array:
    if isinstance(f, Differenced):
        return f.steps * f.domain.scale_at(x)
    return max(FORWARD, f.coarseness**0.5) * f.domain.scale_at(x)


def whole(f: Given | Differenced, x: Array, weights: Array) -> Array:
    """The Hessian as a matrix, from n gradients or from n²/2 values."""
    H = _from_values(f, x, weights) if isinstance(f, Differenced) else _from_slopes(f, x, weights)
    return np.where(np.isfinite(H), H, 0)


def _from_slopes(f: Given, x: Array, weights: Array) -> Array:
    gradient, at_x, steps = f.gradient(weights), f.jacobian(x).T @ weights, _steps(f, x)
    H, signed = np.zeros((len(x), len(x))), f.domain.inward(x, steps)

    scales = f.domain.scales
    slope = largest(at_x * scales)

    def column(j: int, *tries: float) -> Array:
        for t in tries:
            y = f.domain.nudged(x, j, t)
            if np.isfinite(found := (gradient(y) - at_x) / (y[j] - x[j]))[j]:
                break
        return found

    for j in f.domain.free:
        H[j] = column(j, signed[j], -signed[j])
        # Beside a singularity at 0, as of x log x, the step must be short compared with x.
        if 0 < abs(x[j]) < 100 * steps[j] and abs(H[j, j]) * steps[j] * scales[j] > 1e-4 * slope:
            closer = column(j, x[j] / 100, -x[j] / 100)
            if abs(closer[j]) > abs(H[j, j]):
                H[j], steps[j] = closer, abs(x[j]) / 100
    steps = steps / scales
    share = steps[:, None] / (steps[:, None] + steps)  # the longer step has less round-off
    return share * H + (share * H).T


def _from_values(f: Differenced, x: Array, weights: Array) -> Array:
    H, wanted = np.zeros((len(x), len(x))), _steps(f, x)
    steps, slopes = f.slopes(x, wanted)
    rises, at_x = weights @ slopes * steps, f.value(x)
    for j in f.domain.free:
        H[j, j] = weights @ f.line(x, j).stencil(wanted[j]).curvature
    for i, j in itertools.combinations(f.domain.free, 2):
        corner = f.probe(f.domain.nudged(f.domain.nudged(x, i, steps[i]), j, steps[j]))
        H[i, j] = H[j, i] = (weights @ (corner - at_x) - rises[i] - rises[j]) / steps[i] / steps[j]
    return H


def _long_steps(f: Given | Differenced, x: Array) -> Array:
    """For products. A large constant in f would hide a faint curvature from the usual steps."""
    if isinstance(f, Differenced) and f.domain.stretch > 2:
        return np.where(f.steps == CENTRAL, LONGER, 1) * _steps(f, x)
    return _steps(f, x)


def error(f: Differenced, x: Array, weights: Array) -> float:
    """The error that noise causes in `products`, for scales of 1."""
    steps = _long_steps(f, x) / f.domain.scales
    return 2 * float(abs(weights) @ f.noise_bound(x)) * length(1 / steps) / steps.max()


def products(f: Given | Differenced, x: Array, weights: Array) -> Function:
    """v -> Hv, from one gradient or from n values."""
    signed = f.domain.inward(x, _long_steps(f, x), 2)

    def gradient(y: Array) -> Array:
        if isinstance(f, Differenced):  # its truncation error cancels in the difference
            return weights @ f.slopes(y, signed)[1]
        return f.jacobian(x).T @ weights if y is x else f.gradient(weights)(y)

    at_x = gradient(x)
    reach = np.where(signed == 0, np.inf, abs(signed))

    def along(v: Array) -> Array:
        if not (size := largest(v / reach)):
            return np.zeros(len(x))
        for t in (1 / size, -1 / size):
            step = t * v * (signed != 0)
            if f.domain.holds(x + 2 * step) or np.all(step * signed >= 0):
                change = (gradient(f.domain.moved(x, step)) - at_x) / t
                if np.isfinite(change := np.where(signed == 0, 0, change)).all():
                    return change
        inward = np.where(v * signed > 0, v, 0)  # v leaves the box either way: split it in two
        if inward.any() and (inward - v).any():
            return along(inward) - along(inward - v)
        return np.zeros(len(x))

    return along
