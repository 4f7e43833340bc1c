"""Tiny problems with their starts and settings: drawn at random, varied, and simplified.

The objective and each constraint are sums of terms such as 3*sin(x1)*x2. Sparse sums of these few
shapes give flat and indefinite curvature, multiple roots, and unbounded or infeasible problems.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rsqp.checking.step import Iterate, Parameters, Step
from rsqp.core.arrays import Array
from rsqp.core.calls import Calls
from rsqp.core.direct import Direct
from rsqp.core.problem import Problem
from rsqp.sketch import Gaussian, Kaczmarz

SHAPES: dict[str, Callable[[Any], tuple[Any, Any, Any]]] = {  # the value, and two derivatives
    "1": lambda t: (1, 0, 0),
    "{}": lambda t: (t, 1, 0),
    "{}**2": lambda t: (t * t, 2 * t, 2),
    "{}**3": lambda t: (t**3, 3 * t * t, 6 * t),
    "{}**4": lambda t: (t**4, 4 * t**3, 12 * t * t),
    "{}**6": lambda t: (t**6, 6 * t**5, 30 * t**4),
    "sin({})": lambda t: (np.sin(t), np.cos(t), -np.sin(t)),
    "exp({})": lambda t: (np.exp(t),) * 3,
    "sqrt(1 + {}**2)": lambda t: (root := np.hypot(1, t), t / root, root**-3),
}
CONSTANT, LINEAR, SQUARE, *CURVED = SHAPES
RANGES = {  # within which Algorithm 1's parameters are varied
    "eta1": (1e-3, 1e6),
    "eta2": (1e-4, 10),
    "delta": (1e-8, 0.9),
    "beta": (1e-3, 0.49),
    "nu": (1.1, 10),
    "rho": (0.1, 0.9),
    "xi_B": (1e-3, 1),
}
INNERS = {"direct": Direct, "kaczmarz": Kaczmarz, "gaussian": Gaussian}
MAX_INNER = 10_000  # a sketch that needs more is not worth the wait


class Term(NamedTuple):
    """shape(x[i]), times x[j] if there is a j. Row 0 is the objective, and the others are c."""

    row: int
    shape: str
    i: int = 0
    j: int | None = None


class Start(NamedTuple):
    vector: str  # "x0" or "lam0"
    i: int


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}") + 0.0  # never -0.0


@dataclass(frozen=True)
class Candidate:
    """A problem and how to run it. `numbers` maps each Term, Start and parameter to its value."""

    n: int
    m: int
    numbers: Mapping[Any, float]
    inner: str = "direct"
    seed: int = 0
    max_iter: int = 1
    snug: bool = False  # whether ξ_B follows the curvature, where the paper's bounds are tightest

    def but(self, changes: Mapping[Any, float]) -> "Candidate":
        """With other numbers, kept to six digits so that they print exactly."""
        numbers = dict(self.numbers)
        for key, value in changes.items():
            low, high = RANGES.get(key, (-1e6, 1e6))
            numbers[key] = rounded(min(max(value, low), high))
            if numbers[key] == getattr(Parameters, str(key), 0):
                del numbers[key]
        return replace(self, numbers=numbers)

    @property
    def terms(self) -> dict[Term, float]:
        return {key: value for key, value in self.numbers.items() if isinstance(key, Term)}

    @property
    def starts(self) -> list[list[float]]:
        sizes = {"x0": self.n, "lam0": self.m}
        return [[self.numbers.get(Start(v, i), 0.0) for i in range(sizes[v])] for v in sizes]

    @property
    def parameters(self) -> dict[Any, float]:
        """Those of Algorithm 1 that are not Appendix D's."""
        return {name: self.numbers[name] for name in RANGES if name in self.numbers}

    @property
    def options(self) -> dict[str, Any]:
        """What `verify` needs in order to make this run."""
        sketching = {} if self.inner == "direct" else {"rng": self.seed, "max_inner": MAX_INNER}
        return {"inner": self.inner, "max_iter": self.max_iter, **sketching, **self.parameters}

    def formulas(self) -> list[str]:
        """The objective and then each constraint, as SymPy reads them."""
        rows = [""] * (1 + self.m)
        for term in sorted(self.terms, key=lambda t: (t.shape == CONSTANT, t.i, t.shape)):
            weight = self.numbers[term]
            factors = [f"{abs(weight):g}", term.shape.format(f"x{term.i + 1}")]
            factors += [] if term.j is None else [f"x{term.j + 1}"]
            product = "*".join(factor for factor in factors if factor != "1") or "1"
            rows[term.row] += f" {'-' if weight < 0 else '+'} {product}"
        return [("-" * row.startswith(" -") + row[3:]) or "0" for row in rows]

    def problem(self) -> Problem:
        """The same functions as `formulas`, without the wait for SymPy."""
        terms, n, rows = self.terms, self.n, 1 + self.m

        @lru_cache(1)
        def expand(*x: Any) -> tuple[Array, Array, Array]:
            values, slopes, bends = np.zeros(rows), np.zeros((rows, n)), np.zeros((rows, n, n))
            for (row, shape, i, j), weight in terms.items():
                value, slope, bend = SHAPES[shape](x[i])
                factor = weight if j is None else weight * x[j]
                values[row] += factor * value
                slopes[row, i] += factor * slope
                bends[row, i, i] += factor * bend
                if j is not None:
                    slopes[row, j] += weight * value
                    bends[row, i, j] += weight * slope
                    bends[row, j, i] += weight * slope
            return values, slopes, bends

        return Problem(
            lambda x: expand(*x)[0][0],
            lambda x: expand(*x)[1][0],
            lambda x: expand(*x)[0][1:],
            lambda x: expand(*x)[1][1:],
            lambda x, lam: expand(*x)[2][0] + expand(*x)[2][1:].T @ lam,
            x0=self.starts[0],
            lam0=self.starts[1],
        )

    def fitted(self) -> "Candidate":
        """If it is snug, with ξ_B just below the curvature at the start."""
        if self.snug:
            start = Iterate(Calls(self.problem()), *map(np.array, self.starts))
            if start.finite and (curvature := start.curvature(start.H)) > 0:
                return self.but({"xi_B": 0.9999 * curvature})
        return self

    def resumed(self, s: Step) -> "Candidate":
        """The run that starts where this step did, so that the step comes sooner."""
        changes: dict[Any, float] = {Start("x0", i): x for i, x in enumerate(s.point.x)}
        changes |= {Start("lam0", i): lam for i, lam in enumerate(s.point.lam)}
        changes |= {"eta1": s.before[0], "eta2": s.before[1]}
        return replace(self.but(changes), max_iter=self.max_iter - s.k)

    def without(self, variable: int | None, row: int | None) -> "Candidate":
        """With one variable or one constraint fewer, or both; the last takes its number."""
        n, m = self.n - (variable is not None), self.m - (row is not None)
        column: dict[Any, Any] = {n: variable} if variable is not None else {}
        line: dict[Any, Any] = {self.m: row} if row is not None else {}
        numbers = self.parameters
        for (r, shape, i, j), weight in self.terms.items():
            if r != row and (shape == CONSTANT or variable is None or variable not in (i, j)):
                numbers[Term(line.get(r, r), shape, column.get(i, i), column.get(j, j))] = weight
        x0, lam0 = self.starts
        starts = {Start("x0", column.get(i, i)): x for i, x in enumerate(x0) if i != variable}
        starts |= {Start("lam0", line.get(r, r) - 1): x for r, x in enumerate(lam0, 1) if r != row}
        return replace(self, n=n, m=m, numbers=numbers).but(starts)


