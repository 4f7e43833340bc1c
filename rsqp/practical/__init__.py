"""The public names of the practical method, which lives in the package `rsqp_solver`."""

from rsqp_solver.practical.safeguards import SAFEGUARDS

__all__ = ["SAFEGUARDS"]
