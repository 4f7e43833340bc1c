"""`rsqp solve` and `rsqp verify`."""

import argparse
import functools
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rsqp.core import style
from rsqp.core.result import Result
from rsqp.core.status import Status
from rsqp.frontend._methods import METHODS, make_run
from rsqp.frontend._names import INNERS, parse_setting
from rsqp.frontend._solve import solve
from rsqp.frontend._verify import verify
from rsqp.problems._cutest import BACKENDS
from rsqp.problems._find import find_problem

_PROBLEM_HELP = "a CUTEst name such as HS6, a toy problem, a data set or a LIBSVM file"
_FLAGS = {name: name.replace("_", "-") for name in ("tol", "max_iter", "backend")}
_SOLVE_FLAGS = {"rng": "seed", "seed": "seed", "inner": "inner", "method": "method"}


def _setting(flags: Mapping[str, str], text: str) -> tuple[str, Any]:
    if (name := text.partition("=")[0].strip()) in flags:
        raise argparse.ArgumentTypeError(f"{name} has a flag of its own: --{flags[name]}")
    try:
        return parse_setting(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_run_arguments(
    parser: Any, flags: Mapping[str, str], tol: float = 1e-4, max_iter: int = 10_000
) -> None:
    """`flags` has the command's own flag for each name that --set must not take."""
    setting = functools.partial(_setting, {**_FLAGS, **flags})
    add = parser.add_argument
    add("--tol", type=float, default=tol, help="on the KKT residual (default: %(default)g)")
    add("--max-iter", type=int, default=max_iter, help="default: %(default)d")
    add("--backend", choices=BACKENDS, default="auto", help="the source of CUTEst problems")
    add("--set", type=setting, action="append", default=[], metavar="NAME=VALUE", help="e.g. nu=2")


def _plot_file(text: str) -> Path:
    """The file that will be written, checked before anything is solved."""
    from matplotlib.backend_bases import FigureCanvasBase

    path = Path(text).expanduser()
    if path.is_dir() or text.endswith(("/", os.sep)):
        raise ValueError(f"--plot needs a file name, and {text!r} is a folder")
    path = path if path.suffix else path.with_name(path.name.rstrip(".") + ".png")
    if path.suffix[1:].lower() not in (formats := FigureCanvasBase.get_supported_filetypes()):
        raise ValueError(f"--plot cannot write {path.suffix}; choose from {', '.join(formats)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _save_plot(results: list[list[Result]], path: Path) -> None:
    from matplotlib.figure import Figure

    columns = min(3, len(results))
    rows = -(-len(results) // columns)
    with style.applied():
        figure = Figure(figsize=(4.2 * columns, 3.6 * rows))
        for place, runs in enumerate(results, 1):
            ax = figure.add_subplot(rows, columns, place)
            for k, result in enumerate(runs):
                first = len(ax.lines)
                result.plot(ax, label=style.label(result.inner))
                for line in ax.lines[first : first + 2]:  # runs often coincide: keep each visible
                    line.set_markersize(4 + 3 * (len(runs) - 1 - k))
        figure.savefig(path, dpi=130)
    print(f"\nSaved {path}")


def _solve(args: argparse.Namespace) -> int:
    for inner in args.inner:  # fail on a bad name before anything runs
        make_run(args.method, inner, dict(args.set))
    problems = [find_problem(name, args.backend) for name in args.problems]
    for p in problems[1:]:  # and on a problem that the method refuses
        solve(p, args.method, args.inner[0], max_iter=0)
    plot = None if args.plot is None else _plot_file(args.plot)
    results: list[list[Result]] = []
    rows = []
    for p, inner in ((p, inner) for p in problems for inner in args.inner):
        began = time.perf_counter()
        r = solve(p, args.method, inner, args.tol, args.max_iter, args.seed, **dict(args.set))
        facts = (r.inner, r.status.name, r.nit, f"{r.inner_steps:,}", f"{r.kkt:.1e}", r.fun)
        rows.append((p.name, p.n, p.m, *facts, f"{time.perf_counter() - began:.2f}"))
        if inner is args.inner[0]:
            results.append([])
        results[-1].append(r)
        if r.status is Status.INTERRUPTED:
            break
    header = "problem,n,m,inner,status,nit,inner steps,kkt,f,seconds".split(",")
    print(r if len(rows) == 1 else style.text_table(header, rows))
    if plot:
        _save_plot(results, plot)
    if r.status is Status.INTERRUPTED:
        return 130
    return 0 if all(r.success for runs in results for r in runs) else 1


def _verify(args: argparse.Namespace) -> int:
    problem = find_problem(args.problem, args.backend)
    settings = {"inner": args.inner, "tol": args.tol, "max_iter": args.max_iter}
    report = verify(problem, args.seed, **settings, **dict(args.set))
    print(report)
    return 0 if report.ok else 1


def register(commands: Any) -> None:
    inner_help = f"{', '.join(INNERS)}; settings follow a colon, as in gaussian:d=4"
    method_help = f"{', '.join(METHODS)}; only practical takes bounds and inequalities"
    solving = commands.add_parser("solve", help="solve one problem or several")
    solving.add_argument("problems", nargs="+", metavar="problem", help=_PROBLEM_HELP)
    solving.add_argument("--method", default="algorithm1", help=method_help)
    solving.add_argument("--inner", nargs="+", default=[None], help=inner_help)
    solving.add_argument("--plot", metavar="FILE", help="save a convergence figure")
    add_run_arguments(solving, _SOLVE_FLAGS)
    solving.set_defaults(action=_solve)

    checking = commands.add_parser("verify", help="check the paper's lemmas on a problem")
    checking.add_argument("problem", help=_PROBLEM_HELP)
    checking.add_argument("--inner", default="kaczmarz", help=inner_help)
    add_run_arguments(checking, _SOLVE_FLAGS, 1e-8, 300)
    checking.set_defaults(action=_verify)
    for command in (solving, checking):
        command.add_argument("--seed", type=int, default=0, help="default: 0")
