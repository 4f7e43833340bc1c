"""From the names that users type to inner solvers. Each is imported when it is first named."""

import ast
import contextlib
import functools
import inspect
import pkgutil
from typing import Any

from rsqp.core.system import InnerSolver, Remembering
from rsqp.core.validate import unknown

INNERS = {
    "gaussian": "rsqp.sketch:Gaussian",
    "kaczmarz": "rsqp.sketch:Kaczmarz",
    "gmres": "rsqp.core.gmres:GMRES",
    "direct": "rsqp.core.direct:Direct",
    "minres": "rsqp_solver.inner.minres:MINRES",
    "accelerated": "rsqp_solver.inner.accelerated:Accelerated",
    "memory": "rsqp_solver.inner.accelerated:Memory",
    "nystrom": "rsqp_solver.inner.nystrom:Nystrom",
    "auto": "rsqp_solver.inner.auto:Auto",
}

_resolved = functools.cache(pkgutil.resolve_name)


def parse_setting(text: str) -> tuple[str, Any]:
    """ "nu=1.5" -> ("nu", 1.5)."""
    name, _, value = text.partition("=")
    for number in (ast.literal_eval, float):  # float for inf
        with contextlib.suppress(ValueError, SyntaxError):
            return name.strip(), number(value.strip())
    raise ValueError(f"expected NAME=NUMBER, got {text!r}")


def make_inner(inner: Any) -> InnerSolver:
    """A solver from its name, from a name with settings such as "gmres:restart=2", or itself."""
    if not isinstance(inner, str):
        if isinstance(inner, type) or not callable(getattr(inner, "iterates", None)):
            raise TypeError(
                f"inner must be one of {', '.join(INNERS)}, or an instance with a method "
                f"iterates(system, rng), such as rsqp.Sketch(draw); got {inner!r}"
            )
        return inner.fresh() if isinstance(inner, Remembering) else inner
    name, *settings = inner.split(":")
    if name not in INNERS:
        raise unknown("inner solver", name, INNERS)
    solver = _resolved(INNERS[name])
    arguments = dict(map(parse_setting, settings))
    for key in arguments:
        if key not in (known := inspect.signature(solver).parameters):
            raise unknown(f"setting of {name}", key, known or ["(none)"])
    return solver(**arguments)
