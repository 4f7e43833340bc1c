"""`minimize` against SLSQP with few or no derivatives: docs/benchmarks/calls.md has the method."""

import itertools
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite
from rsqp.bench._table import Row
from rsqp.bench._workers import Job, Key
from rsqp.core.arrays import Array, largest
from rsqp_solver.benchmarks.adapters import MAX_ITER, quiet
from rsqp_solver.benchmarks.generated.cases import NOISE_MULTIPLE, THRESHOLD
from rsqp_solver.benchmarks.measures import verdicts
from rsqp_solver.benchmarks.peers import PROBLEMS, SOLVED, load, residual
from rsqp_solver.benchmarks.regressions import FAMILIES, SIZES, load_fit
from rsqp_solver.benchmarks.sets import sources
from rsqp_solver.frontend.minimize import minimize

FITS = tuple(f"{family}-{n}" for family in FAMILIES for n in SIZES)
FIT_SEED = 1  # the method was tuned on seed 0
SOLVERS = {"rsqp": (minimize, {}), "SLSQP": ("SLSQP", {"ftol": 1e-12})}
GIVEN = ("nothing", "gradients")
NOISES = ("float32", "1e-12", "1e-10", "1e-08", "1e-06", "1e-04")
NOISY_UP_TO = 10  # variables
NEARBY = 0.1  # of max(1, |x|): how far the judge of a noisy run looks for a lower point
SECONDS = 20.0  # of processor time for a run
KEYS = ("problem", "given", "noise", "solver")
COLUMNS = """set n success at_minimum claimed residual own_residual tol fun nit values slopes
    seconds status message""".split()


def problem(name: str, backend: str, seed: int = FIT_SEED) -> Any:
    if name not in FITS:
        return load(name, 0, backend)
    family, n = name.split("-")
    return load_fit(family, int(n), seed)


def _spoiler(noise: str) -> Callable[[Any], Any]:
    """Rounding to float32, or a fresh normal draw with this deviation for each value."""
    if noise == "none":
        return lambda value: value
    if noise == "float32":
        return lambda value: np.asarray(value).astype(np.float32).astype(float)
    rng = np.random.default_rng(0)
    return lambda value: value + float(noise) * rng.standard_normal(np.shape(value))


def _true_residual(p: Any, r: Any, given: str) -> float:
    """The residual under the solver's multipliers, from the functions without noise.

    A few SIF files have derivatives that differ from their values' by 1e-6, so where those speak
    against a solver that saw only values, differences of the fourth order have the last word.
    """
    found = residual(p, r.x, r.lam)
    if given == "gradients" or not r.success or found <= r.tol:
        return found

    def rise(step: Array) -> float:
        ahead, behind = r.x + step, r.x - step
        return float(p.f(ahead) - p.f(behind) + r.lam @ (p.c(ahead) - p.c(behind)))

    slopes = [(8 * rise(step) - rise(2 * step)) / 12e-4 for step in 1e-4 * np.eye(len(r.x))]
    return math.hypot(*slopes, *p.c(r.x))


def is_at_minimum(p: Any, x: Array, noise: str) -> bool:
    """Whether x is feasible, and no feasible point nearby is lower, by more than noise could hide.

    The lower point is sought by SLSQP, with exact derivatives and without the noise.
    """
    f, in_c = p.f(x), 0.0 if noise == "float32" else float(noise)
    in_f = 2.0**-24 * abs(f) if noise == "float32" else in_c
    if not (math.isfinite(f) and largest(p.c(x)) <= THRESHOLD + NOISE_MULTIPLE * in_c):
        return False
    reach, size = NEARBY * np.maximum(1, abs(x)), max(1, abs(f))
    lower = scipy.optimize.minimize(
        lambda y: p.f(y) / size,
        x,
        jac=lambda y: p.grad(y) / size,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(x - reach, x + reach),
        constraints={"type": "eq", "fun": p.c, "jac": p.jac},
        options={"ftol": 1e-12},
    ).x
    if not largest(p.c(lower)) <= 1e-8:  # SLSQP gives up where G is nearly singular
        box, tight = (x - reach, x + reach), dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        start = lower.clip(*box) if np.isfinite(p.c(lower)).all() else x
        lower = scipy.optimize.least_squares(p.c, start, p.jac, box, **tight).x
    if not largest(p.c(lower)) <= 1e-8:
        return True
    # An error in c moves the least f by the multipliers times that error.
    lam = np.linalg.lstsq(p.jac(lower).T, -p.grad(lower))[0]
    hidden = NOISE_MULTIPLE * (in_f + abs(lam).sum() * in_c)
    return bool(f - p.f(lower) <= THRESHOLD * size + hidden)


