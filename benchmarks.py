"""`python -m benchmarks NAME ...` is a released spelling of `rsqp bench --suite NAME ...`.

Without --out it keeps no table.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from rsqp.__main__ import main

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
        parser.add_argument("name")
        parser.add_argument("--out", default=str(Path(folder, "table.csv")))
        args, rest = parser.parse_known_args()
        sys.exit(main(["bench", "--suite", args.name, "--out", args.out, *rest]))
