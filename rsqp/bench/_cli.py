"""`rsqp bench`."""

import argparse
from pathlib import Path
from typing import Any

from rsqp.bench._runner import run, summary
from rsqp.bench.suites import SUITES, load_suite
from rsqp.core.style import text_table
from rsqp.frontend._cli import add_run_arguments
from rsqp.problems import PAPER_PROBLEMS

_FLAGS = {
    **dict.fromkeys(("max_time", "time_limit"), "time-limit"),
    **dict.fromkeys(("rng", "seed", "seeds"), "seeds"),
    **{"inner": "inners", "method": "methods"},
}


_SELECTIONS = ("half", "solvers", "where", "misses")  # the flags that go with --suite alone


def _print_frame(frame: Any) -> None:
    flat = frame.reset_index()
    print(text_table(list(flat), list(flat.itertuples(index=False))))


def _print_ending(table: Any, out: Path) -> None:
    if "status" in table and len(errors := table[table.status == "ERROR"]):
        first = errors.iloc[0]
        print(f"\n{len(errors)} runs ended in an error. On {first.iloc[0]}: {first.message}")
    print(f"\n{len(table)} runs are in {out}")


def _print_misses(table: Any) -> None:
    if "success" in table:
        said_so = table.success.eq(True) & table.get("claimed", table.success).eq(True)
        print(table[~said_so].to_string(index=False, max_colwidth=60, na_rep=""), end="\n\n")


def _suite(args: argparse.Namespace) -> int:
    suite = load_suite(args.suite)
    for name, default in args.defaults.items():
        if name not in ("problems", *_SELECTIONS) and getattr(args, name) != default:
            raise ValueError(f"--suite has fixed settings; drop --{name.replace('_', '-')}")
    where: dict[str, list[str]] = {"solver": args.solvers} if args.solvers else {}
    for key, _, value in (condition.partition("=") for condition in args.where):
        where.setdefault(key, []).append(value)
    table = suite.fill(args.out, suite.select(args.problems or (), args.half), where)
    if args.misses:
        _print_misses(table)
    if suite.summary:
        _print_frame(suite.summary(table))
    _print_ending(table, args.out)
    return 0


def _bench(args: argparse.Namespace) -> int:
    if args.suite:
        return _suite(args)
    for name in _SELECTIONS:
        if getattr(args, name):
            raise ValueError(f"--{name} goes with --suite")
    table = run(
        args.problems or PAPER_PROBLEMS,
        args.methods,
        args.inners,
        args.seeds,
        args.out,
        tol=args.tol,
        max_iter=args.max_iter,
        time_limit=args.time_limit,
        backend=args.backend,
        options=dict(args.set),
        workers=args.workers,
    )
    _print_frame(summary(table))
    _print_ending(table, args.out)
    return 0


def register(commands: Any) -> None:
    bench = commands.add_parser(
        "bench",
        help="run problems x methods x inner solvers x seeds",
        description="Each run is saved as it ends; repeat the command to resume.",
    )
    add = bench.add_argument
    add("--out", type=Path, default="rsqp-bench.csv", help="the table (default: %(default)s)")
    add("--suite", help=f"one of the book's benchmarks: {', '.join(SUITES)}")
    add("--problems", nargs="+", help="default: the paper's CUTEst set, or the suite's")
    add("--methods", nargs="+", default=["algorithm1"], help="default: algorithm1")
    add("--inners", nargs="+", default=["gaussian", "kaczmarz", "gmres"], help="default: these 3")
    add("--seeds", type=int, default=1, help="how many (default: 1)")
    add("--time-limit", type=float, default=60.0, help="seconds for each run (default: 60)")
    add("--workers", type=int, help="default: one for each core")
    add_run_arguments(bench, _FLAGS)
    add = bench.add_argument_group("to run part of a suite").add_argument
    add("--half", choices=["tune", "test"], help="the problems for tuning, or those held back")
    add("--solvers", nargs="+", help="these solvers")
    add("--where", nargs="+", default=[], metavar="KEY=VALUE", help="such as decades=6")
    add("--misses", action="store_true", help="also list the runs that failed or did not say so")
    defaults = {k: v for k, v in vars(bench.parse_args([])).items() if k not in ("out", "suite")}
    bench.set_defaults(action=_bench, defaults=defaults)
