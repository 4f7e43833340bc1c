"""Put one wrong formula at a time into a copy of the project, and see what notices.

    python tools/mutants.py              those listed in tools/mutants.toml
    python tools/mutants.py merit.py     only those whose description has this text
    python tools/mutants.py --random 40  operators and numbers changed at random instead

It fails if a listed mutant passes the book and the tests, or if verify flags under 90% of those
in Algorithm 1. Neither the freshness of exports nor the pinned iterates count as noticing.
"""

import argparse
import compileall
import contextlib
import hashlib
import io
import multiprocessing
import os
import random
import re
import runpy
import shutil
import sys
import tempfile
import tokenize
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
TESTS = ("formulas", "properties", "inner", "solve", "lemmas")  # the quickest first
TARGET = 0.9  # the share of Algorithm 1's mutants that verify must flag
PATIENCE = 600  # seconds for one judge, after which the mutant counts as noticed: it hangs
TOYS: list[tuple[str, list[float] | None, dict[str, Any]]] = [  # name, λ₀, verify's settings
    ("ring", None, {}),
    ("hyperbola", None, {}),
    ("saddle", None, {}),
    ("circle", None, {"eta1": 0.01, "eta2": 1.0, "theta": 0.5}),
    ("maratos", None, {"inner": "gaussian:d=2"}),
    ("valley", [5], {"inner": "kaczmarz:d=2", "beta": 0.4}),  # B starts as the largest block
    ("circle", [-3], {"inner": "gaussian", "eta2": 0.5, "nu": 1.1}),  # and here H does
]
SWAPS = {"+": "-", "-": "+", "*": "/", "/": "*", "<": ">", "<=": ">", ">": "<", ">=": "<"}
SWAPS |= {"+=": "-=", "-=": "+=", "*=": "/=", "/=": "*=", "min": "max", "max": "min", "or": "and"}
SWAPS |= {"and": "or", "eta1": "eta2", "eta2": "eta1"}


class Mutant(NamedTuple):
    file: str  # under rsqp/
    right: str
    wrong: str
    in_algorithm1: bool

    def __str__(self) -> str:
        right, wrong = (" ".join(text.split()) for text in (self.right, self.wrong))
        return f"{self.file}: {right}  ->  {wrong}"


def listed() -> list[Mutant]:
    groups = tomllib.loads((ROOT / "tools" / "mutants.toml").read_text("utf-8"))
    return [
        Mutant(file, right, wrong, group == "algorithm1")
        for group, files in groups.items()
        for file, pairs in files.items()
        for right, wrong in pairs
    ]


def one_token_changed(file: str) -> Iterator[Mutant]:
    """Every swap of an operator and every change of a number, on lines that occur only once."""
    text = (ROOT / "rsqp" / file).read_text("utf-8")
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        line, new = token.line, SWAPS.get(token.string)
        if token.type == tokenize.NUMBER:
            new = str(int(token.string) + 1) if token.string.isdigit() else f"{token.string} / 2"
        if new and text.count(line) == 1 and not re.match(r"\s*(def|from|import|raise) ", line):
            wrong = line[: token.start[1]] + new + line[token.end[1] :]
            with contextlib.suppress(SyntaxError):
                compile(text.replace(line, wrong), file, "exec")
                yield Mutant(file, line, wrong, True)


def toy_reports() -> Iterator[Any]:
    import rsqp

    for name, lam0, settings in TOYS:
        problem = rsqp.problems.load_toy(name)
        problem = problem.starting_at(problem.x0, lam0)
        yield rsqp.verify(problem, max_iter=30, max_inner=20_000, **settings)


def verified() -> str:
    """What verify finds on the toys; failing that "=" and a digest of their runs."""
    digest = hashlib.sha256()
    for report in toy_reports():
        for name, check in report.checks.items():
            if check.verdict == "violated":
                line = re.search(r"line \d+", check.note)
                return f"{name}, {line[0]}" if line else name
        for key in ("x", "lam", "inner_steps", "threshold"):
            digest.update(report.result.history[key].tobytes())
    return f"={digest.hexdigest()}"


def chapter_fails(name: str) -> str:
    os.chdir("notebooks")
    sys.path.insert(0, os.getcwd())
    runpy.run_path(name, run_name="__main__")
    return ""


def tests_fail(name: str) -> str:
    import pytest

    return "failed" if pytest.main(["-x", "--assert=plain", "--tb=no", f"tests/{name}"]) else ""


def _judge(copy: Path, answer: Any, judge: Callable[..., str], *arguments: str) -> None:
    os.chdir(copy)
    sys.path.insert(0, str(copy))
    with open(os.devnull, "w", encoding="utf-8") as sys.stdout:
        sys.stderr = sys.stdout
        try:
            answer.send(judge(*arguments))
        except Exception as error:
            answer.send(f"!{type(error).__name__}")


