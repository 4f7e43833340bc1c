"""The processes that `minimize` opens when `workers` is a number."""

import concurrent.futures
import contextlib
import math
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any


class OwnPool:
    """A `map` over `count` processes, or one for each core if that is -1. They start at first use.

    If they cannot be given the function, it warns and maps in this process.
    """

    def __init__(self, count: int, warn: Callable[[str], None]) -> None:
        self.count = (os.cpu_count() or 1) if count == -1 else count
        self._warn = warn
        self._tried = False
        self._executor: concurrent.futures.Executor | None = None

    def __call__(self, function: Callable[[Any], Any], points: Sequence[Any]) -> Iterator[Any]:
        if not self._tried:
            self._tried = True
            if obstacle := self._open(function):
                self.close()
                self._warn(f"rsqp ignores workers, since fun cannot go to a process: {obstacle}")
        if self._executor is None:
            return map(function, points)
        chunk = math.ceil(len(points) / (4 * self.count))  # as multiprocessing's Pool.map has it
        return self._executor.map(function, points, chunksize=chunk)

    def _open(self, function: Callable[[Any], Any]) -> str:
        """Start the processes and send one the function. Return what prevented that, or ""."""
        if multiprocessing.current_process().daemon:
            return "this one is a pool's worker, and may start no others"
        # Like SciPy we do not fork this process, since that can deadlock a program with threads.
        context = multiprocessing.get_context("spawn")
        self._executor = concurrent.futures.ProcessPoolExecutor(self.count, context)
        error = self._executor.submit(callable, function).exception()
        return "" if error is None else repr(error)

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(cancel_futures=True)
            self._executor = None


def closing(workers: Any) -> contextlib.AbstractContextManager[Any]:
    """Closes `workers` on leaving, if they are ours. The user's own are left open."""
    return contextlib.closing(workers) if isinstance(workers, OwnPool) else contextlib.nullcontext()
