"""With this folder on PYTHONPATH, every start of an rsqp problem moves in its last digits.

Another processor rounds differently, and so takes a slightly different path from the same start. A
test that fails here holds only by the luck of one path. $RSQP_NUDGE is the seed. A start may be
chosen for its symmetry or its units, so an entry's relative nudge depends only on its mantissa.
"""

import importlib.util
import os

SIZE = 1e-12  # of a nudge, relative to the entry

if importlib.util.find_spec("rsqp"):
    import numpy as np

    from rsqp.core import validate
    from rsqp.core.arrays import Array

    exact = validate.starting_point

    def nudged(x0: object) -> Array:
        x = exact(x0)
        mantissa, _ = np.frexp(np.abs(x))
        return x * (1 + SIZE * np.sin(1e3 * mantissa + float(os.environ["RSQP_NUDGE"])))

    validate.starting_point = nudged
