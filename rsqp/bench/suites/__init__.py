"""The benchmarks behind the book's tables, by the name of the table that each fills."""

from collections.abc import Callable
from pathlib import Path

from rsqp.bench._runner import run
from rsqp.bench.suites import (
    ablation,
    accuracy,
    blocks,
    calls,
    contest,
    factors,
    inequality,
    kernel,
    large,
    races,
    scale,
    steps,
)
from rsqp.problems import PAPER_DATASETS, PAPER_PROBLEMS
from rsqp.problems._datasets import BUNDLED

ALGORITHMS = ("algorithm1", "algorithm2", "algorithm3")


def cutest(out: Path) -> None:
    """On S2MPJ, so that anyone can redo any row. The authors restart GMRES every 2 steps."""
    run(PAPER_PROBLEMS, ALGORITHMS, seeds=10, out=out, time_limit=120, backend="s2mpj")
    run(
        PAPER_PROBLEMS, ALGORITHMS[1:], ["gmres:restart=2"], 1, out, time_limit=120, backend="s2mpj"
    )


def logistic(out: Path) -> None:
    run([*PAPER_DATASETS, BUNDLED], ALGORITHMS, seeds=5, out=out, time_limit=300, backend="s2mpj")


SUITES: dict[str, Callable[[Path], None]] = {
    suite.__name__: suite
    for suite in (
        steps.steps,
        cutest,
        logistic,
        accuracy.accuracy,
        contest.peers,
        ablation.ablation,
        calls.calls,
        inequality.inequality,
        scale.scale,
        large.large,
        factors.factors,
        races.sketches,
        races.winners,
        kernel.kernel,
        blocks.blocks,
    )
}
