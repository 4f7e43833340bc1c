"""From the names that users type to problems, methods and inner solvers."""

import ast
import dataclasses
import functools
import inspect
import os
from collections.abc import Mapping, Sequence
from typing import Any

from rsqp._core.validate import unknown
from rsqp.l1 import Algorithm2, Algorithm3
from rsqp.large import MINRES, Accelerated, Auto, Memory
from rsqp.practical import Practical
from rsqp.problems import TOY_PROBLEMS, Problem, load_cutest, load_logistic, load_toy
from rsqp.problems._datasets import is_dataset
from rsqp.sketch import GMRES, Direct, Gaussian, InnerSolver, Kaczmarz
from rsqp.sqp import Algorithm1, Method

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Algorithm1, Algorithm2, Algorithm3, Practical)
}
_INNERS: tuple[Any, ...] = (Gaussian, Kaczmarz, GMRES, Direct, MINRES, Accelerated, Memory)
INNERS = {inner.name: inner for inner in _INNERS} | {"auto": Auto}


def parse_setting(text: str) -> tuple[str, Any]:
    """ "nu=1.5" -> ("nu", 1.5)."""
    name, _, value = text.partition("=")
    try:
        return name.strip(), ast.literal_eval(value.strip())
    except (ValueError, SyntaxError):
        raise ValueError(f"expected NAME=NUMBER, got {text!r}") from None


def make_inner(inner: Any) -> InnerSolver:
    """A solver from its name, from a name with settings such as "gmres:restart=2", or itself."""
    if not isinstance(inner, str):
        if isinstance(inner, type) or not callable(getattr(inner, "iterates", None)):
            raise TypeError(
                f"inner must be one of {', '.join(INNERS)}, or an instance with a method "
                f"iterates(system, rng), such as rsqp.Sketch(draw); got {inner!r}"
            )
        return inner
    name, *settings = inner.split(":")
    if name not in INNERS:
        raise unknown("inner solver", name, INNERS)
    arguments = dict(map(parse_setting, settings))
    for key in arguments:
        if key not in (known := inspect.signature(INNERS[name]).parameters):
            raise unknown(f"setting of {name}", key, known or ["(none)"])
    return INNERS[name](**arguments)


@functools.cache
def _options_of(method: str) -> list[str]:
    return [field.name for field in dataclasses.fields(METHODS[method])]


def make_method(
    method: str, inner: Any, options: Mapping[str, Any], also: Sequence[str] = ()
) -> Method:
    """`also` lists the caller's own options, for the error that an unknown one gets."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    for name in options:
        if name not in _options_of(method):
            raise unknown(f"option of {method}", name, [*also, *_options_of(method)])
    if inner is None:
        inner = "auto" if method == "practical" else "kaczmarz"
    return METHODS[method](inner=make_inner(inner), **options)


def find_problem(name: str, backend: str = "auto") -> Problem:
    """A toy problem, a data set, a LIBSVM file or a CUTEst problem."""
    if name in TOY_PROBLEMS:
        return load_toy(name)
    if is_dataset(name) or os.path.isfile(name) or os.sep in name or "." in name:
        return load_logistic(name)
    return load_cutest(name, backend)
