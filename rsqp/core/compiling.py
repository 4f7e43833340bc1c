"""Loops that Numba compiles, and that still run where Numba is missing."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _numba() -> Any:
    """The module, or None with one warning."""
    try:
        import numba
    except ImportError as error:
        warnings.warn(
            f"numba is not available ({error}), so rsqp runs its inner loops uncompiled, many "
            "times more slowly. Install numba for full speed.",
            stacklevel=1,
        )
        return None
    return numba


def compiled(twin_of: Callable[..., Any] | None = None) -> Callable[[F], F]:
    """A decorator that compiles a function at its first call, and not when it is imported.

    Without Numba, `twin_of` runs in its place: the same arithmetic in NumPy. A function that has
    no twin then runs as plain Python, which is always at hand as its attribute `__wrapped__`.

    The machine code is cached on disk wherever Numba finds a writable folder. Sums may be
    reordered, which lets them vectorise; NaN and infinity keep their meaning.
    """

    def decorate(function: F) -> F:
        @functools.cache
        def kernel() -> Any:
            if (numba := _numba()) is None:
                return twin_of or function
            options = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
            try:
                return numba.njit(cache=True, **options)(function)
            except RuntimeError:  # no folder for the cache
                return numba.njit(**options)(function)

        return cast(F, functools.wraps(function)(lambda *args, **named: kernel()(*args, **named)))

    return decorate
