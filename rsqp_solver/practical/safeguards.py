"""The safeguards that a study can switch off, by their released names."""

from collections.abc import Iterable

from rsqp.core.validate import unknown

SAFEGUARDS = (
    "scale",  # units
    "least_shift",  # the search for the least inertia correction
    "slack",  # dual regularisation, δ_c
    "multipliers",  # least-squares multiplier estimates
    "relax",  # penalty resets
    "leash",  # the maximum violation, θ_max
    "damp",  # a floor on the inertia correction after poor steps
    "restore",  # feasibility restoration
    "jump",  # perturbed restarts of restoration
    "escape",  # negative-curvature steps
    "augment",  # the augmented Lagrangian phase
    "revise",  # a new attempt once the units are outgrown
    "raise_mu",  # a larger barrier parameter when limits block the steps
    "restart",  # new attempts after a failure
    "measure",  # a differenced Hessian when quasi-Newton updates make no progress
)
"""The names that `solve(problem, "practical", without=[...])` takes. Jumps need restoration."""

Safeguards = frozenset[str]
_ALL = frozenset(SAFEGUARDS)


def safeguards_but(without: str | Iterable[str]) -> Safeguards:
    if type(without) is tuple and not without:
        return _ALL
    if not isinstance(without, Iterable):
        raise TypeError(f"without must list names of safeguards, got {without!r}")
    names = [without] if isinstance(without, str) else list(without)
    for name in names:
        if name not in SAFEGUARDS:
            raise unknown("safeguard", name, SAFEGUARDS)
    return _ALL.difference(names)
