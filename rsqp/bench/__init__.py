"""Run experiments, read their tables and plot them. Needs the extra rsqp[bench]."""

from rsqp.bench._plots import box_plots, performance_profile
from rsqp.bench._runner import run
from rsqp.bench._table import read

__all__ = ["box_plots", "performance_profile", "read", "run"]
