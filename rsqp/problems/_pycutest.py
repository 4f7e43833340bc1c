"""Compiled CUTEst, through pycutest."""

import functools
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from rsqp.core.validate import optional
from rsqp.problems._datasets import cache_folder
from rsqp.problems._source import Entries, Source, goes_sparse

GUIDE = "https://jfowkes.github.io/pycutest/_build/html/install.html"
_BUILD_SECONDS = 1200  # a build takes a few; this only ends one that hangs
_BUILD = """import sys, pycutest
name, destination, size = sys.argv[1:]
pycutest.import_problem(name, destination, {"N": int(size)} if size else None)"""


class BuildError(ValueError):
    """pycutest has the SIF file, but cannot make a problem of it."""


def _pycutest() -> Any:
    # Without this variable pycutest builds in the working directory.
    os.environ.setdefault("PYCUTEST_CACHE", str(cache_folder("pycutest")))
    try:
        Path(os.environ["PYCUTEST_CACHE"]).mkdir(parents=True, exist_ok=True)
        return importlib.import_module("pycutest")
    except (ImportError, RuntimeError, OSError) as error:
        raise ImportError(
            f"the pycutest back end is not available ({error}). Install the extra rsqp[pycutest], "
            f"then gfortran, SIFDecode, CUTEst and the SIF files, and set MASTSIF: see {GUIDE}. "
            "backend='s2mpj' needs none of these."
        ) from error


def names() -> list[str]:
    return [path.stem for path in Path(_pycutest().get_mastsif_path()).glob("*.SIF")]


def _compile(spelling: str, destination: str, size: int | None) -> None:
    """In another process, since a failing pycutest prints pages and leaves its caller's folder."""
    if not shutil.which("gfortran"):
        raise BuildError(f"pycutest needs gfortran to build {spelling}, and none is on the PATH")
    command = [sys.executable, "-c", _BUILD, spelling, destination, str(size or "")]
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_BUILD_SECONDS
        )
    except subprocess.TimeoutExpired as error:
        raise BuildError(f"pycutest did not build {spelling} in {_BUILD_SECONDS} s") from error
    if done.returncode:
        lines = (done.stdout + done.stderr).strip().splitlines() or [f"exit code {done.returncode}"]
        hint = " It takes only the sizes that the SIF file lists; backend='s2mpj' takes any."
        failure = BuildError(
            f"pycutest could not build {spelling} ({lines[-1]}).{hint * bool(size)}"
        )
        failure.add_note("\n".join(lines[-30:]))
        raise failure


def _build(spelling: str, size: int | None) -> Any:
    """Compile under a lock, since pycutest's cache has none, and mend a build that was cut off."""
    pycutest = _pycutest()
    cache = Path(os.environ["PYCUTEST_CACHE"])
    parameters = None if size is None else {"N": size}
    # A build with parameters deletes the default build of the same destination.
    destination = spelling if size is None else f"{spelling}sized"
    folder = cache / "pycutest_cache_holder" / (destination + (f"_N{size:g}" if size else ""))

    def built() -> bool:
        last = folder / "__init__.py"
        return last.exists() and last.stat().st_size > 0

    if not built():
        with optional("filelock", "pycutest").FileLock(cache / "rsqp.lock", _BUILD_SECONDS):
            if not built():
                pycutest.clear_cache(destination, parameters)
                _compile(spelling, destination, size)
        importlib.invalidate_caches()
    try:
        return pycutest.import_problem(
            spelling, destination, sifParams=parameters, drop_fixed_variables=False
        )
    except ImportError as error:
        raise BuildError(f"pycutest built {spelling}, but it does not load ({error})") from error


def load(spelling: str, size: int | None, sparse: bool | str) -> Source:
    p = _build(spelling, size)
    compiled = p._module  # p's own methods slice every matrix, which costs more than making it
    n, m, empty = p.n, p.m, np.zeros(0)
    lam0, ranges = (p.v0, (p.cl, p.cu)) if m else (empty, (empty, empty))
    flat = functools.partial(np.ascontiguousarray, dtype=float)

    def at(x: Any, lam: Any) -> tuple[Any, ...]:
        return (flat(x), flat(lam)) if m else (flat(x),)

    jac: Any
    hess: Any
    if goes_sparse(sparse, spelling, n, m):
        columns, rows = compiled.slagjac(p.x0)[2:4] if m else np.zeros((2, 0), int)
        jac = Entries(rows, columns, lambda x: compiled.slagjac(flat(x))[4] if m else empty)
        rows, columns, _ = compiled.sphess(*at(p.x0, lam0))
        hess = Entries(rows, columns, lambda x, lam: compiled.sphess(*at(x, lam))[2])
    else:
        jac, hess = (
            lambda x: flat(compiled.cons(flat(x), True)[1]) if m else np.zeros((0, n)),
            lambda x, lam: flat(compiled.hess(*at(x, lam))),
        )
    return Source(
        lambda x: compiled.obj(flat(x)),
        lambda x: compiled.obj(flat(x), 1)[1],
        lambda x: compiled.cons(flat(x)) if m else empty,
        jac,
        hess,
        p.x0,
        lam0,
        (p.bl, p.bu),
        ranges,
    )
