"""The paper's CUTEst experiment: docs/benchmarks/cutest.md has the method."""

from collections.abc import Sequence
from functools import partial

from rsqp.bench._engine import Plan
from rsqp.bench._runner import COLUMNS, KEYS, plan_runs, summary
from rsqp.bench._suite import Suite
from rsqp.problems import PAPER_PROBLEMS

ALGORITHMS = ("algorithm1", "algorithm2", "algorithm3")
INNERS = ("gaussian", "kaczmarz", "gmres")
# With Appendix D's limits, and on S2MPJ, so that anyone can redo any row.
plan_papers = partial(plan_runs, tol=1e-4, max_iter=10_000, backend="s2mpj")


def plan(problems: Sequence[str]) -> Plan:
    """The baselines also get the authors' GMRES, which restarts every 2 steps."""
    ours = plan_papers(problems, ALGORITHMS, INNERS, 10, time_limit=120)
    theirs = plan_papers(problems, ALGORITHMS[1:], ["gmres:restart=2"], 1, time_limit=120)
    return ours._replace(jobs={**ours.jobs, **theirs.jobs})


SUITE = Suite(KEYS, COLUMNS, plan, PAPER_PROBLEMS, summary=summary, workers=None)
