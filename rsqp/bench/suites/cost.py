"""The arithmetic that each method needs: docs/benchmarks/cost.md has the method."""

from collections.abc import Sequence
from typing import Any

from rsqp.bench._engine import Plan
from rsqp.bench._runner import COLUMNS, KEYS
from rsqp.bench._suite import Suite
from rsqp.bench.suites.cutest import ALGORITHMS, INNERS, plan_papers
from rsqp.core import flops
from rsqp.problems import PAPER_DATASETS, PAPER_PROBLEMS

HALVES = {"tune": PAPER_PROBLEMS[::2], "test": PAPER_PROBLEMS[1::2]}
OTHER_INNERS = ("gaussian:equilibrate=True", "kaczmarz:equilibrate=True", "direct")
SEEDS, SECONDS = 5, 600


def plan(problems: Sequence[str]) -> Plan:
    """The baselines and the data sets have one seed."""
    ours, inners = ("algorithm1", "forcing"), (*INNERS, *OTHER_INNERS)
    baselines = plan_papers(problems, ALGORITHMS[1:], INNERS, 1, time_limit=SECONDS)
    jobs = plan_papers(problems, ours, inners, SEEDS, time_limit=SECONDS).jobs
    kept = {key: job for key, job in jobs.items() if key[0] in PAPER_PROBLEMS or key[3] == 0}
    return baselines._replace(jobs={**kept, **baselines.jobs})


def summary(table: Any) -> Any:
    """For each method and inner solver: the runs solved, and the median run's operations."""
    runs = table.groupby(["method", "inner"])
    return runs[list(flops.COLUMNS)].median().assign(solved=runs.success.sum(), runs=runs.size())


PROBLEMS = (*PAPER_PROBLEMS, *PAPER_DATASETS)
SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, HALVES, summary=summary, workers=None)
