"""Problems to solve: toys, CUTEst, constrained logistic regression and sparse families."""

from rsqp.problems._cutest import PAPER_PROBLEMS, load_cutest
from rsqp.problems._datasets import PAPER_DATASETS
from rsqp.problems._logistic import load_logistic
from rsqp.problems._problem import Problem
from rsqp.problems._scalable import load_scalable
from rsqp.problems._toy import TOY_PROBLEMS, load_toy, toy_solution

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
