"""Problems x methods x inner solvers x seeds."""

import concurrent.futures
import contextlib
import functools
import json
import os
import pickle
import sys
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rsqp.bench._engine import Plan, fill
from rsqp.bench._fingerprint import fingerprint, is_library
from rsqp.bench._table import Row, read
from rsqp.bench._workers import Job, Key, packed
from rsqp.core import flops
from rsqp.core.problem import Problem
from rsqp.core.status import Status
from rsqp.core.system import Choosing
from rsqp.core.validate import in_range, optional, unknown, whole
from rsqp.frontend._methods import METHODS, find_method, make_run, named_method
from rsqp.frontend._names import make_inner
from rsqp.frontend._solve import solve
from rsqp.problems import _pycutest, load_toy
from rsqp.problems._cutest import BACKENDS
from rsqp.problems._find import find_problem

KEYS = ("problem", "method", "inner", "seed")
COUNTS = ("nit", "nfev", "constr_nfev", "njev", "constr_njev", "nhev", "inner_steps")
STOPS = {"by_test": "test", "by_round_off": "round-off", "by_budget": "budget"}
COLUMNS = (
    *("n", "m", "status", "success", "kkt", "fun", *COUNTS),
    *("paper_obj_con", "paper_grad_jac", *STOPS, "seconds", "message", *flops.COLUMNS),
)
_DETERMINISTIC = ("gmres", "direct", "minres")
_OWN_ARGUMENTS = {"max_time": "time_limit", "rng": "seeds", "tol": "tol", "max_iter": "max_iter"}
_LATER_SAFEGUARDS = {"revise", "raise_mu", "restart", "measure"}  # the last in SAFEGUARDS
_GRACE = 60  # seconds for a worker to import and compile, on a busy machine


def paper_counts(result: Any) -> tuple[int, int]:
    """Evaluations of (f, c) and of (∇f, G) as the authors count them.

    They count each pair as 2, and evaluate every accepted point once more after the line search.
    """
    at_iterates = 2 + 2 * result.nit
    with_trials = at_iterates + 2 * int(result.history["trials"].sum())
    baseline = result.method in ("algorithm2", "algorithm3")
    return with_trials, at_iterates if baseline else with_trials


def resolved_backend(backend: str) -> str:
    """What `backend` comes to on this machine, so that a resumed table cannot change source."""
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    try:
        return backend if backend != "auto" or _pycutest.names() else "s2mpj"
    except ImportError:
        return "s2mpj"


@functools.cache
def _warm_up(inner: str) -> None:
    solve(load_toy("quadratic"), inner=inner, max_inner=100)  # compiling is not a run's time


def run_one(problem: str | Problem, variant: bytes, inner: Any, seed: int, settings: Row) -> Row:
    """One row of a table. The method and its options arrive packed, so each run has its own."""
    method, options = pickle.loads(variant)
    if isinstance(problem, str):
        problem = find_problem(problem, settings["backend"])
    if isinstance(inner, str):
        _warm_up(inner)
    start = time.perf_counter()
    result = solve(
        problem,
        method,
        inner,
        settings["tol"],
        settings["max_iter"],
        seed,
        max_time=settings["time_limit"],
        **options,
    )
    seconds = time.perf_counter() - start
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt  # not an outcome: the run is made again on resuming
    stops = Counter(result.history["inner_stop"].tolist())
    return {
        **{name: result[name] for name in ("success", "kkt", "fun", *COUNTS)},
        **{name: np.round(result[name]) for name in flops.COLUMNS},
        **dict(zip(("paper_obj_con", "paper_grad_jac"), paper_counts(result), strict=True)),
        **{column: stops[reason] for column, reason in STOPS.items()},
        "n": len(result.x),
        "m": len(result.lam),
        "status": result.status.name,
        "seconds": round(seconds, 5),
    }


