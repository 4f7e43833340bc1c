"""The general solver behind `rsqp.minimize` and `rsqp.solve(problem, "practical")`.

It has no public names of its own: `rsqp` loads it on first use. docs/contributing.md has the
layout, and `practical/__init__.py` introduces the method.
"""
