"""The one protocol of every benchmark behind the book's tables, and how its table is filled."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rsqp.bench._engine import Plan, fill
from rsqp.bench._table import Row
from rsqp.bench._workers import Job, Key
from rsqp.core.validate import unknown


@dataclass(frozen=True)
class Suite:
    """A benchmark. Its module has one of these as `SUITE`, and `rsqp.bench.suites` names it.

    keys: the columns that tell its runs apart.
    columns: those that a job's row may have.
    plan: gives the table's settings and jobs, for some of the problems.
    problems: those that it can be limited to, if any.
    halves: the problems for tuning and for testing, under "tune" and "test".
    held: the problems of the book's table, if those are not all.
    summary: makes a small DataFrame of a table, for the command to print.
    workers: processes, or None for one on each core. Times compare only within a single one.
    isolated: whether each run has a new process, as a measure of its peak memory needs.
    revise: for an isolated suite, `revise(table, key, job)` changes a job in view of the rows so
        far, or returns None to leave it out.
    """

    keys: Sequence[str]
    columns: Sequence[str]
    plan: Callable[[Sequence[str]], Plan]
    problems: Sequence[str] = ()
    halves: Mapping[str, Sequence[str]] = field(default_factory=dict)
    held: Sequence[str] = ()
    summary: Callable[[Any], Any] | None = None
    workers: int | None = 1
    isolated: bool = False
    revise: Callable[[Any, Key, Job], Job | None] | None = None

    def select(self, problems: Sequence[str] = (), half: str | None = None) -> Sequence[str]:
        """These problems, or else those of that half, or else those of the book's table."""
        if half and not self.halves:
            raise ValueError("this suite has no halves")
        if problems and not self.problems:
            raise ValueError(f"this suite has no problems; select by {' or '.join(self.keys)}")
        for name in problems:
            if name not in self.problems:
                raise unknown("problem", name, self.problems)
        return problems or (self.halves[half] if half else self.held or self.problems)

    def fill(self, out: Path, problems: Sequence[str], where: Mapping[str, Sequence[str]]) -> Any:
        """Make the runs that the table at `out` lacks, and return all of it.

        `where` has, for some of the keys, the only values to run.
        """
        for key in where:
            if key not in self.keys:
                raise unknown("key", key, self.keys)
        settings, jobs, patience = self.plan(problems)
        for key, values in where.items():
            jobs = _having(jobs, key, self.keys.index(key), values)

        def run(some: Mapping[Key, Job]) -> Any:
            return fill(
                out,
                settings,
                self.keys,
                self.columns,
                some,
                None,
                self.workers,
                bool(some),
                patience,
            )

        if not self.isolated:
            return run(jobs)
        table = run({})
        for run_key, job in jobs.items():
            if revised := self.revise(table, run_key, job) if self.revise else job:
                table = run({run_key: revised})
        return table


def _having(jobs: Mapping[Key, Job], key: str, place: int, values: Sequence[str]) -> dict[Key, Job]:
    present = sorted({str(run[place]) for run in jobs})
    for value in values:
        if value not in present:
            raise unknown(key, value, present)
    return {run: job for run, job in jobs.items() if str(run[place]) in values}


def jobs_of(entry: Callable[..., Row], runs: Iterable[Key]) -> dict[Key, Job]:
    """A job `entry(*run)` for each run."""
    return {run: functools.partial(entry, *run) for run in runs}
