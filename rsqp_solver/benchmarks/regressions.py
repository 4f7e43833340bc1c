"""Smooth fits of n coefficients to 5n simulated observations, under one or two constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from rsqp.core.arrays import Array

FAMILIES = ("squares", "logistic", "robust", "poisson", "sigmoid")
SIZES = (5, 10, 20, 50, 100, 200)
CORRELATION = 0.6  # of neighbouring features, in the robust fit


class Fit(NamedTuple):
    f: Callable[[Array], float]
    grad: Callable[[Array], Array]
    c: Callable[[Array], Array]
    jac: Callable[[Array], Array]
    x0: Array
    bounds: None = None
    ranges: None = None


def load_fit(family: str, n: int, seed: int) -> Fit:
    """Each is a sum of losses of the predictions Ax; the logistic and Poisson ones are means."""
    rng = np.random.default_rng([seed, n, FAMILIES.index(family)])
    A, truth = rng.standard_normal((5 * n, n)), rng.standard_normal(n) / np.sqrt(n)
    if family == "robust":
        A = A @ np.linalg.cholesky(CORRELATION ** abs(np.subtract.outer(range(n), range(n)))).T
    signal, share = A @ truth, 1 / len(A)
    y = signal + 0.3 * rng.standard_normal(len(A))
    labels = np.where(rng.random(len(A)) < expit(3 * signal), 1.0, -1.0)
    counts = rng.poisson(np.exp(signal))
    losses: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
        "squares": (lambda t: (t - y) ** 2, lambda t: 2 * (t - y)),
        "logistic": (
            lambda t: share * np.logaddexp(0, -labels * t),
            lambda t: -share * labels * expit(-labels * t),
        ),
        "robust": (lambda t: np.hypot(1, t - y) - 1, lambda t: (t - y) / np.hypot(1, t - y)),
        "poisson": (
            lambda t: share * (np.exp(t) - counts * t),
            lambda t: share * (np.exp(t) - counts),
        ),
        "sigmoid": (
            lambda t: (np.tanh(t) - np.tanh(y)) ** 2,
            lambda t: 2 * (np.tanh(t) - np.tanh(y)) * (1 - np.tanh(t) ** 2),
        ),
    }
    loss, slope = losses[family]
    # Row 0 makes the coefficients sum to 1, and row 1 puts them on the unit sphere.
    rows = {"squares": [0], "logistic": [1], "robust": [0, 1], "poisson": [0], "sigmoid": [1]}[
        family
    ]
    return Fit(
        lambda x: float(loss(A @ x).sum()),
        lambda x: slope(A @ x) @ A,
        lambda x: np.array([x.sum() - 1, x @ x - 1])[rows],
        lambda x: np.array([np.ones(n), 2 * x])[rows],
        rng.standard_normal(n) / np.sqrt(n),
    )
