"""How much memory is free, and a refusal for what would not fit in it."""

import contextlib
import math
import os
import re
from pathlib import Path

TRIFLE = 2**26  # bytes that are granted without asking, since asking reads files

# A container's limit, its use and its statistics, under cgroups 2 and 1.
_CGROUPS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current"),
    ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def _number(path: str, after: str = "^") -> int:
    """The number that follows a pattern in a file."""
    if not (found := re.search(after + r"\s*(\d+)", Path(path).read_text())):
        raise ValueError(f"{path} has no number after {after}")
    return int(found[1])


def free_bytes() -> float:
    """What this process can still allocate: the least of the limits that the system reveals."""
    limits = [math.inf]
    absent = contextlib.suppress(OSError, ValueError, AttributeError)
    with absent:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with absent:
        limits.append(1024 * _number("/proc/meminfo", "MemAvailable:"))
    with absent:  # ulimit -v
        used = 1024 * _number("/proc/self/status", "VmSize:")
        limits.append(_number("/proc/self/limits", "Max address space") - used)
    for folder, limit, use in _CGROUPS:
        with absent:
            used = _number(f"{folder}/{use}") - _number(f"{folder}/memory.stat", "inactive_file")
            limits.append(_number(f"{folder}/{limit}") - used)
    return max(0, min(limits))


def fits_in_memory(floats: float) -> bool:
    """Whether this many float64 numbers can be allocated, with a tenth of the memory to spare."""
    return 8 * floats <= TRIFLE or 8 * floats <= 0.9 * free_bytes()


def require_memory(floats: float, what: str, remedy: str) -> None:
    """Raise a ValueError, before anything is allocated, unless this many numbers fit."""
    if not fits_in_memory(floats):
        raise ValueError(
            f"{what} needs {8e-9 * floats:,.1f} GB of memory, "
            f"and {1e-9 * free_bytes():,.1f} GB is free. {remedy}"
        )
