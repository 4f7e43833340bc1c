"""Fill a benchmark's table, or a part of it, and print its summary."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks import fits, limits, units, warm
from rsqp.bench._engine import fill
from rsqp.bench.suites import ablation
from rsqp.inputs.validate import unknown

BENCHMARKS: dict[str, Any] = {
    "units": units,
    "fits": fits,
    "warm": warm,
    "limits": limits,
    "ablation": ablation,
}
PATIENCE = 300  # seconds of wall time, after which a run loses its process


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("name", choices=BENCHMARKS)
    add("--out", type=Path, help="the table, which a repeated command resumes (default: none)")
    add("--half", choices=["tune", "test"], help="of units, fits and warm (default: test)")
    add("--problems", nargs="+", help="these problems, of either half")
    add("--solvers", nargs="+", help="these solvers")
    add("--where", nargs="+", default=[], metavar="KEY=VALUE", help="such as decades=6")
    add("--misses", action="store_true", help="also list the runs that failed or did not say so")
    return parser


def _problems(benchmark: Any, args: argparse.Namespace) -> Sequence[str]:
    if args.half and not hasattr(benchmark, "HALVES"):
        raise ValueError(f"{args.name} has no halves")
    for name in args.problems or ():
        if name not in benchmark.PROBLEMS:
            raise unknown("problem", name, benchmark.PROBLEMS)
    halves = getattr(benchmark, "HALVES", {"test": benchmark.PROBLEMS})
    return args.problems or halves[args.half or "test"]


def _table(benchmark: Any, args: argparse.Namespace) -> Any:
    wanted: dict[str, list[str]] = {"solver": args.solvers} if args.solvers else {}
    for key, _, value in (condition.partition("=") for condition in args.where):
        if key not in benchmark.KEYS:
            raise unknown("key", key, benchmark.KEYS)
        wanted.setdefault(key, []).append(value)
    settings, jobs = benchmark.plan(_problems(benchmark, args))
    for key, values in wanted.items():
        place = benchmark.KEYS.index(key)
        present = {str(run[place]) for run in jobs}
        if absent := [value for value in values if value not in present]:
            raise unknown(key, absent[0], present)
        jobs = {run: job for run, job in jobs.items() if str(run[place]) in values}
    # The solvers take turns in one process, so that their times compare.
    keys, columns = benchmark.KEYS, benchmark.COLUMNS
    return fill(args.out, settings, keys, columns, jobs, workers=1, patience=PATIENCE)


def main(argv: Sequence[str] | None = None) -> None:
    parser = _parser()
    args = parser.parse_args(argv)
    benchmark = BENCHMARKS[args.name]
    try:
        table = _table(benchmark, args)
    except (ValueError, ImportError) as error:
        parser.error(str(error))
    if args.misses:
        missed = table[~(table.success & table.get("claimed", table.success).eq(True))]
        print(missed.to_string(index=False, max_colwidth=60, na_rep=""), end="\n\n")
    print(benchmark.summary(table).to_string(float_format="{:.3g}".format, na_rep=""))
    if len(errors := table[table.status == "ERROR"]):
        first = errors.iloc[0]
        print(f"\n{len(errors)} runs ended in an error. On {first.problem}: {first.message}")


if __name__ == "__main__":
    main()