def _several(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _labelled_methods(methods: Any) -> dict[str, Any]:
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        pairs = [(find_method(method).name, method) for method in _several(methods)]
    labelled: dict[str, Any] = {}
    for label, method in pairs:
        if not isinstance(label, str) or not label.strip():
            raise TypeError(f"a method's label must be a word, got {label!r}")
        if label in METHODS and named_method(label) is find_method(method):
            method = label
        # A reader's own method may be called "forcing", since that name was free in some releases.
        is_taken = label in METHODS and label not in (method, "forcing")
        if labelled.setdefault(label, method) != method or is_taken:
            raise ValueError(
                f"two different methods are called {label!r}; label yours: methods={{'mine': ...}}"
            )
    return labelled


def _recorded(value: Any) -> Any:
    """An option as a table's header holds it."""
    try:
        return json.loads(json.dumps(value.item() if isinstance(value, np.generic) else value))
    except (TypeError, ValueError):
        return f"{getattr(value, '__name__', type(value).__name__)} {fingerprint(value)}"


def _variant(label: str, method: Any, options: Row) -> bytes:
    """Functions from the user's own modules go by value too, with the globals that they use."""
    cloudpickle, what = optional("cloudpickle", "bench"), f"the method {label} or an option"
    functions = [getattr(f, "func", f) for f in (method, *options.values()) if callable(f)]
    homes = {getattr(f, "__module__", None) for f in functions} & sys.modules.keys()
    with contextlib.ExitStack() as stack, contextlib.suppress(TypeError):
        for home in homes - cloudpickle.list_registry_pickle_by_value():
            if not is_library(home):
                cloudpickle.register_pickle_by_value(sys.modules[home])
                stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[home])
        return packed((method, options), what)
    return packed((method, options), what)  # by name, if such a global cannot be copied


def _named_problems(problems: Any, backend: str) -> tuple[dict[str, Any], dict[str, int], float]:
    """What a worker is given for each name, each one's n, and the longest time to load one."""
    named, sizes, longest = dict[str, Any](), dict[str, int](), 0.0
    for problem in _several(problems):
        if isinstance(problem, Problem):
            if not problem.name or named.setdefault(problem.name, problem) is not problem:
                raise ValueError(f"each Problem needs a name of its own, got {problem!r}")
            sizes[problem.name] = problem.n
        else:
            name, began = os.fspath(problem), time.perf_counter()
            if named.setdefault(name, name) != name:
                raise ValueError(f"each Problem needs a name of its own, got {named[name]!r}")
            sizes[name] = find_problem(name, backend).n  # download or compile once, serially
            longest = max(longest, time.perf_counter() - began)
    return named, sizes, longest


def _is_random(inner: Any, problem: str | Problem, backend: str) -> bool:
    """Whether other seeds can give other runs of one of rsqp's methods."""
    solver = make_inner(inner)
    if not isinstance(solver, Choosing):
        return getattr(solver, "name", "") not in _DETERMINISTIC
    p = find_problem(problem, backend) if isinstance(problem, str) else problem
    try:
        return solver.may_sketch(p.hess(p.x0.clip(*p.bounds or (-np.inf, np.inf)), p.lam0))
    except Exception:  # the runs will report it
        return True


def _stored(out: Path) -> Any:
    """The table of runs that is to be resumed, or None."""
    if not (out.is_file() and out.stat().st_size):
        return None
    with warnings.catch_warnings(action="ignore"):  # opening it for writing will warn
        table = read(out)
    is_of_runs = {"problem", "n"} <= set(table) and table.attrs["settings"].get("kind") == "runs"
    return table if is_of_runs else None


def _require_same_problems(out: Path, table: Any, sizes: Mapping[str, int]) -> None:
    for name, n in table.groupby("problem").n.first().dropna().items():
        if sizes.get(name, n) != n:
            raise ValueError(
                f"{name} has n = {n:.0f} in {out}, and n = {sizes[name]} here, so it is "
                "another problem. Use a new file."
            )


def _recorded_without(without: Any, table: Any) -> Any:
    """The option `without`, in the stored table's spelling if that means the same.

    A table from before the later safeguards ran without them, though its header cannot name them.
    It is known by its list of packages, which did not yet include qdldl.
    """
    is_early = "qdldl" not in table.attrs["made_with"]
    if is_early and type(without) in (tuple, list, set, frozenset):
        earlier = type(without)(name for name in without if name not in _LATER_SAFEGUARDS)
        stored = table.attrs["settings"].get("options", {}).get("without")
        if _LATER_SAFEGUARDS.issubset(without) and _recorded(earlier) == stored:
            return stored
    return _recorded(without)


