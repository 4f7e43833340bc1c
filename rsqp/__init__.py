"""Constrained optimisation, after Hong, Na and Kolar (2022).

The public interface is what `__all__` lists: here, and in the modules that it names. Each name is
imported on first use, so a program that runs the paper's methods never loads the general solver.
"""

from typing import TYPE_CHECKING

from rsqp.core.lazy import lazy_names

if TYPE_CHECKING:
    from rsqp import bench, forcing, kkt, l1, lemmas, merit, practical, problems, sketch, sqp
    from rsqp.core.gmres import GMRES
    from rsqp.core.problem import Problem
    from rsqp.core.status import Status, Stop
    from rsqp.frontend._solve import solve
    from rsqp.frontend._verify import verify
    from rsqp.sketch import Gaussian, Kaczmarz, Sketch
    from rsqp_solver.frontend.minimize import minimize
    from rsqp_solver.inner.minres import MINRES

__version__ = "0.1.0"
__all__ = [
    "GMRES",
    "MINRES",
    "Gaussian",
    "Kaczmarz",
    "Problem",
    "Sketch",
    "Status",
    "Stop",
    "bench",
    "forcing",
    "kkt",
    "l1",
    "lemmas",
    "merit",
    "minimize",
    "practical",
    "problems",
    "sketch",
    "solve",
    "sqp",
    "verify",
]

_MODULES = "bench forcing kkt l1 lemmas merit practical problems sketch sqp".split()
__getattr__, __dir__ = lazy_names(
    __name__,
    {
        **{name: f"rsqp.{name}:" for name in _MODULES},
        "GMRES": "rsqp.core.gmres:GMRES",
        "Gaussian": "rsqp.sketch:Gaussian",
        "Kaczmarz": "rsqp.sketch:Kaczmarz",
        "Problem": "rsqp.core.problem:Problem",
        "Sketch": "rsqp.sketch:Sketch",
        "Status": "rsqp.core.status:Status",
        "Stop": "rsqp.core.status:Stop",
        "solve": "rsqp.frontend._solve:solve",
        "verify": "rsqp.frontend._verify:verify",
        "MINRES": "rsqp_solver.inner.minres:MINRES",
        "minimize": "rsqp_solver.frontend.minimize:minimize",
    },
)
