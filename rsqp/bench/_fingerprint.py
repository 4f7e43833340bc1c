"""A short digest of a function, so that a table can tell when it has been changed."""

import contextlib
import copyreg
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *(str(Path(__file__).parents[2] / package) for package in ("rsqp", "rsqp_solver")),
)


def is_library(module: str | None) -> bool:
    """Whether its code is an installed package's, and so is known by name."""
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    in_library = file.startswith(_INSTALLED) or "site-packages" in file
    return module != "__main__" and (in_library or module in sys.builtin_module_names)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _function_parts(f: types.FunctionType) -> list[Any]:
    parts = [f.__defaults__, f.__kwdefaults__, vars(f)]
    for cell in f.__closure__ or ():
        with contextlib.suppress(ValueError):  # not yet assigned
            parts.append(cell.cell_contents)
    if is_library(f.__globals__.get("__name__")):
        return [f.__qualname__, *parts]
    names = sorted(set(_names(f.__code__)))
    used = [f.__globals__[name] for name in names if name in f.__globals__]
    for module in (each for each in used[:] if isinstance(each, types.ModuleType)):
        if not is_library(module.__name__):
            used += [vars(module)[name] for name in names if name in vars(module)]
    return [f.__code__, used, *parts]


def _parts(thing: Any) -> Any:
    """What decides how a thing behaves. Files, line numbers and addresses do not."""
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    if isinstance(thing, types.CodeType):
        return thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames
    if isinstance(thing, types.ModuleType):
        return [thing.__name__]
    if isinstance(thing, type):
        if is_library(thing.__module__):
            return [thing.__qualname__]
        members = sorted(vars(thing).items())
        own = [v for name, v in members if callable(v) or not name.startswith(("__", "_abc"))]
        return thing.__bases__, own
    if type(thing) in (list, tuple):
        return thing
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, set | frozenset):
        return sorted(thing, key=repr)
    if isinstance(thing, types.MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, property):
        return [thing.fget]
    if hasattr(type(thing), "__get__") and hasattr(thing, "__wrapped__"):  # cached or compiled
        return [thing.__wrapped__]
    try:
        reducer = copyreg.dispatch_table.get(type(thing))
        state = reducer(thing) if reducer else thing.__reduce_ex__(4)
    except Exception:  # what cannot be pickled is refused elsewhere, or travels by name
        return [type(thing)]
    return [state] if isinstance(state, str) else [_listed(part) for part in state]


def _listed(part: Any) -> Any:
    return list(part) if isinstance(part, Iterator) else part


def fingerprint(thing: Any) -> str:
    """Of its code, defaults and state, and of the variables and functions that it refers to."""
    digest, waiting, seen = hashlib.sha256(), [thing], dict[int, Any]()
    while waiting:
        item = waiting.pop()
        if type(item) in _PLAIN:
            digest.update(item if type(item) is bytes else ascii(item).encode())
        elif id(item) in seen:
            digest.update(b"#%d" % seen[id(item)][0])
        else:
            if type(item) not in (tuple, frozenset):  # equal constants may or may not be shared
                seen[id(item)] = len(seen), item  # held, so that its address is not used again
            parts = _parts(item)
            digest.update(b"(%d" % len(parts))
            waiting += parts
        digest.update(b",")
    return digest.hexdigest()[:12]