def ask(copy: Path, judge: Callable[..., str], *arguments: str) -> str:
    """A judge's answer from a new process that imports the copy; "!" and a name if it broke."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_judge, args=(copy, theirs, judge, *arguments))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(PATIENCE) else "!hang"
    except EOFError:
        return "!crash"
    finally:
        process.join(5)
        process.kill()


def chapter_of(file: str) -> str | None:
    """The chapter that exports a module."""
    first = (ROOT / "rsqp" / file).read_text("utf-8").partition("\n")[0]
    return found[1] if (found := re.search(r"Exported from notebooks/(\w+\.py)", first)) else None


def judges(file: str, only: str | None) -> list[tuple[Callable[[str], str], str]]:
    """The quickest first: the tests of the formulas, the module's chapter, the other tests."""
    found: list[tuple[Callable[[str], str], str]] = [(tests_fail, f"test_{t}.py") for t in TESTS]
    found.insert(1, (chapter_fails, chapter_of(file) or "02_sketching.py"))
    return {"formulas": found[:1], "chapter": found[1:2], None: found}[only]


@contextlib.contextmanager
def applied(mutant: Mutant, copy: Path) -> Iterator[None]:
    """The mutant in its module, and in the export cell from which that came."""
    paths = [copy / "rsqp" / mutant.file]
    paths += [copy / "notebooks" / name for name in [chapter_of(mutant.file)] if name]
    texts = {path: path.read_text("utf-8") for path in paths}

    def write(path: Path, text: str) -> None:
        path.write_text(text, "utf-8")
        for stale in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
            stale.unlink()

    for path, text in texts.items():
        cells = re.split(r"(?m)^(?=# %%)", text)
        for i, cell in enumerate(cells):
            if len(cells) == 1 or '"export"' in cell.partition("\n")[0]:
                cells[i] = cell.replace(mutant.right, mutant.wrong)
        write(path, "".join(cells))
    try:
        yield
    finally:
        for path, text in texts.items():
            write(path, text)


def try_all(mutants: list[Mutant], copy: Path, only: str | None) -> Counter[str]:
    """How many were caught, and for how many verify had each outcome."""
    if not (unchanged := ask(copy, verified)).startswith("="):
        sys.exit(f"verify fails without any mutant: {unchanged}")
    sound: set[str] = set()  # judges that are known to pass without a mutant
    counts: Counter[str] = Counter()
    for mutant in mutants:
        with applied(mutant, copy):
            said = ask(copy, verified) if mutant.in_algorithm1 and only != "chapter" else ""
            catcher = next((j for j in judges(mutant.file, only) if ask(copy, *j)), None)
        if catcher and catcher[1] not in sound:
            if ask(copy, *catcher):
                sys.exit(f"{catcher[1]} fails without any mutant")
            sound.add(catcher[1])
        line = f"caught by {catcher[1]}" if catcher else "SURVIVED"
        if said:
            outcome = {"=": "MISSED", "!": "raised"}.get(said[0], "flagged")
            outcome = "same runs" if said == unchanged else outcome
            counts[outcome] += 1
            line += f"; verify: {said if outcome == 'flagged' else outcome}"
        counts["caught"] += bool(catcher)
        print(f"{mutant}\n    {line}", flush=True)
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("text", nargs="*")
    parser.add_argument("--random", type=int, metavar="COUNT")
    parser.add_argument("--seed", type=int, default=0, help="for --random")
    parser.add_argument("--only", choices=["formulas", "chapter"], help="ask just this judge")
    args = parser.parse_args()
    mutants = listed()
    if args.random:
        files = dict.fromkeys(mutant.file for mutant in mutants if mutant.in_algorithm1)
        pool = [mutant for file in files for mutant in one_token_changed(file)]
        drawn = random.Random(args.seed).sample(pool, min(args.random, len(pool)))
        mutants = sorted(drawn, key=pool.index)
    mutants = [m for m in mutants if not args.text or any(text in str(m) for text in args.text)]
    for mutant in mutants:
        if (ROOT / "rsqp" / mutant.file).read_text("utf-8").count(mutant.right) != 1:
            sys.exit(f"tools/mutants.toml is out of date: no single place for {mutant}")

    os.environ.update(
        MPLBACKEND="Agg", OPENBLAS_NUM_THREADS="1", RSQP_OFFLINE="1", TQDM_DISABLE="1"
    )
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"  # plugins take longer than the tests
    if sys.platform == "linux":  # each judge then starts with the libraries already loaded
        multiprocessing.set_start_method("forkserver")
        libraries = "numba sympy scipy.optimize matplotlib.pyplot pytest hypothesis IPython"
        multiprocessing.set_forkserver_preload(libraries.split())
    with tempfile.TemporaryDirectory(prefix="rsqp-mutants-") as folder:
        copy, skipped = Path(folder), shutil.ignore_patterns("__pycache__", "*.ipynb")
        for part in ("rsqp", "notebooks", "tests"):
            shutil.copytree(ROOT / part, copy / part, ignore=skipped)
        compileall.compile_dir(copy / "rsqp", quiet=1)
        counts = try_all(mutants, copy, args.only)
    flagged, missed, same = counts["flagged"], counts["MISSED"], counts["same runs"]
    print(f"\nCaught: {counts['caught']} of {len(mutants)}.")
    print(f"verify flagged {flagged} and missed {missed}; {same} left the toys' runs unchanged,")
    print(f"and {counts['raised']} raised an error before there was a run to check.")
    failed = counts["caught"] < len(mutants) or flagged < TARGET * (flagged + missed + same)
    sys.exit(failed and not args.random)  # many random ones change nothing at all


if __name__ == "__main__":
    main()
