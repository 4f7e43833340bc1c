"""Worker processes that hold one job each, so that a crash or a hang has a known cause."""

import collections
import concurrent.futures
import functools
import math
import os
import pickle
import re
import threading
import time
from collections.abc import Callable, Generator, Mapping
from typing import Any

from rsqp.bench._table import Row
from rsqp.core.validate import optional

Key = tuple[Any, ...]
Job = Callable[[], Row]

_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in "OMP_NUM OPENBLAS_NUM MKL_NUM BLIS_NUM VECLIB_MAXIMUM RAYON_NUM".split()
}


def failure(message: str, status: str = "ERROR") -> Row:
    return {"status": status, "success": False, "message": message[:2000]}


def attempt(job: Job) -> Row:
    try:
        return job()
    except (Exception, SystemExit) as error:  # a failure is a row too
        return failure(f"{type(error).__name__}: {error}")


def packed(thing: Any, what: str) -> bytes:
    """By value where the standard pickle would fail: lambdas, closures, a notebook's functions."""
    cloudpickle = optional("cloudpickle", "bench")
    try:
        return cloudpickle.dumps(thing)
    except Exception as error:
        raise TypeError(
            f"{what} cannot be copied for a worker ({error}). Have its functions open such "
            "objects as files and locks themselves."
        ) from error


def run_packed(job: bytes) -> Row:
    return pickle.loads(job)()


def _exit_with(parent: int) -> None:
    """Keep a worker from outliving a runner that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Worker:
    def __init__(self) -> None:
        loky = optional("loky", "bench")  # unlike the standard pool, it needs no __main__ guard
        self.pool = loky.ProcessPoolExecutor(
            1, initializer=_exit_with, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        self.ready = self.pool.submit(int)

    def start(self, key: Key, job: Job) -> concurrent.futures.Future[Row]:
        self.ready.result()  # a process that cannot even start is no run's fault, so that raises
        self.key, self.began = key, time.monotonic()
        return self.pool.submit(attempt, functools.partial(run_packed, packed(job, str(key))))

    def stop(self) -> None:
        self.pool.shutdown(kill_workers=True)


def outcomes(
    jobs: Mapping[Key, Job], count: int | None, patience: float = math.inf
) -> Generator[tuple[Key, Row], None, None]:
    """Each job's row as it ends. A job that takes over `patience` seconds loses its process."""
    waiting = collections.deque(jobs.items())
    count = min(len(jobs), count or optional("loky", "bench").cpu_count())
    workers = {_Worker() for _ in range(count)}
    busy: dict[concurrent.futures.Future[Row], _Worker] = {}
    try:
        while waiting or busy:
            for worker in list(workers.difference(busy.values()))[: len(waiting)]:
                busy[worker.start(*waiting.popleft())] = worker
            concurrent.futures.wait(busy, 0.5, concurrent.futures.FIRST_COMPLETED)
            for future, worker in list(busy.items()):
                sound = False
                if not future.done():
                    if time.monotonic() - worker.began < patience:
                        continue
                    row = failure(f"a call had not returned after {patience:g} s", "MAX_TIME")
                elif isinstance(error := future.exception(), concurrent.futures.BrokenExecutor):
                    code = re.search(r"\{(.*)\}", str(error))
                    row = failure("the run killed its process" + (f": {code[1]}" if code else ""))
                else:
                    row, sound = future.result(), True
                del busy[future]
                yield worker.key, row
                if not sound:
                    worker.stop()
                    workers.remove(worker)
                    if waiting:
                        workers.add(_Worker())
    finally:
        for worker in workers:
            worker.stop()