def _term(rng: Any, n: int, row: int) -> Term:
    i, j = rng.sample(range(n), 2)
    shape = rng.choice([CONSTANT, *[LINEAR, SQUARE] * 3, *CURVED])
    if shape == CONSTANT:
        return Term(row, shape)
    return Term(row, shape, i, j if rng.random() < (0.5 if shape == LINEAR else 0.1) else None)


def draw(rng: Any) -> Candidate:
    """A random candidate with one-digit numbers, from the well scaled to the badly scaled."""

    def number(spread: float) -> float:
        return rng.choice([-1, 1]) * rng.lognormvariate(0, spread)

    n = rng.choice([2, 2, 2, 3, 3, 4])
    m, spread = rng.randrange(1, n), rng.choice([0, 0.3, 0.7, 0.7, 1.5, 2.5])
    numbers: dict[Any, float] = {}
    for row in range(1 + m):
        scale = abs(number(spread))
        if row == 0 and rng.random() < 0.6:  # a bowl, so that many problems have a minimum
            numbers |= {Term(0, SQUARE, i): scale * abs(number(spread)) / 2 for i in range(n)}
        if row and rng.random() < 0.06:  # a multiple root, at which the Jacobian fades
            numbers[Term(row, rng.choice([SQUARE, "{}**3"]), row - 1)] = scale
            continue
        if row and rng.random() < 0.7:  # but most constraints have a simple one
            numbers[Term(row, LINEAR, row - 1)] = scale * number(spread)
        for _ in range(rng.randint(1, 2 * n)):
            numbers[_term(rng, n, row)] = scale * number(spread) * rng.choice([1, 1, 0.2])
    for vector, size in (("x0", n), ("lam0", m)):
        scale = rng.choice([1, 1, 1, 0.1, 10, 0 if vector == "lam0" else 0.01])
        numbers |= {Start(vector, i): scale * number(0.7) for i in range(size)}
    share = rng.choice([0, 0.3, 0.6, 1])  # of the parameters that are not Appendix D's
    for name, (low, high) in RANGES.items():
        if rng.random() < share:
            anywhere = low * (high / low) ** rng.random()
            nearby = getattr(Parameters, name) * abs(number(1.5))
            numbers[name] = rng.choice([anywhere, anywhere, nearby, high])
    numbers = {key: rounded(value, 1 + (key == "nu")) for key, value in numbers.items()}
    settings = rng.choice([*INNERS]), rng.randrange(10), rng.choice([2, 2, 3, 3, 4, 6, 10, 25])
    return Candidate(n, m, {}, *settings, snug=rng.random() < 0.25).but(numbers)


