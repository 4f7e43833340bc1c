"""Run jobs on an executor and save each as it ends. Every benchmark goes through `fill`."""

import concurrent.futures
import contextlib
import functools
import math
import os
import tempfile
import warnings
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from rsqp.bench._table import Row, open_table, read
from rsqp.bench._workers import Job, Key, attempt, outcomes, packed, run_packed
from rsqp.core.validate import optional, whole


class Plan(NamedTuple):
    """The runs of a table."""

    settings: Row  # for its header; a table with other settings is not resumed
    jobs: Mapping[Key, Job]  # each run's keys, and the function that gives the rest of its row
    patience: float = math.inf  # seconds of wall time, after which a run loses its process


def _one_thread() -> Any:
    """BLAS sums in an order that depends on its thread count, and results must not."""
    return optional("threadpoolctl", "bench").threadpool_limits(1)


class _Parcel:
    """A job that any executor can pickle, and that is unpickled only inside its attempt."""

    def __init__(self, job: Job) -> None:
        self.job = job

    def __call__(self) -> Row:
        return self.job()

    def __reduce__(self) -> Any:
        return functools.partial, (run_packed, packed(self.job, "a run"))


def _attempt_anywhere(job: Job) -> Row:
    with _one_thread():
        return attempt(job)


def _outcomes_on(
    executor: concurrent.futures.Executor, jobs: Mapping[Key, Job], patience: float
) -> Generator[tuple[Key, Row], None, None]:
    """Runs that the executor loses are made again here, where the one at fault can be told."""
    futures, lost = {}, dict(jobs)
    try:
        with contextlib.suppress(concurrent.futures.BrokenExecutor):
            for key, job in jobs.items():
                futures[executor.submit(_attempt_anywhere, _Parcel(job))] = key
        for future in concurrent.futures.as_completed(futures):
            if not isinstance(future.exception(), Exception):
                yield futures[future], future.result()
                del lost[futures[future]]
    finally:
        for future in futures:  # leave nothing queued on the caller's executor
            future.cancel()
    if lost:
        warnings.warn(f"the executor lost {len(lost)} runs; making them locally", stacklevel=4)
        yield from outcomes(lost, None, patience)


def fill(
    out: str | os.PathLike[str] | None,
    settings: Row,
    keys: Sequence[str],
    columns: Sequence[str],
    jobs: Mapping[Key, Job],
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
    patience: float = math.inf,
) -> Any:
    """Run the jobs that the table at `out` lacks, and return all of it.

    One of our own workers is killed if its job takes over `patience` seconds.
    """
    if workers is not None:
        workers = whole("workers", workers, 1)
    if executor is not None and (workers or not isinstance(executor, concurrent.futures.Executor)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor, given in place of workers; "
            "for Dask, pass client.get_executor()"
        )
    optional("pandas", "bench")
    with contextlib.ExitStack() as stack:
        path = Path(out or Path(stack.enter_context(tempfile.TemporaryDirectory()), "table.csv"))
        path = path.expanduser()
        stack.enter_context(_one_thread())  # for an executor of threads, which share the limit
        with open_table(path, settings, [*keys, *columns], len(keys)) as table:
            todo = {key: job for key, job in jobs.items() if key not in table}
            if executor is None:
                rows = outcomes(todo, workers, patience)
            else:
                rows = _outcomes_on(executor, todo, patience)
            for key, row in tqdm(
                stack.enter_context(contextlib.closing(rows)),
                desc=path.name,
                total=len(jobs),
                initial=len(jobs) - len(todo),
                unit="run",
                disable=not progress,
            ):
                table.add(dict(zip(keys, key, strict=True)) | row)
        return read(path)
