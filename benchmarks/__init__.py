"""Benchmarks of the practical method that need a checkout: run `python -m benchmarks --help`.

Each is a module with the table's KEYS and COLUMNS, its PROBLEMS, `plan(problems)` for the table's
settings and jobs, and `summary(table)`. One with HALVES is tuned on one and reported on the other.
"""
