"""A line on the standard error stream that says what a long check is doing."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

QUIET = 2.0  # seconds before it appears

Show = Callable[[str], object]  # takes what is being done, or "" if that is still the same


@contextmanager
def progress(who: str = "rsqp.verify") -> Iterator[Show]:
    start, latest = time.perf_counter(), "reading the run"
    bar: Any = None

    def show(doing: str) -> None:
        nonlocal bar, latest
        changed = doing not in ("", latest)
        latest, elapsed = doing or latest, time.perf_counter() - start
        if elapsed < QUIET:
            return
        if bar is None:
            from tqdm import tqdm

            bar = stack.enter_context(tqdm(bar_format="{desc}", leave=False, miniters=1))
        bar.set_description_str(f"{who}, {elapsed:.0f} s: {latest}", refresh=changed)
        bar.update()

    with ExitStack() as stack:
        yield show