def plan_runs(
    problems: Any,
    methods: Any,
    inners: Any,
    seeds: int | Iterable[int],
    out: str | os.PathLike[str] | None = None,
    *,
    tol: float,
    max_iter: int,
    time_limit: float,
    backend: str,
    options: Mapping[str, Any] | None = None,
    in_threads: bool = False,
) -> Plan:
    """Check the arguments of `run`, and list its jobs. Unless `in_threads`, they must pickle."""
    options, methods = dict(options or {}), _labelled_methods(methods)
    for name in options.keys() & _OWN_ARGUMENTS:
        raise ValueError(f"{name} is not an option here; use the argument {_OWN_ARGUMENTS[name]}")
    settings: Row = {
        "kind": "runs",
        "tol": in_range("tol", tol, 0, brackets="[)"),
        "max_iter": whole("max_iter", max_iter, 0),
        "time_limit": in_range("time_limit", time_limit, 0, brackets="(]"),
        "backend": resolved_backend(backend),
        "options": {name: _recorded(value) for name, value in options.items()},
    }
    if own := {label: _recorded(each) for label, each in methods.items() if each != label}:
        settings["methods"] = own
    if not isinstance(seeds, Iterable):
        seeds = range(whole("seeds", seeds, 1))
    seeds = [whole("seed", seed, 0) for seed in seeds]
    solvers = inners if isinstance(inners, Mapping) else {name: name for name in _several(inners)}
    others = {name: value for name, value in options.items() if name != "callback"}
    for label, inner in solvers.items():
        if not isinstance(label, str):
            raise TypeError(f"give an inner solver object a label: inners={{'mine': {label}}}")
        for method in methods.values():
            make_run(method, inner, others, callback=options.get("callback"))
    variants = {label: _variant(label, method, options) for label, method in methods.items()}
    named, sizes, loading = _named_problems(problems, backend)
    if not in_threads:
        for name, part in (*named.items(), *solvers.items()):
            packed(part, name)

    jobs: dict[Key, Job] = {}
    for name, problem in named.items():
        for label, inner in solvers.items():
            random = len(seeds) > 1 and _is_random(inner, problem, backend)
            for method, variant in variants.items():
                for seed in seeds if random or not isinstance(methods[method], str) else seeds[:1]:
                    job = functools.partial(run_one, problem, variant, inner, seed, settings)
                    jobs[name, method, label, seed] = job
    if not jobs:
        raise ValueError("nothing to run: problems, methods, inners and seeds must not be empty")
    if out and (table := _stored(path := Path(out).expanduser())) is not None:
        _require_same_problems(path, table, sizes)
        if "without" in options:
            settings["options"]["without"] = _recorded_without(options["without"], table)
    patience = 2 * (settings["time_limit"] + loading) + _GRACE
    return Plan(settings, jobs, patience)


def run(
    problems: Iterable[str | Problem],
    methods: Iterable[Any] | Mapping[str, Any] = ("algorithm1",),
    inners: Iterable[str] | Mapping[str, Any] = ("gaussian", "kaczmarz", "gmres"),
    seeds: int | Iterable[int] = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    tol: float = 1e-4,
    max_iter: int = 10_000,
    time_limit: float = 60.0,
    backend: str = "auto",
    options: Mapping[str, Any] | None = None,
    executor: concurrent.futures.Executor | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Any:
    """Run every combination, and return the table as a pandas DataFrame.

    problems: names (CUTEst, toy, data set), paths of LIBSVM files, or named Problems.
    methods: names, or your own generator functions, which are labelled by their `__name__`; or a
        mapping from a label to either.
    inners: names, or a mapping from a label to a solver object.
    seeds: a count or the seeds themselves. One of rsqp's methods with a deterministic inner
        solver runs only the first. "auto" counts as random where it may sketch the Hessian.
    out: a CSV file, saved as each run ends. Calling again runs what it lacks, and is refused if
        a setting or one of your functions has changed.
    tol, max_iter: as for `solve`.
    time_limit: seconds for each run, checked between batches of inner steps.
    backend: as for `load_cutest`.
    options: for every run's `solve`, such as `nu`, `accuracy`, `B` or `callback`. Each run gets a
        fresh copy of them and of its method, so what a function remembers stays in that run.
    executor: any concurrent.futures.Executor; by default, `workers` processes, one for each core.
    progress: whether to show a progress bar.

    A run that raises or kills its process is a row with the status "ERROR".
    """
    plan = plan_runs(
        problems,
        methods,
        inners,
        seeds,
        out,
        tol=tol,
        max_iter=max_iter,
        time_limit=time_limit,
        backend=backend,
        options=options,
        in_threads=isinstance(executor, concurrent.futures.ThreadPoolExecutor),
    )
    return fill(
        out, plan.settings, KEYS, COLUMNS, plan.jobs, executor, workers, progress, plan.patience
    )


def summary(table: Any) -> Any:
    """For each method and inner solver: the runs solved, and their typical cost."""
    return table.groupby(["method", "inner"]).agg(
        **{
            "solved": ("success", lambda flags: f"{flags.sum()}/{len(flags)}"),
            "median nit": ("nit", "median"),
            "median seconds": ("seconds", "median"),
        }
    )
