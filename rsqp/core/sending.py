"""Problems that can be pickled although their functions are closures or compiled code."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

P = TypeVar("P")


class _Recipe:
    """Unpickles as the problem that `make` returns, once for all of a problem's functions."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self.make = make

    def __reduce__(self) -> Any:
        return self.make, ()


class _Function(functools.partial[Any]):
    origin: tuple[_Recipe, str]

    def __reduce__(self) -> Any:
        return getattr, self.origin


def sendable(problem: P, loader: Callable[..., Any], *arguments: Any) -> P:
    """Have the problem's five functions travel as the call `loader(*arguments)`.

    `loader` is a module's function, and the call must give the same functions in any process.
    The start, limits and name travel as they are, so changes to them are kept.
    """
    recipe = _Recipe(functools.partial(loader, *arguments))
    for name in ("f", "grad", "c", "jac", "hess"):
        function = _Function(getattr(problem, name))
        function.origin = recipe, name
        setattr(problem, name, function)
    return problem
