"""With this folder on PYTHONPATH, no Python process can import the general solver.

`make test` runs the paper's chapters and the companion's tests so, kernels and workers included.
"""

import sys

sys.modules["rsqp_solver"] = None  # type: ignore[assignment]
