"""NIST's Statistical Reference Datasets for nonlinear regression, from values alone."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpy import exp, pi
from scipy.optimize import least_squares

from rsqp import minimize


def decays(x, *b):
    return exp(-np.outer(x, b[1::2])) @ b[::2]


def two_peaks(x, *b):
    peaks = (top * exp(-(((x - mid) / width) ** 2)) for top, mid, width in (b[2:5], b[5:]))
    return decays(x, *b[:2]) + sum(peaks)


def rational(x, *b):
    above, below = b[: len(b) // 2 + 1], (1, *b[len(b) // 2 + 1 :])
    return np.polyval(above[::-1], x) / np.polyval(below[::-1], x)


def cycles(x, level, *b):
    waves = np.reshape((12, *b), (3, 3))
    return level + sum(c * np.cos(2 * pi * x / T) + s * np.sin(2 * pi * x / T) for T, c, s in waves)


MODELS = {
    **dict.fromkeys(("Lanczos1", "Lanczos2", "Lanczos3"), decays),
    **dict.fromkeys(("Gauss1", "Gauss2", "Gauss3"), two_peaks),
    **dict.fromkeys(("Hahn1", "Kirby2", "Thurber"), rational),
    **dict.fromkeys(("BoxBOD", "Misra1a"), lambda x, a, b: a * (1 - exp(-b * x))),
    **dict.fromkeys(("Chwirut1", "Chwirut2"), lambda x, a, b, c: exp(-a * x) / (b + c * x)),
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": cycles,
    "Eckerle4": lambda x, a, b, c: a / b * exp(-(((x - c) / b) ** 2) / 2),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + b * exp(-x * d) + c * exp(-x * e),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * exp(-c * x[1]),  # of log y
    "Rat42": lambda x, a, b, c: a / (1 + exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - np.arctan(c / (x - d)) / pi,
}


def endings(name):
    """For each of the two starts, whether a success is right, and whether it is at no minimum."""
    text = Path(os.environ["RSQP_NIST"], f"{name}.dat").read_text()
    *starts, certified, _ = np.loadtxt(re.findall(r"(?m)^ *b\d+ *=(.*)$", text)).T
    least = float(re.search(r"Residual Sum of Squares: *(\S+)", text)[1])
    y, *x = np.loadtxt(text.splitlines()[60:]).T
    y, x = (np.log(y), x) if name == "Nelson" else (y, x[0])

    def misfit(b):
        return MODELS[name](x, *b) - y

    for start in starts:
        r = minimize(lambda b: np.sum(misfit(b) ** 2), start)
        right = abs(r.fun / least - 1) <= 1e-4 or np.all(abs(r.x / certified - 1) <= 1e-4)
        tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        polished = 2 * least_squares(misfit, r.x, method="lm", **tight).cost
        yield r.success and right, r.success and not right and polished < (1 - 1e-4) * r.fun


@pytest.mark.skipif("RSQP_NIST" not in os.environ, reason="RSQP_NIST names no folder of data")
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_nearly_every_fit_is_right_and_hardly_any_success_is_false():
    found = np.array([ending for name in MODELS for ending in endings(name)])
    right, false = found.sum(axis=0)
    print(f"{right} of {len(found)} are right and say so, and {false} succeed at no minimum")
    assert len(found) == 54 and right >= 46 and false <= 2
