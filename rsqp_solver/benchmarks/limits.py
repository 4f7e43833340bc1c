"""Large CUTEst problems with bounds or inequalities: docs/benchmarks/limits.md has the method."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.core.arrays import Array, largest
from rsqp.core.problem import Problem
from rsqp_solver.benchmarks import inequality, large
from rsqp_solver.benchmarks.adapters import PATIENCE, Run, from_scipy, quiet, timed
from rsqp_solver.benchmarks.inequality import SOLVED
from rsqp_solver.benchmarks.measures import ratios, verdicts
from rsqp_solver.benchmarks.sets import parse_sizes
from rsqp_solver.frontend.minimize import minimize

# Less the fixed variables, at the default sizes of the SIF collection of 2015.
_FOR_TUNING = parse_sizes("""
    A5NSSNSM:2504:2004 ALJAZZAF:1000:1 BLOCKQP4:10010:5001 BRAINPC2:13805:13800 CAMSHAPE:800:1603
    CATMIX:2401:1600 CHARDIS1:1998:999 CLNLBEAM:5999:4000 CORKSCRW:4497:3500 CVXQP2:10000:2500
    DITTERT:1133:1034 DRUGDISE:599:500 EIGMAXB:101:101 GASOIL:10401:10398 GLIDER:5207:4808
    GPP:1000:1998 HADAMARD:401:1010 HANGING:3588:2330 HIE1327D:1183:1443 HUES-MOD:5000:2
    HVYCRASH:4002:3000 JANNSON3:20000:3 KISSING2:94:625 LEUVEN1:1510:2220 LOBSTERZ:16240:16243
    LUKVLI16:9997:7497 MANNE:5999:4000 METHANOL:12002:11997 MINPERM:1113:1033 MPC3:1515:2351
    NGONE:197:5048 OPTCDEG2:4499:3000 ORTHREGE:7506:5000 PINENE:8800:8795 POWELL20:5000:5000
    QPCBOEI1:384:351 QPNBOEI1:384:351 QR3DBD:457:610 ROBOTARM:4400:3202 ROSEPETAL:1000:2000
    SARO:4744:4015 SAWPATH:581:774 SINROSNB:1000:999 SOSQP1:5000:2501 SSNLBEAM:3001:2000
    STCQP1:8193:4095 STEERING:1999:1600 SVANBERG:5000:5000 TABLE3:4992:2464 TRAINF:4000:2002
    TRO21X5:540:201 VANDERM3:100:199 YAO:2000:2000 ZAMB2:3960:1440
    BDEXP:5000:0 BQPGAUSS:2003:0 CHENHARK:5000:0 EXPLIN:1200:0 GENROSEB:500:0 HARKERP2:1000:0
    LINVERSE:1999:0 MINSURFO:5002:0 NOBNDTOR:5184:0 OBSTCLAE:9604:0 POWELLBC:1000:0 QR3DLS:610:0
    QUDLIN:5000:0 SINEALI:1000:0
""")
_HELD_BACK = parse_sizes("""
    ACOPP118:344:608 AUG2DCQP:20200:10000 BLOWEYC:4002:2002 C-RELOAD:342:284 CAR2:5991:4996
    CBS:11163:244 CHEMRCTB:5000:5000 CONT6-QQ:20002:10197 COSHFUN:6001:2000 DALLASL:906:667
    DIXCHLNV:1000:500 EG3:10001:20000 EIGMINC:202:202 GILBERT:5000:1 GOULDQP3:19999:9999
    GRIDNETG:5144:3844 HAGER4:5000:2500 HELSBY:1408:1399 HIER163A:4096:5376 HUESTIS:5000:2
    HYDROELL:1007:1008 JJTABEL3:3025:1650 KTMODEL:711:450 LISWET4:2002:2000 LUBRIFC:3749:2500
    MADSSCHJ:201:398 MARINE:11215:11192 MINC44:1103:1032 MOSARQP2:2500:700 NCVXQP6:10000:2500
    NUFFIELD:939:5000 ORBIT2:2692:2097 OSORIO:10201:202 POLYGON:198:5049 PRIMAL1:325:85
    QPCSTAIR:385:356 QPNSTAIR:385:356 READING5:5000:5000 ROCKET:2403:2002 ROTDISC:892:1081
    SAROMM:5110:5110 SEMICON2:5000:5000 SMMPSF:720:263 SREADIN3:4002:2001 STATIC3:434:96
    STEENBRE:540:126 STNQP2:8193:4095 SYNPOP24:6968:7353 TOYSARAH:2890:1649 TRAINH:4000:2002
    UBH5:4997:3500 WALL10:1461:0 YORKNET:312:256 ZIGZAG:2998:2500
    BIGGSB1:5000:0 CHARDIS0:2000:0 CVXBQP1:10000:0 EXPQUAD:1200:0 HADAMALS:380:0 JNLBRNG2:9604:0
    MCCORMCK:5000:0 NCVXBQP1:10000:0 NONSCOMP:5000:0 PENTDI:5000:0 PROBPENL:500:0 QRTQUAD:5000:0
    SCOND1LS:5000:0 TORSION3:5184:0
