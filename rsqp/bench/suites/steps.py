"""Time per inner step, against the loop that one would write first."""

import itertools
import time
from collections.abc import Sequence
from timeit import timeit

import numpy as np

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite, jobs_of
from rsqp.bench._table import Row
from rsqp.frontend._names import make_inner
from rsqp.kkt import NewtonSystem
from rsqp.sketch import InnerLoop, residual_within

SIZES = (8, 32, 128, 1000)


def _plain(system: NewtonSystem, inner: str, steps: int, threshold: float) -> None:
    """One vector update and one residual a step."""
    Gamma, b, rng = system.Gamma, system.rhs, np.random.default_rng(0)
    z, r = np.zeros(len(b)), -b
    for _ in range(steps):
        if inner == "kaczmarz":
            i = rng.integers(len(b))
            a, gap = Gamma[i], r[i]
        else:
            s = rng.standard_normal(len(b))
            a, gap = Gamma @ s, s @ r
        z -= gap / (a @ a) * a
        r = Gamma @ z - b
        if np.linalg.norm(r) <= threshold:
            break


def time_steps(inner: str, size: int) -> Row:
    rng, m = np.random.default_rng(0), size // 4
    Q = np.linalg.qr(rng.standard_normal((size - m, size - m)))[0]
    H = Q * np.geomspace(1e-8, 1, size - m) @ Q.T  # so ill-conditioned that no loop ends early
    system = NewtonSystem(H, rng.standard_normal((m, size - m)), rng.standard_normal(size))

    budget = 10_000 if (inner, size) == ("gaussian", 1000) else 100_000

    def ours() -> int:
        loop = InnerLoop(system, make_inner(inner).iterates(system, rng), budget)
        loop.run_until(residual_within(1e-30))
        return loop.steps

    steps = ours()
    rivals = lambda: _plain(system, inner, 2000, 1e-30), ours
    turns = [[timeit(run, timer=time.process_time, number=1) for run in rivals] for _ in range(5)]
    plain, fast = np.min(turns, axis=0).tolist()
    return {
        "steps": steps,
        "plain_ns": round(plain / 2e-6),
        "rsqp_ns": round(fast / steps * 1e9, 1),
    }


def plan(problems: Sequence[str]) -> Plan:
    runs = itertools.product(("kaczmarz", "gaussian"), SIZES)
    return Plan({"kind": "steps"}, jobs_of(time_steps, runs))


SUITE = Suite(("inner", "size"), "steps plain_ns rsqp_ns message".split(), plan)
