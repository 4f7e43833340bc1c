"""A released name, which the general solver's benchmark of this name provides."""

from rsqp_solver.benchmarks.inequality import tune

__all__ = ["tune"]
