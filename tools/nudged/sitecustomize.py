"""With this folder on PYTHONPATH, every start of an rsqp problem moves in its last digits.

Another processor rounds differently, and so takes a slightly different path from the same start. A
test that fails here holds only by the luck of one path. $RSQP_NUDGE is the seed. Equal entries stay
equal, and zeros stay zero, since a start may be chosen for its symmetry.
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
        phase = np.sin(
            1e3 * np.log1p(np.abs(x).astype(np.float32)) + float(os.environ["RSQP_NUDGE"])
        )
        return x * (1 + SIZE * phase.astype(float))

    validate.starting_point = nudged