def vary(c: Candidate, rng: Any) -> Candidate:
    """A neighbour, at a distance that is itself random, so that no step length needs tuning."""
    size, kind = math.exp(rng.uniform(-5, 1)), rng.random()
    now = {name: getattr(Parameters, name) for name in RANGES} | dict(c.numbers)
    if kind < 0.02:
        return replace(c, snug=not c.snug)
    if kind < 0.07:
        return replace(c, inner=rng.choice([*INNERS]), seed=rng.randrange(100))
    if kind < 0.12:
        return replace(c, max_iter=min(rng.choice([1, *(c.max_iter + k for k in (1, 3, 10))]), 40))
    if kind < 0.25:  # a term or a start that may have been zero
        start = rng.choice([Start("x0", rng.randrange(c.n)), Start("lam0", rng.randrange(c.m))])
        key = start if rng.random() < 0.3 else _term(rng, c.n, rng.randint(0, c.m))
        return c.but({key: now.get(key, 0) + rng.gauss(0, math.sqrt(size))})
    if kind < 0.35:
        key = rng.choice(list(now))
        return c.but({key: now[key] * rng.choice([0, 0, -1])})
    if kind < 0.45:  # other units for one function, with multipliers to match
        row, factor = rng.randint(0, c.m), rng.lognormvariate(0, size)
        changes: dict[Any, float] = {t: factor * now[t] for t in c.terms if t.row == row}
        for i, lam in enumerate(c.starts[1]):
            changes[Start("lam0", i)] = lam * factor ** ((row == 0) - (row == i + 1))
        return c.but(changes)
    keys = rng.sample(list(now), min(len(now), rng.choice([1, 2, 3, 5, 99])))
    return c.but({key: now[key] * rng.lognormvariate(0, size) for key in keys})


def beyond(before: Candidate, c: Candidate, rng: Any) -> Candidate:
    """Further along the way from `before` to c, which is how a climb follows a narrow ridge."""
    length = rng.lognormvariate(-0.5, 1)
    ratios = {key: value / before.numbers.get(key, value) for key, value in c.numbers.items()}
    return c.but({k: c.numbers[k] * np.float64(r) ** length for k, r in ratios.items() if r > 0})


def simpler(c: Candidate) -> Iterator[Candidate]:
    """Candidates that are easier to read, the greatest gains first."""
    for variable in (*range(c.n), None):
        for row in (*range(1, 1 + c.m), None):
            less = c.without(variable, row)
            if 0 < less.m < less.n and (variable, row) != (None, None):
                yield less
    yield replace(c, max_iter=max(1, c.max_iter // 2))
    yield replace(c, inner="direct", seed=0)
    yield replace(c, seed=0)
    for key in c.numbers:
        yield c.but({key: getattr(Parameters, str(key), 0)})
    for key, value in c.numbers.items():
        sign, power = math.copysign(1, value), 10.0 ** round(math.log10(abs(value)))
        for plain in (sign, sign * power, *(rounded(value, digits) for digits in range(1, 6))):
            if plain == value:
                break
            yield c.but({key: plain})
