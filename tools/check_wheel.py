"""Install rsqp from a wheel and from a git URL, and try each outside the checkout."""

import os
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

CORE_ONLY = """
import sys, time
began = time.perf_counter()
import rsqp
print(f"import rsqp: {time.perf_counter() - began:.2f} s")
assert rsqp.__file__.startswith(sys.prefix), rsqp.__file__
problem = rsqp.problems.load_toy("ring")
assert rsqp.solve(problem).success and rsqp.verify(problem).ok
assert "rsqp_solver" not in sys.modules
assert rsqp.minimize(sum, [1, 0], constraints={"type": "eq", "fun": lambda x: x @ x - 2}).success
assert rsqp.solve(rsqp.problems.load_scalable("banded", 1000), "practical").success
try:
    rsqp.problems.load_cutest("HS6")
except ImportError as error:
    assert "rsqp[cutest]" in str(error), error
else:
    sys.exit("CUTEst loaded without its extra")
"""
# A run from a suite of each package.
SUITES = (("cutest", "HS6", "inner=gmres"), ("fits", "freundlich", "solver=rsqp"))


def check(source: str, place: Path) -> None:
    venv.create(place, with_pip=True)
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}

    def run(program: str, *arguments: str, **more: str) -> None:
        command = [str(place / "bin" / program), *arguments]
        subprocess.run(command, cwd=place, env=environment | more, check=True)

    install = ("install", "--quiet", "--constraint", str(ROOT / "constraints.txt"))
    run("pip", *install, f"rsqp @ {source}")
    # Make the packages' folders and the home folder useless for caches. Files in the way do that
    # even for root, whom permissions do not stop.
    for cache in list(place.glob("lib/python*/site-packages/rsqp*/**/__pycache__")):
        cache.rename(cache.with_name("moved"))
        cache.touch()
    run("python", "-c", CORE_ONLY, HOME=os.devnull, XDG_CACHE_HOME=os.devnull)
    run("pip", *install, f"rsqp[cutest] @ {source}")
    run("rsqp", "solve", "HS6")
    run("pip", *install, f"rsqp[bench] @ {source}")
    for suite, problem, which in SUITES:
        table = place / f"{suite}.csv"
        flags = "--suite", suite, "--problems", problem, "--where", which, "--out", str(table)
        run("rsqp", "bench", *flags)
        if "CONVERGED" not in (text := table.read_text("utf-8")):
            sys.exit(f"no run of the suite {suite} succeeded:\n{text}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build = [sys.executable, "-m", "build", "--wheel", "--outdir", name, str(ROOT)]
        subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
        wheel = next(folder.glob("*.whl"))
        if not {"rsqp/py.typed", "rsqp_solver/py.typed"} <= set(zipfile.ZipFile(wheel).namelist()):
            sys.exit("the wheel lacks py.typed")
        check(wheel.as_uri(), folder / "from-wheel")
        git = ROOT.as_uri().replace("file://", "git+file://localhost")  # older pips want a host
        check(git, folder / "from-git")


if __name__ == "__main__":
    main()
