"""CUTEst problems by name, from whichever back end has them."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from rsqp.core.arrays import Array
from rsqp.core.problem import Problem
from rsqp.core.sending import sendable
from rsqp.core.validate import unknown, whole
from rsqp.problems import _pycutest, _s2mpj
from rsqp.problems._source import as_problem
from rsqp.problems._systems import SYSTEMS, load_system

# The paper's 47 problems, less BA-L1, which only a full CUTEst has.
PAPER_PROBLEMS = tuple(
    """BA-L1SP BOOTH BT2 BT3 BT5 BT6 BT9 BT10 BT11 BT12 CUBENE DENSCHNCNE DENSCHNFNE GENHS28 GOTTFR
    HELIXNE HIMMELBA HIMMELBC HIMMELBE HS6 HS7 HS28 HS40 HS42 HS47 HS48 HS50 HS51 HS52 HS56 HS77
    HS78 HS79 HS100LNP INTEQNE MANCINONE MOREBVNE MWRIGHT ORTHREGB PRICE4NE RSNBRNE SINVALNE
    TRIGON1NE WAYSEA1NE WAYSEA2NE ZANGWIL3""".split()
)
BACKENDS = ("auto", "s2mpj", "pycutest")
_SOURCES: dict[str, Any] = {"pycutest": _pycutest, "s2mpj": _s2mpj}
_PAPER_SIZES = {"MANCINONE": 100}


def spelling_of(name: str, available: list[str]) -> str | None:
    """S2MPJ writes m for a hyphen, and n before a leading digit."""
    spellings = (name, name.upper(), name.upper().replace("-", "m"), f"n{name.upper()}")
    return next((s for s in spellings if s in available), None)


def known_names(backend: str) -> list[str]:
    """What `backend` offers on this machine."""
    names: list[str] = []
    for label in _SOURCES if backend == "auto" else [backend]:
        with contextlib.suppress(ImportError):
            names += [*_SOURCES[label].names(), *SYSTEMS * (label == "s2mpj")]
    return names


def _load(backend: str, spelling: str, name: str, size: int | None, sparse: bool | str) -> Problem:
    if backend == "s2mpj" and spelling in SYSTEMS:
        if size is not None:
            raise ValueError(f"{name} comes in one size without pycutest")
        problem = load_system(spelling)
        if sparse and sparse != "auto":
            jac, hess = problem.jac, problem.hess
            problem.jac = lambda x: _every_entry(jac(x))
            problem.hess = lambda x, lam: _every_entry(hess(x, lam))
    else:
        problem = as_problem(_SOURCES[backend].load(spelling, size, sparse), name)
    return sendable(problem, _load, backend, spelling, name, size, sparse)


def _every_entry(A: Array) -> Any:
    return sp.csr_array((A.ravel(), np.indices(A.shape).reshape(2, -1)), shape=A.shape)


def load_cutest(
    name: str, backend: str = "auto", *, size: int | None = None, sparse: bool | str = False
) -> Problem:
    """A CUTEst problem, with its own x0, lam0, bounds and ranges, less its fixed variables.

    name: such as "HS6", in any letter case.
    backend: "pycutest" (compiled), "s2mpj" (pure Python) or "auto", which takes pycutest where it
        is installed and can build the problem, and otherwise S2MPJ.
    size: the SIF parameter N of a scalable problem. It defaults to the back end's own value,
        except in MANCINONE, where it is the paper's 100.
    sparse: give the Jacobian and the Hessian as CSR arrays, whose pattern is the same at every
        point. Dense ones are refused if they would not fit in free memory. With "auto" they are
        sparse if n + m > 1000.
    """
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if sparse not in (True, False, "auto"):
        raise ValueError(f"sparse must be True, False or 'auto', got {sparse!r}")
    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as 'HS6', got {name!r}")
    size = _PAPER_SIZES.get(name.upper()) if size is None else whole("size", size, 1)
    failure: Exception | None = None
    for label in _SOURCES if backend == "auto" else [backend]:
        if label == "s2mpj" and name.upper() in SYSTEMS:
            return _load(label, name.upper(), name, size, sparse)
        try:
            available = _SOURCES[label].names()
        except ImportError:
            if backend == "auto" and (label == "pycutest" or failure):
                continue
            raise
        if spelling := spelling_of(name, available):
            try:
                return _load(label, spelling, name, size, sparse)
            except _pycutest.BuildError as error:
                failure = error
    if failure:
        raise failure
    if name.upper() == "BA-L1":
        raise ValueError(
            "BA-L1 is absent here: S2MPJ does not have it. It needs pycutest, with BA-L1.SIF "
            f"from the full CUTEst collection in $MASTSIF; see {_pycutest.GUIDE}"
        )
    if backend == "pycutest":
        raise ValueError(f"unknown CUTEst problem {name!r}: $MASTSIF has no {name}.SIF")
    raise unknown("CUTEst problem", name, set(known_names(backend)))
