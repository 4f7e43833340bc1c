"""Attributes that are computed, and names that are imported, on first use."""

import pkgutil
import sys
from collections.abc import Callable, Mapping
from typing import Any


class lazy:
    """An attribute computed on first use: cached_property without Python 3.11's shared lock."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        setattr(instance, self.name, value := self.compute(instance))
        return value


def lazy_names(
    module: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """`__getattr__` and `__dir__` (PEP 562), for a module whose names are imported on first use.

    `homes` says where each name is, as "module:attribute", or as "module:" for a module.
    """
    namespace = vars(sys.modules[module])

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        namespace[name] = pkgutil.resolve_name(homes[name])
        return namespace[name]

    return find, lambda: sorted({*namespace, *homes})
