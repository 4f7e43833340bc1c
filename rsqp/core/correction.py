"""How an inner solver, which always starts from zero, is made to start from a given step.

It is given the system for the correction, which has the same Γ. For a sketch, that gives the same
iterates as (2.5) does from that step.
"""

import copy
from collections.abc import Iterator
from typing import Any

from rsqp.core.arrays import Array
from rsqp.core.system import InnerIterates, Start, System, as_batch


def system_at(system: System, start: Start, residual: Array) -> System:
    """The system whose solution must be added to the start, which has this residual."""
    rest = copy.copy(system)
    rest.rhs, rest.start = -residual, start
    vars(rest).pop("draw_costs", None)
    return rest


def added_to(start: Start, corrections: InnerIterates) -> Iterator[Any]:
    """The iterates of the whole system, in batches, from those of the correction."""
    done = 0
    for item in corrections:
        steps, Z, R = as_batch(item, done, len(start.step))
        done = steps[-1]
        batch = start.steps + steps, start.step + Z
        yield batch if R is None else (*batch, R)
