"""Equality-constrained optimisation, after Hong, Na and Kolar (2022).

The public interface is what `__all__` lists: here, and in rsqp.problems, rsqp.lemmas and
rsqp.bench. The other flat modules are the book's working, and change with it.
"""

from rsqp import bench, lemmas, problems
from rsqp._core.status import Status
from rsqp.frontend._minimize import minimize
from rsqp.frontend._solve import solve
from rsqp.frontend._verify import verify
from rsqp.large import MINRES
from rsqp.problems import Problem
from rsqp.sketch import GMRES, Gaussian, Kaczmarz, Sketch

__version__ = "0.1.0"
__all__ = [
    "GMRES",
    "MINRES",
    "Gaussian",
    "Kaczmarz",
    "Problem",
    "Sketch",
    "Status",
    "bench",
    "lemmas",
    "minimize",
    "problems",
    "solve",
    "verify",
]
