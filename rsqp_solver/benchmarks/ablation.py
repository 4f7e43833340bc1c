"""The practical method with safeguards taken away: docs/benchmarks/ablation.md has the method."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from rsqp.bench._engine import Plan
from rsqp.bench._suite import Suite
from rsqp.bench._workers import Job, Key
from rsqp_solver.benchmarks import inequality, peers
from rsqp_solver.benchmarks.adapters import PATIENCE
from rsqp_solver.benchmarks.sets import EQUALITY, SIZES, sources
from rsqp_solver.practical.safeguards import SAFEGUARDS

KEYS = ("problem", "solver", "start")
COLUMNS = ("success", "claimed", "fun", "nit", "status", "message")
PROBLEMS = tuple(SIZES)
# Beside the equalities: each set's solver in the inequality suite, and its problems.
SETS = {
    "barrier": ("rsqp", set(inequality.HALVES["tune"])),
    "no derivatives": ("rsqp, no derivatives", {name for name in SIZES if SIZES[name][0] <= 6}),
}
WITHOUT: dict[str, list[str]] = {"whole": []} | {f"- {name}": [name] for name in SAFEGUARDS}


def plan(problems: Sequence[str]) -> Plan:
    backends, settings = sources(problems)
    jobs: dict[Key, Job] = {}
    for name, backend in backends.items():
        for start in range(peers.STARTS if name in EQUALITY else 0):
            for label in peers.VARIANTS:
                jobs[name, label, start] = partial(peers.entry, name, label, start, backend)
        for title, (solver, names) in SETS.items():
            run = partial(inequality.entry, name, solver, backend, maxiter=peers.ABLATED_ITER)
            for label in WITHOUT if name in names else ():
                jobs[name, f"{title}: {label}", 0] = partial(run, without=WITHOUT[label])
    return Plan(peers.SETTINGS | settings | {"max_iter": peers.ABLATED_ITER}, jobs, PATIENCE)


def summary(table: Any) -> Any:
    """For each set and safeguard: the runs solved, lost and gained without it, and false claims."""
    label = table.solver.replace(f"+ {SAFEGUARDS[-1]}", "whole").str.rpartition(": ")
    runs = table.assign(set=label[0].replace("", "equalities"), variant=label[2])
    runs = runs[runs.variant.isin(WITHOUT)].set_index(["set", "problem", "start"])
    whole = runs[runs.variant == "whole"].success.reindex(runs.index, fill_value=False)
    runs = runs.assign(lost=whole & ~runs.success, gained=~whole & runs.success)
    runs["false_claims"] = runs.claimed.eq(True) & ~runs.success
    return runs.groupby(["set", "variant"])[["success", "lost", "gained", "false_claims"]].sum()


SUITE = Suite(KEYS, COLUMNS, plan, PROBLEMS, summary=summary, workers=None)
