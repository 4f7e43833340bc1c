"""Problems to solve: toys, CUTEst, constrained logistic regression and sparse families."""

from typing import TYPE_CHECKING

from rsqp.core.lazy import lazy_names
from rsqp.core.problem import Problem
from rsqp.problems._toy import TOY_PROBLEMS, load_toy, toy_solution

if TYPE_CHECKING:
    from rsqp.problems._cutest import PAPER_PROBLEMS, load_cutest
    from rsqp.problems._datasets import PAPER_DATASETS
    from rsqp.problems._logistic import load_logistic
    from rsqp_solver.problems.scalable import load_scalable

__all__ = [
    "PAPER_DATASETS",
    "PAPER_PROBLEMS",
    "TOY_PROBLEMS",
    "Problem",
    "load_cutest",
    "load_logistic",
    "load_scalable",
    "load_toy",
    "toy_solution",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "PAPER_DATASETS": "rsqp.problems._datasets:PAPER_DATASETS",
        "PAPER_PROBLEMS": "rsqp.problems._cutest:PAPER_PROBLEMS",
        "load_cutest": "rsqp.problems._cutest:load_cutest",
        "load_logistic": "rsqp.problems._logistic:load_logistic",
        "load_scalable": "rsqp_solver.problems.scalable:load_scalable",
    },
)
