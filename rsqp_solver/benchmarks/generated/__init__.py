"""Seeded problems with known answers, and a judge of what a solver says about them.

`cases.case(seed)` is the way in, and docs/benchmarks/verdicts.md has the method. The folder needs
only NumPy and SciPy, so that it can be loaded by its path beside any release of the solver.
"""
