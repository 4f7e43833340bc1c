"""The general solver's benchmarks, for `rsqp bench --suite NAME`. docs/benchmarks/ has each method.

A module with a `SUITE` is a benchmark. The others hold problems, rivals and measures.
"""
