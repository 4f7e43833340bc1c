"""Classical models, each with its points, true parameters and a plausible start, in natural units.

The values are ours. Those named after NIST's Statistical Reference Datasets have that data set's
model, and parameters of about its sizes.
"""

from collections.abc import Callable
from typing import NamedTuple

from numpy import arctan, cos, exp, geomspace, linspace, log, log10, pi, sin, sqrt, tanh
from scipy.special import erfc

from rsqp.core.arrays import Array

R = 8.314  # the gas constant, in J/(mol K)


class Curve(NamedTuple):
    model: Callable[..., Array]  # of the points, and then of each parameter
    points: Array
    truth: tuple[float, ...]
    start: tuple[float, ...]
    noise: float = 0.01  # its deviation, over that of the model's values


# The first, third, fifth and so on are for tuning, so add new ones at the end.
CURVES = {
    # Enzymes, drugs and reactions
    "michaelis-menten": Curve(  # mol/(L s) against mol/L
        lambda s, v, K: v * s / (K + s), geomspace(1e-6, 1e-3, 12), (2.4e-7, 5e-5), (2e-7, 1e-4)
    ),
    "hill": Curve(  # counts against mol/L
        lambda c, top, K, h: top / (1 + (K / c) ** h),
        geomspace(1e-10, 1e-5, 16),
        (4200, 3e-8, 1.4),
        (4000, 1e-7, 1),
    ),
    "arrhenius": Curve(  # 1/s against K
        lambda T, A, E: A * exp(-E / (R * T)), linspace(290, 370, 17), (2e7, 5.5e4), (1e7, 5.2e4)
    ),
    "substrate-inhibition": Curve(  # mol/(L s) against mol/L
        lambda s, v, K, Ki: v * s / (K + s + s**2 / Ki),
        geomspace(1e-5, 5e-2, 18),
        (8e-6, 3e-4, 6e-3),
        (5e-6, 1e-4, 1e-2),
    ),
    "langmuir": Curve(  # mol/g against Pa
        lambda p, q, K: q * K * p / (1 + K * p),
        linspace(5e3, 5e5, 15),
        (3.2e-3, 1.5e-5),
        (3e-3, 1e-5),
    ),
    "freundlich": Curve(  # mg/g against mg/L
        lambda c, K, n: K * c ** (1 / n), geomspace(0.5, 400, 14), (12, 2.6), (8, 2)
    ),
    "bateman": Curve(  # g/mL against s
        lambda t, A, ka, ke: A * (exp(-ke * t) - exp(-ka * t)),
        geomspace(600, 86_400, 16),
        (6e-6, 4e-4, 3e-5),
        (5e-6, 3e-4, 5e-5),
    ),
    "two-compartment": Curve(  # ng/mL against min
        lambda t, A, a, B, b: A * exp(-a * t) + B * exp(-b * t),
        geomspace(2, 1440, 20),
        (850, 0.05, 140, 0.002),
        (1000, 0.03, 100, 0.001),
    ),
    "second-order": Curve(  # mol/L against s
        lambda t, c, k: c / (1 + k * c * t), linspace(0, 2e-3, 25), (4e-5, 6e7), (5e-5, 3e7)
    ),
    "dose-response": Curve(  # counts against mol/L
        lambda d, low, high, K, h: low + (high - low) / (1 + (d / K) ** h),
        geomspace(1e-9, 1e-4, 20),
        (1500, 48_000, 4e-7, 0.9),
        (1000, 50_000, 1e-6, 1),
    ),
    "antoine": Curve(  # Pa against K
        lambda T, A, B, C: 10 ** (A - B / (T + C)),
        linspace(280, 370, 19),
        (10.2, 1730, -40),
        (10, 1650, -45),
        0.001,
    ),
    "vogel-fulcher": Curve(  # Pa s against K
        lambda T, eta, B, T0: eta * exp(B / (T - T0)),
        linspace(275, 370, 20),
        (2.4e-5, 570, 140),
        (3e-5, 500, 150),
        0.002,
    ),
    # Circuits and devices
    "rc-decay": Curve(  # V against s; C in F
        lambda t, V, C: V * exp(-t / (1e4 * C)), linspace(0, 2e-3, 30), (5, 47e-9), (4.5, 100e-9)
    ),
    "diode": Curve(  # A against V
        lambda V, Is, n: Is * (exp(V / (0.02585 * n)) - 1),
        linspace(0.4, 0.7, 16),
        (2.5e-9, 1.8),
        (1e-9, 1.7),
    ),
    "steinhart-hart": Curve(  # K against Ω
        lambda r, A, B, C: 1 / (A + B * log(r) + C * log(r) ** 3),
        geomspace(500, 2e5, 20),
        (1.13e-3, 2.34e-4, 8.8e-8),
        (1e-3, 2.5e-4, 1e-7),
        0.001,
    ),
    "rlc-resonance": Curve(  # S against Hz
        lambda f, r, L, C: 1 / sqrt(r**2 + (2 * pi * f * L - 1 / (2 * pi * f * C)) ** 2),
        linspace(2e4, 9e4, 40),
        (60, 1e-3, 1e-8),
        (50, 1.1e-3, 0.85e-8),
    ),
    "low-pass": Curve(  # gain against Hz
        lambda f, gain, fc: gain / sqrt(1 + (f / fc) ** 2),
        geomspace(1e3, 1e8, 26),
        (180, 3.5e5),
        (200, 1e6),
    ),
    "thermistor": Curve(  # Ω against K
        lambda T, r, B: r * exp(B * (1 / T - 1 / 298.15)),
        linspace(260, 360, 21),
        (1e4, 3950),
        (1.2e4, 3500),
    ),
    "ring-down": Curve(  # V against s
        lambda t, A, tau, f: A * exp(-t / tau) * cos(2 * pi * f * t),
        linspace(0, 4e-6, 80),
        (0.02, 1.2e-6, 1.5e6),
        (0.025, 1e-6, 1.4e6),
    ),
    "mosfet": Curve(  # A against V
        lambda V, k, Vt, theta: k * (V - Vt) ** 2 / (1 + theta * (V - Vt)),
        linspace(1, 5, 21),
        (2.2e-4, 0.7, 0.15),
        (1e-4, 0.5, 0.1),
    ),
    "varactor": Curve(  # F against V
        lambda V, C, phi, m: C / (1 + V / phi) ** m,
        linspace(0, 20, 30),
        (3.3e-11, 0.75, 0.45),
        (3e-11, 1, 0.5),
    ),
    "debye": Curve(  # permittivity against rad/s
        lambda w, high, step, tau: high + step / (1 + (w * tau) ** 2),
        geomspace(1e9, 1e13, 30),
        (5.2, 73, 8.3e-12),
        (4, 80, 5e-12),
    ),
    # Growth, survival and demand
    "gompertz": Curve(  # cells against days
        lambda t, A, b, k: A * exp(-b * exp(-k * t)),
        linspace(0, 60, 21),
        (2.5e9, 7, 0.11),
        (2e9, 5, 0.1),
    ),
    "logistic": Curve(  # people against years
        lambda t, K, r, mid: K / (1 + exp(-r * (t - mid))),
        linspace(1800, 2000, 21),
        (3.1e8, 0.027, 1945),
        (4e8, 0.02, 1950),
    ),
    "weibull": Curve(  # share failed against hours
        lambda t, life, shape: 1 - exp(-((t / life) ** shape)),
        linspace(2e3, 1.2e5, 24),
        (5.4e4, 2.3),
        (4e4, 1.5),
    ),
    "von-bertalanffy": Curve(  # mm against years
        lambda t, L, k, t0: L * (1 - exp(-k * (t - t0))),
        linspace(1, 15, 15),
        (920, 0.18, -0.6),
        (1000, 0.3, -0.3),
    ),
    "bass": Curve(  # units sold against years
        lambda t, m, p, q: m * (1 - exp(-(p + q) * t)) / (1 + q / p * exp(-(p + q) * t)),
        linspace(1, 20, 20),
        (4.5e7, 0.008, 0.42),
        (5e7, 0.02, 0.3),
    ),
    "ricker": Curve(  # recruits against spawners
        lambda S, a, b: a * S * exp(-b * S), linspace(2e4, 1.5e6, 25), (4.2, 2e-6), (3, 1e-6)
    ),
    "makeham": Curve(  # deaths a year against years
        lambda age, A, B, c: A + B * c**age,
        linspace(20, 90, 36),
        (7e-4, 3e-5, 1.1),
        (1e-3, 5e-5, 1.09),
        0.002,
    ),
    "allometry": Curve(  # W against g
        lambda mass, a, b: a * mass**b, geomspace(20, 5e5, 25), (0.019, 0.74), (0.03, 0.67)
    ),
    "learning-curve": Curve(  # dollars against units built
        lambda n, first, b, floor: floor + first * n**-b,
        geomspace(1, 5000, 25),
        (8.5e6, 0.32, 1.2e6),
        (1e7, 0.25, 1e6),
    ),
    "nelson-siegel": Curve(  # yield against days
        lambda t, a, b, c, tau: a + (b + c) * (1 - exp(-t / tau)) * tau / t - c * exp(-t / tau),
        geomspace(30, 10_950, 18),
        (0.045, -0.025, 0.03, 700),
        (0.04, -0.02, 0.02, 1000),
    ),
    # Spectra and decays
    "lorentzian": Curve(  # W against Hz
        lambda f, A, f0, w: A / (1 + ((f - f0) / w) ** 2),
        linspace(9.18e9, 9.22e9, 60),
        (3e-6, 9.2e9, 2.5e6),
        (2.5e-6, 9.201e9, 4e6),
    ),
    "gaussian-line": Curve(  # counts against m
        lambda x, A, mid, w, base: A * exp(-((x - mid) ** 2) / (2 * w**2)) + base,
        linspace(650e-9, 662e-9, 60),
        (12_000, 656.3e-9, 0.8e-9, 300),
        (10_000, 656e-9, 1e-9, 200),
    ),
    "planck": Curve(  # W/(sr m³) against m
        lambda x, A, T: A / x**5 / (exp(0.014388 / (x * T)) - 1),
        linspace(3e-7, 2.5e-6, 45),
        (1.19e-16, 5770),
        (1e-16, 5000),
    ),
    "radioactive": Curve(  # counts against s
        lambda t, N, rate, base: N * exp(-rate * t) + base,
        linspace(0, 3e6, 30),
        (52_000, 1e-6, 400),
        (50_000, 2e-6, 200),
    ),
    "fluorescence": Curve(  # counts against s
        lambda t, A, fast, B, slow: A * exp(-t / fast) + B * exp(-t / slow),
        linspace(0, 3e-8, 80),
        (7000, 9e-10, 3000, 6e-9),
        (5000, 5e-10, 5000, 4e-9),
    ),
    "stretched-exponential": Curve(  # Pa against s
        lambda t, G, tau, beta: G * exp(-((t / tau) ** beta)),
        geomspace(1e-5, 1, 30),
        (1.1e9, 4e-3, 0.55),
        (1e9, 1e-2, 0.7),
    ),
    "inversion-recovery": Curve(  # signal against ms
        lambda t, M, a, T1: M * (1 - a * exp(-t / T1)),
        geomspace(20, 5000, 14),
        (2300, 1.9, 850),
        (2000, 2, 500),
    ),
    "cauchy-dispersion": Curve(  # index against m
        lambda x, A, B, C: A + B / x**2 + C / x**4,
        linspace(4e-7, 1e-6, 20),
        (1.5, 4.2e-15, 1.5e-28),
        (1.45, 3e-15, 1e-28),
        0.002,
    ),
    # Materials and transport
    "diffusion": Curve(  # atoms/m³ against m
        lambda x, c, D: c * erfc(x / (2 * sqrt(3600 * D))),
        linspace(0, 1.2e-6, 25),
        (2e25, 3e-17),
        (1.5e25, 1e-17),
    ),
    "voce": Curve(  # Pa against strain
        lambda e, first, gain, rate: first + gain * (1 - exp(-rate * e)),
        linspace(0, 0.25, 26),
        (2.8e8, 1.9e8, 14),
        (2.5e8, 2.5e8, 10),
    ),
    "ramberg-osgood": Curve(  # strain against Pa
        lambda s, E, K, n: s / E + (s / K) ** n,
        linspace(2e7, 4.5e8, 30),
        (2e11, 9e8, 7),
        (1.8e11, 1e9, 6),
    ),
    "paris": Curve(  # m a cycle against MPa √m
        lambda K, C, m: C * K**m, geomspace(8, 50, 18), (7e-12, 3.1), (1e-11, 3)
    ),
    "carreau": Curve(  # Pa s against 1/s
        lambda rate, eta, tau, n: eta * (1 + (tau * rate) ** 2) ** ((n - 1) / 2),
        geomspace(1e-2, 1e4, 25),
        (8500, 0.6, 0.35),
        (8000, 1, 0.5),
    ),
    "magnetisation": Curve(  # A m² against A/m
        lambda H, M, H0, chi: M * tanh(H / H0) + chi * H,
        linspace(-4e5, 4e5, 41),
        (3.5e-5, 6e4, 2e-11),
        (3e-5, 1e5, 1e-11),
    ),
    "morse": Curve(  # J against m
        lambda r, D, a, r0: D * (1 - exp(-a * (r - r0))) ** 2,
        linspace(5e-11, 3e-10, 30),
        (7.6e-19, 1.9e10, 7.4e-11),
        (7e-19, 2e10, 7e-11),
    ),
    "path-loss": Curve(  # dBm against m
        lambda d, P, n, d0: P - 10 * n * log10(1 + d / d0),
        geomspace(1, 5000, 30),
        (-32, 3.2, 15),
        (-40, 2, 10),
    ),
    # Models of NIST's Statistical Reference Datasets
    "misra1a": Curve(
        lambda x, a, b: a * (1 - exp(-b * x)),
        linspace(75, 760, 14),
        (240, 5.5e-4),
        (500, 1e-4),
        0.002,
    ),
    "chwirut": Curve(
        lambda x, a, b, c: exp(-a * x) / (b + c * x),
        linspace(0.5, 6, 54),
        (0.17, 5e-3, 0.012),
        (0.1, 0.01, 0.02),
    ),
    "misra1b": Curve(
        lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
        linspace(75, 760, 14),
        (340, 3.9e-4),
        (500, 1e-4),
        0.002,
    ),
    "kirby2": Curve(
        lambda x, a, b, c, d, e: (a + b * x + c * x**2) / (1 + d * x + e * x**2),
        linspace(10, 370, 100),
        (1.7, -0.14, 2.6e-3, -1.7e-3, 2.2e-5),
        (2, -0.1, 3e-3, -1e-3, 1e-5),
        0.002,
    ),
    "mgh09": Curve(
        lambda x, a, b, c, d: a * (x**2 + b * x) / (x**2 + c * x + d),
        geomspace(0.06, 4, 11),
        (0.19, 0.19, 0.12, 0.14),
        (0.25, 0.39, 0.41, 0.39),
        0.002,
    ),
    "mgh10": Curve(
        lambda x, a, b, c: a * exp(b / (x + c)),
        linspace(50, 125, 16),
        (5.6e-3, 6200, 345),
        (0.02, 4000, 250),
        0.0003,
    ),
    "mgh17": Curve(
        lambda x, a, b, c, d, e: a + b * exp(-d * x) + c * exp(-e * x),
        linspace(0, 320, 33),
        (0.38, 1.9, -1.5, 0.013, 0.022),
        (0.5, 1.5, -1, 0.01, 0.02),
        0.002,
    ),
    "eckerle4": Curve(
        lambda x, a, w, mid: a / w * exp(-(((x - mid) / w) ** 2) / 2),
        linspace(430, 475, 35),
        (1.55, 4.1, 451.5),
        (1.5, 5, 450),
    ),
    "roszman1": Curve(
        lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
        linspace(-4900, -460, 25),
        (0.2, -6e-6, 1200, -180),
        (0.1, -1e-5, 1000, -100),
        0.002,
    ),
    "rat43": Curve(
        lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
        linspace(1, 15, 15),
        (700, 5.3, 0.76, 1.3),
        (650, 4.5, 0.6, 1),
    ),
    "enso-cycle": Curve(
        lambda x, a, b, c, period: a + b * cos(2 * pi * x / period) + c * sin(2 * pi * x / period),
        linspace(1, 168, 168),
        (10.5, -1.6, 0.5, 44),
        (11, -1, 1, 41),
        0.1,
    ),
    "thurber": Curve(
        lambda x, a, b, c, d, e, f, g: (
            (a + x * (b + x * (c + x * d))) / (1 + x * (e + x * (f + x * g)))
        ),
        linspace(-3, 2.2, 37),
        (1290, 1490, 580, 75, 0.97, 0.4, 0.05),
        (1300, 1500, 500, 75, 1, 0.4, 0.05),
        0.002,
    ),
}