@quiet()
def entry(
    name: str, given: str, noise: str, solver: str, backend: str = "auto", seed: int = FIT_SEED
) -> Row:
    """One run, counted and judged from outside the solver, by the functions without noise."""
    p, spoil, calls = problem(name, backend, seed), _spoiler(noise), Counter[str]()

    def counted(kind: str, function: Callable[[Array], Any]) -> Callable[[Array], Any] | None:
        def call(x: Array) -> Any:
            calls[kind] += 1
            if not calls[kind] % 64 and time.process_time() > began + SECONDS:
                raise TimeoutError
            return spoil(function(x)) if kind == "values" or noise == "float32" else function(x)

        return call if kind == "values" or given == "gradients" else None

    row: Row = {"set": "fits" if name in FITS else "CUTEst", "n": len(p.x0)}
    constraint = {"type": "eq", "fun": counted("values", p.c), "jac": counted("slopes", p.jac)}
    method, options = SOLVERS[solver]
    began = time.process_time()
    try:
        r = scipy.optimize.minimize(
            counted("values", p.f),
            p.x0,
            jac=counted("slopes", p.grad),
            method=method,
            constraints=constraint,
            options={"maxiter": MAX_ITER, **options},
        )
    except TimeoutError:
        return row | {"success": False, "claimed": False, "status": "MAX_TIME", **calls}
    seconds, outside = time.process_time() - began, residual(p, r.x)
    if solver == "rsqp":
        own = _true_residual(p, r, given)
        row |= {"own_residual": f"{own:.4g}", "tol": f"{r.tol:.4g}", "status": r.status.name}
    return row | {
        "success": outside <= SOLVED,
        "at_minimum": "" if noise == "none" else is_at_minimum(p, r.x, noise),
        "claimed": bool(r.success),
        "residual": f"{outside:.3g}",
        "fun": f"{p.f(r.x):.8g}",
        "nit": r.nit,
        "values": calls["values"],
        "slopes": calls["slopes"],
        "seconds": f"{seconds:.3g}",
    }


def plan(problems: Sequence[str]) -> Plan:
    backends, settings = sources([name for name in problems if name not in FITS])
    jobs: dict[Key, Job] = {}
    for name, given in itertools.product(problems, GIVEN):
        backend = backends.get(name, "")
        noises = NOISES if len(problem(name, backend).x0) <= NOISY_UP_TO else ()
        runs = [(name, given, noise, solver) for noise in ("none", *noises) for solver in SOLVERS]
        jobs |= {run: partial(entry, *run, backend) for run in runs}
    return Plan(settings | {"kind": "calls", "max_iter": MAX_ITER, "seconds": SECONDS}, jobs)


def economy(table: Any) -> Any:
    """Without noise: problems solved, and rsqp's costs over SLSQP's where both solve.

    The ratios are geometric means. `calls` adds those of f, c, the gradient and the Jacobian.
    """
    clean = table[table.noise == "none"].assign(calls=lambda t: t["values"] + t.slopes)
    ours, theirs = (
        clean[clean.solver == solver].set_index(["set", "given", "problem"]) for solver in SOLVERS
    )
    costs = ["calls", "slopes", "seconds"]
    both = ours.success & theirs.success
    logs = np.log((ours[costs] / theirs[costs])[both].astype(float))
    logs["seconds_at_200"] = logs.seconds.where(ours.n[both] == max(SIZES))
    summary = np.exp(logs.groupby(["set", "given"]).mean())
    for solver, rows in zip(SOLVERS, (ours, theirs), strict=True):
        summary[solver] = rows.success.groupby(["set", "given"]).sum()
    summary["claimed"] = (ours.success & ours.claimed).groupby(["set", "given"]).sum()
    return summary


def honesty(table: Any) -> Any:
    """For each kind of noise: rsqp's runs, its successes, and those with a false `kkt <= tol`.

    That is where the true residual, under rsqp's multipliers, exceeds the tolerance stated.
    """
    ours = table[table.solver == "rsqp"]
    claimed = ours.claimed.eq(True)
    marked = ours.assign(claims=claimed, false=claimed & ~ours.own_residual.le(ours.tol))
    return marked.groupby(["noise", "given"]).agg(
        runs=("claims", "size"),
        claims=("claims", "sum"),
        false=("false", "sum"),
        residual=("residual", "median"),
    )


def judged(table: Any) -> Any:
    """The table in which a noisy run is a success if it ended at a minimum."""
    unjudged = table.at_minimum.isna()
    return table.assign(success=table.success.where(unjudged, table.at_minimum.eq(True)))


def summary(table: Any) -> Any:
    return verdicts(judged(table), ["set", "noise", "given", "solver"])


SUITE = Suite(KEYS, COLUMNS, plan, (*PROBLEMS, *FITS), summary=summary)
