"""The practical method against IPOPT on CUTEst's large problems with equality constraints."""

import contextlib
import itertools
import math
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.core.problem import Problem
from rsqp.problems import load_cutest
from rsqp_solver.benchmarks.adapters import SOLVERS, Run, from_solve, quiet, timed
from rsqp_solver.benchmarks.measures import verdicts
from rsqp_solver.benchmarks.peers import SOLVED, residual
from rsqp_solver.benchmarks.sets import parse_sizes

# n and m without the fixed variables, at the default sizes of the SIF collection of 2015.
SIZES = parse_sizes("""
    AIRCRFTA:5:5 ARTIF:5000:5000 AUG2D:20200:10000 AUG3DC:27543:8000 BDVALUES:10000:10000
    BRATU2D:4900:4900 BRATU2DT:4900:4900 BRATU3D:3375:3375 BROYDNBD:5000:5000 CATENA:2999:1000
    CATENARY:2999:1000 CBRATU3D:2000:2000 CHAIN:800:401 CHANNEL:9598:9598 DRCAVTY1:3969:3969
    DTOC1L:5994:3996 DTOC1ND:5994:3996 DTOC2:5994:3996 DTOC3:4497:2998 DTOC4:4497:2998
    DTOC5:9998:4999 DTOC6:10000:5000 ELEC:600:200 FLOSP2TM:2763:2763 GRIDNETB:7564:3844
    GRIDNETH:7564:3844 HAGER1:5000:2500 HAGER3:5000:2500 HEART6:6:6 HEART8:8:8 HS111LNP:10:3
    JUNKTURN:9996:7000 LCH:3000:1 LUKVLE1:10000:9998 LUKVLE10:10000:9998 LUKVLE11:9998:6664
    LUKVLE13:9998:6664 LUKVLE14:9998:6664 LUKVLE16:9997:7497 LUKVLE3:10000:2 LUKVLE4:10000:4999
    LUKVLE5:10000:9996 LUKVLE6:9999:4999 LUKVLE7:10000:4 LUKVLE8:10000:9998 LUKVLE9:10000:6
    MSS2:756:703 OPTCTRL3:4499:3000 ORTHRDM2:8003:4000 ORTHREGA:8197:4096 ORTHREGC:5005:2500
    ORTHREGD:5003:2500 POROUS1:4900:4900 SEMICN2U:5000:5000 SPIN2OP:102:100 TRIGGER:6:6
    YATP2SQ:123200:123200
""")
SECONDS, TOL = 20, 1e-6
# MUMPS's orderings. AMD is the quickest on most problems, but on two a factorisation never ends.
AMD, DEFAULT, NOT_FOR_AMD = 0, 7, ("LUKVLE11", "ORTHREGA")
ITERATIONS = 100_000  # so many that only the time ends a run


def own(p: Problem, seconds: float, inner: Any = "auto") -> Run:
    """The practical method, within this much processor time."""
    return from_solve(p, "practical", inner, TOL, ITERATIONS, seconds=seconds)


def ipopt(p: Problem, solved: float, seconds: float, **options: Any) -> Run:
    """IPOPT, whose tests are on the largest entry, asked for no more than ensures `solved`."""
    entry = solved / math.sqrt(p.n + p.m)
    options |= {"tol": TOL, "dual_inf_tol": entry, "constr_viol_tol": entry, "compl_inf_tol": entry}
    return SOLVERS["IPOPT"](p, max_iter=ITERATIONS, max_cpu_time=float(seconds), **options)


RIVALS: dict[str, Callable[[Problem], Run]] = {
    "rsqp": lambda p: own(p, SECONDS),
    "IPOPT": lambda p: ipopt(
        p, SOLVED, SECONDS, structure=p, mumps_pivot_order=DEFAULT if p.name in NOT_FOR_AMD else AMD
    ),
}


def processor_time() -> float:
    """Under a limit on processor time, Linux updates time.process_time only at each tick."""
    import resource

    return sum(resource.getrusage(resource.RUSAGE_SELF)[:2])


@contextlib.contextmanager
def killed_after(seconds: float) -> Iterator[None]:
    """Solvers look at the clock between iterations, and one of IPOPT's can take many minutes."""
    signal.setitimer(signal.ITIMER_PROF, seconds)  # kills this worker, which is a row too
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


@quiet()
def measured(p: Problem, run: Run, solved: float, seconds: float) -> Row:
    """A run's outcome, judged outside the solver, and the least processor time of a few."""
    answer, took = timed(run, 5, 0.5, processor_time)
    kkt, late = residual(p, answer.x, answer.lam), took > seconds
    return {
        "success": kkt <= solved and not late,
        "status": "MAX_TIME" if late else "SOLVED" if kkt <= solved else "UNSOLVED",
        "claimed": answer.claimed and not late,
        "residual": f"{kkt:.3g}",
        "fun": f"{p.f(answer.x):.10g}",
        "nit": answer.nit,
        "inner": answer.inner,
        "inner_steps": answer.inner_steps,
        "seconds": f"{took:.4g}",
    }


def load(name: str, sizes: dict[str, tuple[int, int]] = SIZES) -> Problem:
    """The problem at its listed size; SIF files of other years have other defaults."""
    p = load_cutest(name, "pycutest", sparse=True)
    if (p.n, p.m) != sizes[name]:
        raise ValueError(
            f"{name} has (n, m) = {p.n, p.m} here, and the benchmark needs {sizes[name]}. Point "
            "MASTSIF at the SIF files that docs/benchmarks/large.md names, and PYCUTEST_CACHE at "
            "a folder of its own."
        )
    return p


def entry(name: str, solver: str) -> Row:
    p = load(name)
    run = RIVALS[solver](p)
    with killed_after(1.25 * SECONDS):
        return {"n": p.n, "m": p.m} | measured(p, run, SOLVED, SECONDS)


def plan(problems: Sequence[str]) -> Plan:
    for name in problems:  # compile serially, and refuse wrong sizes before any run
        load(name)
    settings = {"kind": "large", "solved": SOLVED, "seconds": SECONDS, "tol": TOL}
    return Plan(settings, jobs_of(entry, itertools.product(problems, RIVALS)))


def summary(table: Any) -> Any:
    return verdicts(table, ["solver"])


COLUMNS = "n m success status claimed residual fun nit inner seconds message".split()
SUITE = Suite(("problem", "solver"), COLUMNS, plan, tuple(SIZES), summary=summary)
