"""Ending a solve early: limits that hold between calls, and Ctrl-C in a loop of solves."""

import contextlib
import math
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from rsqp.core.status import Status, Stop
from rsqp_solver.inputs.scipy_calls import SciPyCalls

AGAIN = 3.0  # seconds within which a second Ctrl-C means the loop, and not just this solve
_OWN_FRAMES = "rsqp_solver.frontend", "scipy.optimize._minimize"  # between the caller and here
_last_interrupt: list[Any] = [-math.inf, None, None]  # when, the calling frame, and `fun`


def keep_limits(calls: SciPyCalls, deadline: float, maxfev: float) -> None:
    """Look at the clock and the count between the calls of the user's functions."""

    def look() -> None:
        if time.perf_counter() > deadline:
            raise Stop(Status.MAX_TIME)

    def count() -> None:
        look()
        if calls.objective.values >= maxfev:
            raise Stop(Status.MAX_ITER)

    calls.objective.most_values = maxfev
    for term in calls.terms:
        term.before = count if term is calls.objective else look


def may_be_second_ctrl_c() -> bool:
    return bool(time.monotonic() - _last_interrupt[0] < AGAIN)


@contextlib.contextmanager
def watching_signals() -> Iterator[Callable[[], bool]]:
    """Gives a test of whether Ctrl-C came. A program may also raise KeyboardInterrupt itself."""
    reader, writer = socket.socketpair()
    with reader, writer:
        reader.setblocking(False)
        writer.setblocking(False)

        def came() -> bool:
            with contextlib.suppress(BlockingIOError):
                return signal.SIGINT in reader.recv(4096)
            return False

        try:
            before = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        except ValueError:  # signals reach the main thread only
            before = None
        try:
            yield came
        finally:
            if before is not None:
                signal.set_wakeup_fd(before)


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def concerns_the_caller(fun: Any, from_the_keyboard: bool) -> bool:
    """Whether an interruption is meant for a loop of solves, which would carry on if we returned.

    It is under another solver, such as basinhopping. The user's own loop we know only by a second
    Ctrl-C in a solve from the same place, or of the same function.
    """
    caller = sys._getframe()
    while caller.f_back and _module(caller).startswith(_OWN_FRAMES):
        caller = caller.f_back
    frame: FrameType | None = caller
    while frame:
        if _module(frame).startswith(("scipy.", "rsqp.core")):
            return True
        frame = frame.f_back
    again, (_, place, function) = may_be_second_ctrl_c(), _last_interrupt
    _last_interrupt[:] = time.monotonic(), caller, fun
    return again and from_the_keyboard and (place is caller or function is fun)
