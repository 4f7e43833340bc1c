"""Algorithm 1 with (2.7) replaced by ‖r‖ <= level ‖∇L‖, on the paper's problems."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from rsqp.bench._engine import Plan
from rsqp.bench._runner import COLUMNS, KEYS, summary
from rsqp.bench._suite import Suite
from rsqp.bench.suites.cutest import plan_papers
from rsqp.problems import PAPER_PROBLEMS
from rsqp.sqp import algorithm1

LEVELS = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 0.5)


def _relative(level: float, state: Any) -> float:
    return level * state.kkt


def plan(problems: Sequence[str]) -> Plan:
    methods: dict[str, Any] = {"algorithm1": "algorithm1"}
    for level in LEVELS:
        methods[f"level {level:g}"] = partial(algorithm1, accuracy=partial(_relative, level))
    kaczmarz, gaussian = (
        plan_papers(problems, methods, inner, seeds, max_iter=200, time_limit=600)
        for inner, seeds in (("kaczmarz", 3), ("gaussian", 1))
    )
    return kaczmarz._replace(jobs={**kaczmarz.jobs, **gaussian.jobs})


SUITE = Suite(KEYS, COLUMNS, plan, PAPER_PROBLEMS, summary=summary, workers=None)