""")
SIZES = _FOR_TUNING | _HELD_BACK
PROBLEMS = tuple(SIZES)
HALVES = {"tune": tuple(_FOR_TUNING), "test": tuple(_HELD_BACK)}
CONSTRAINED = {name for name, (_, m) in SIZES.items() if m}
SECONDS = 15.0  # of processor time for a run
KEYS = ("problem", "given", "solver")
COLUMNS = "n m success claimed violation optimality fun nit inner seconds status message".split()


def _interior(solver: str, p: Problem, **settings: Any) -> Run:
    limits = {"tol": 1e-7, "max_iter": large.ITERATIONS, "max_cpu_time": SECONDS}
    return inequality.SOLVERS[solver](p, p, **limits | settings)


_with_gradients = partial(from_scipy, order=1, seconds=SECONDS, maxiter=large.ITERATIONS)
SOLVERS: dict[tuple[str, str], Callable[..., Run]] = {
    ("Hessians", "rsqp"): partial(large.own, seconds=SECONDS),
    ("Hessians", "IPOPT"): partial(_interior, "IPOPT"),
    ("Hessians", "POUNCE"): partial(_interior, "POUNCE"),
    ("gradients", "rsqp"): partial(_with_gradients, method=minimize, tol=large.TOL),
    ("gradients", "IPOPT"): partial(_interior, "IPOPT", hessian_approximation="limited-memory"),
    ("gradients", "L-BFGS-B"): partial(
        _with_gradients, method="L-BFGS-B", ftol=0, gtol=large.TOL, maxfun=10**9
    ),
}
ON_BOUNDS_ALONE = (("gradients", "rsqp"), ("gradients", "L-BFGS-B"))
ON_CONSTRAINED = tuple(key for key in SOLVERS if key[1] != "L-BFGS-B")


def judge(p: Problem, x: Array, lam: Array) -> tuple[float, float]:
    """The largest violation, and the largest error in stationarity or complementarity.

    The bounds' multipliers are those that make the Lagrangian stationary. The error of a multiplier
    is its product with the slack, up to 1, on the side that its sign names, over max(1, ‖∇f‖∞).
    """
    grad, values = p.grad(x), np.append(p.c(x), x)
    multipliers = np.append(lam, -(grad + p.jac(x).T @ lam))
    if not all(np.isfinite(part).all() for part in (p.f(x), values, multipliers)):
        return math.inf, math.inf
    ranges = p.ranges or np.zeros((2, p.m))
    bounds = p.bounds or np.outer([-np.inf, np.inf], np.ones(p.n))
    lower, upper = np.hstack((ranges, bounds))
    slacks = np.where(multipliers > 0, upper - values, values - lower)
    errors = multipliers * slacks.clip(0, 1) * (lower < upper)
    return largest(values - values.clip(lower, upper)), largest(errors) / max(1, largest(grad))


@lru_cache(1)
def _load(name: str) -> Problem:
    return large.load(name, SIZES)


@quiet()
def entry(name: str, given: str, solver: str, **changes: Any) -> Row:
    """One run, with `changes` to a peer's settings. Its time is the least of a few if short."""
    p = _load(name)
    run = SOLVERS[given, solver](p, **changes)
    with large.killed_after(1.25 * SECONDS):
        answer, seconds = timed(run, 5, 0.5, large.processor_time)
    violation, optimality = judge(p, answer.x, p.lam0 if answer.lam is None else answer.lam)
    return {
        "n": p.n,
        "m": p.m,
        "success": max(violation, optimality) <= SOLVED and seconds <= SECONDS,
        "claimed": answer.claimed and seconds <= SECONDS,
        "violation": f"{violation:.3g}",
        "optimality": f"{optimality:.3g}",
        "fun": f"{p.f(answer.x):.10g}",
        "nit": answer.nit,
        "inner": answer.inner,
        "seconds": f"{seconds:.4g}",
        "status": "MAX_TIME" if seconds > SECONDS else answer.status,
    }


def plan(problems: Sequence[str]) -> Plan:
    _load("CAMSHAPE")  # its size tells the collections apart, so others are refused before any run
    runs = [
        (name, *key)
        for name in problems
        for key in (ON_CONSTRAINED if name in CONSTRAINED else ON_BOUNDS_ALONE)
    ]
    settings = {"kind": "limits", "solved": SOLVED, "seconds": SECONDS, "tol": large.TOL}
    return Plan(settings, jobs_of(entry, runs), PATIENCE)


def summary(table: Any) -> Any:
    """Problems solved, time over IPOPT's or L-BFGS-B's, and the problems called infeasible.

    A problem is feasible if any run in the table ended at a feasible point.
    """
    table = table.assign(set=np.where(table.problem.isin(CONSTRAINED), "constrained", "bounds"))
    groups = ["set", "given", "solver"]
    rival = [ratios(table, groups[:2], "seconds", name) for name in ("IPOPT", "L-BFGS-B")]
    feasible = table.problem.isin(table.problem[table.violation <= SOLVED])
    called = table.status == "INFEASIBLE"
    counts = called.to_frame("infeasible").assign(wrongly=called & feasible)
    return (
        verdicts(table, groups)
        .assign(time=rival[0].fillna(rival[1]))
        .join(counts.groupby([table[column] for column in groups]).sum())
    )


SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, HALVES, held=HALVES["test"], summary=summary)
