"""The ways in which a run ends."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run ended. Only CONVERGED is a success."""

    CONVERGED = 0
    MAX_ITER = 1
    MAX_TIME = 2
    MAX_INNER = 3
    RANK_DEFICIENT = 4
    NO_DESCENT = 5
    LINE_SEARCH_FAILED = 6
    NOT_FINITE = 7
    INFEASIBLE = 8
    UNBOUNDED = 9
    STALLED = 10
    INTERRUPTED = 11
    CALLBACK_STOPPED = 99  # SciPy's number for the same event


MESSAGES = {
    Status.CONVERGED: "The KKT residual met the tolerance.",
    Status.MAX_ITER: "The iteration limit was reached. Raise it, or restart from this x and lam.",
    Status.MAX_TIME: "The time limit was reached. Raise max_time, or restart from this x and lam.",
    Status.MAX_INNER: (
        "The inner solver spent its budget without finding a usable step. "
        "Raise max_inner, or use inner='direct'."
    ),
    Status.RANK_DEFICIENT: (
        "The constraint Jacobian is rank deficient here, which Assumption 2 excludes. "
        "Remove redundant constraints, start elsewhere, or use method='practical'."
    ),
    Status.NO_DESCENT: (
        "No penalty makes the step a descent direction of the merit function. "
        "Rescale the problem, or use method='practical'."
    ),
    Status.LINE_SEARCH_FAILED: (
        "The line search found no acceptable point. Check the derivatives with rsqp.verify; "
        "if the KKT residual is already tiny, tol is below what round-off allows."
    ),
    Status.NOT_FINITE: (
        "A derivative is not finite at this iterate, or too large for float64. "
        "Check its formula, rescale the problem, or start elsewhere."
    ),
    Status.INFEASIBLE: (
        "The problem is locally infeasible: x minimises the constraint violation nearby, and it "
        "is not zero. Check the constraints for contradictions, or start elsewhere."
    ),
    Status.UNBOUNDED: (
        "The problem seems unbounded: the objective keeps falling as x grows along the "
        "constraints. Check for a missing constraint or a wrong sign."
    ),
    Status.STALLED: (
        "Progress stalled above the tolerance. If the KKT residual is small, round-off or noisy "
        "derivatives prevent more: loosen tol or rescale. Otherwise check the derivatives with "
        "rsqp.verify, or with rsqp.lemmas.derivatives if there are bounds or inequalities."
    ),
    Status.INTERRUPTED: "Interrupted by Ctrl-C. This is the last iterate; you can restart from it.",
    Status.CALLBACK_STOPPED: "The callback raised StopIteration. This is the iterate that it saw.",
}


class Stop(Exception):
    """`raise Stop(status)` inside a method ends the run at the last iterate that it yielded."""

    def __init__(self, status: Status) -> None:
        super().__init__(MESSAGES[status])
        self.status = status
