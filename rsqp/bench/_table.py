"""Result tables, which are appended to as runs end. `_parse` has the format."""

import contextlib
import csv
import decimal
import importlib.metadata
import io
import json
import os
import platform
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from rsqp.bench._parse import FIRST, FORMAT, MADE, SETTINGS, TEXT, parse
from rsqp.core.validate import optional

Row = dict[str, Any]

# What a table's figures depend on, extras included. Its header lists those that are installed.
_PACKAGES = """rsqp numpy scipy numba qdldl rslab optiprofiler pycutest cyipopt-wheels pounce-solver
    feral-solver""".split()


def _machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        cpu = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    facts = {"cpu": cpu, "cores": os.cpu_count(), "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            facts[package] = importlib.metadata.version(package)
    return facts


def read(path: str | os.PathLike[str]) -> Any:
    """A result table as a pandas DataFrame, with a row for each run.

    Its `attrs` has "format", "settings" and "made_with". The file may have been saved again by a
    spreadsheet. A last line that a kill cut short is left out, with a warning.
    """
    facts, columns, rows = parse(Path(path).expanduser())
    pandas = optional("pandas", "bench")
    lossy = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)  # in parsing floats
    table = pandas.read_csv(
        io.StringIO("".join(map(_line, [columns, *rows]))),
        dtype=dict.fromkeys(TEXT, str),
        keep_default_na=False,
        na_values=["", "nan"],
        **({"float_precision": "round_trip"} if lossy else {}),
    )
    table.attrs.update(facts)
    return table


def _line(values: Sequence[Any]) -> str:
    text = io.StringIO()
    fields = (" ".join(v.splitlines()) if isinstance(v, str) else v for v in values)
    csv.writer(text, lineterminator="\n").writerow(fields)
    return text.getvalue()


def _merged(path: Path, old: Row, new: Row) -> Row:
    """The settings of a resumed table. Only its own methods may be added to."""
    if methods := old.get("methods", {}) | new.get("methods", {}):
        for label, was in old.get("methods", {}).items():
            if methods[label] != was:
                raise ValueError(
                    f"{path} has runs of another method under the label {label!r}: its code or a "
                    "value that it uses has changed. Use a new label or a new file."
                )
        old, new = old | {"methods": methods}, new | {"methods": methods}
    if changed := [k for k in old | new if old.get(k) != new.get(k)]:
        detail = "; ".join(f"{k} was {old.get(k)}, now {new.get(k)}" for k in changed)
        raise ValueError(f"{path} was made with other settings ({detail}). Use a new file.")
    return new


def _comparable(column: str, field: str) -> tuple[int, Any]:
    """Numbers by value, since a spreadsheet respells them."""
    with contextlib.suppress(decimal.InvalidOperation):
        if column not in TEXT and (number := decimal.Decimal(field)).is_finite():
            return 0, number
    return 1, unicodedata.normalize("NFC", field.strip())


class Table:
    """A table open for writing. A row is identified by its first `key_width` columns."""

    def __init__(self, path: Path, settings: Row, columns: Sequence[str], key_width: int) -> None:
        self.path, self.columns, self.key_width = path, list(columns), key_width
        settings = json.loads(json.dumps(settings))
        facts: Row = {"made_with": _machine()}
        rows: list[list[str]] = []
        if path.exists() and path.stat().st_size:
            facts, found, rows = parse(path)
            settings = _merged(path, facts["settings"], settings)
            if not set(columns[:key_width]) <= set(found) <= set(columns):
                raise ValueError(f"{path} has other columns than this benchmark. Use a new file.")
            # A column that was added since the table was made stays empty in its rows.
            named = (dict(zip(found, row, strict=True)) for row in rows)
            rows = [[row.get(column, "") for column in columns] for row in named]
        self._header = (
            f"{FIRST}{FORMAT}\n{SETTINGS}{json.dumps(settings)}\n"
            f"{MADE}{json.dumps(facts['made_with'])}\n{_line(columns)}"
        )
        self._rows = {self._key(row): _line(row) for row in rows}
        self.tidy()

    def _key(self, values: Sequence[Any]) -> tuple[Any, ...]:
        fields = next(csv.reader([_line(values[: self.key_width])]))
        return tuple(map(_comparable, self.columns, fields))

    def __contains__(self, key: Sequence[Any]) -> bool:
        return self._key(key) in self._rows

    def _write(self, path: Path, mode: str, text: str) -> None:
        with path.open(mode, encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())

    def add(self, row: Row) -> None:
        values = [row.get(column, "") for column in self.columns]
        self._write(self.path, "a", _line(values))
        self._rows[self._key(values)] = _line(values)

    def tidy(self) -> None:
        """Rewrite atomically in key order, so that the order in which runs ended leaves no mark."""
        spare = self.path.with_name(self.path.name + ".part")
        self._write(
            spare, "w", self._header + "".join(self._rows[key] for key in sorted(self._rows))
        )
        spare.replace(self.path)


@contextlib.contextmanager
def open_table(
    path: Path, settings: Row, columns: Sequence[str], key_width: int
) -> Iterator[Table]:
    """Begin or resume a table, keeping other writers out."""
    filelock = optional("filelock", "bench")
    if path.is_dir():
        raise ValueError(f"{path} is a folder; a table needs a file name, such as runs.csv")
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(f"another benchmark is writing to {path}") from None
    try:
        table = Table(path, settings, columns, key_width)
        yield table
        table.tidy()
    finally:
        lock.release()
