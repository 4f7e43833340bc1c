"""From a name that a user types to a problem."""

import difflib
import os

from rsqp.core.problem import Problem
from rsqp.problems._cutest import known_names, load_cutest, spelling_of
from rsqp.problems._datasets import BUNDLED, PAPER_DATASETS, is_dataset
from rsqp.problems._logistic import load_logistic
from rsqp.problems._toy import TOY_PROBLEMS, load_toy


def find_problem(name: str, backend: str = "auto") -> Problem:
    """A toy problem, a data set, a LIBSVM file or a CUTEst problem.

    Case is ignored unless two names differ only in case, like the toy maratos and CUTEst's MARATOS.
    """
    if name in TOY_PROBLEMS:
        return load_toy(name)
    if is_dataset(name) or os.path.isfile(name) or os.sep in name or "." in name:
        return load_logistic(name)
    if not spelling_of(name, cutest := known_names(backend)):
        if name.lower() in TOY_PROBLEMS or is_dataset(name.lower()):
            return find_problem(name.lower())
        names = {n.lower(): n for n in (*cutest, *TOY_PROBLEMS, *PAPER_DATASETS, BUNDLED)}
        near = [names[n] for n in difflib.get_close_matches(name.lower(), names)]
        if near and name.upper() != "BA-L1":  # load_cutest explains that one, and a missing extra
            absent = "" if cutest else f" (CUTEst's back end {backend!r} is not installed)"
            raise ValueError(
                f"unknown CUTEst problem, toy problem or data set {name!r}{absent}; "
                f"did you mean {' or '.join(near)}?"
            )
    return load_cutest(name, backend, sparse="auto")
