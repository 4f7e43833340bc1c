"""How much memory is free, and a refusal for what would not fit in it."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

TRIFLE = 2**26  # bytes that are granted without asking, since asking reads files

_MEMBERSHIP = Path("/proc/self/cgroup")  # has lines of "number:controllers:group"
_MOUNT = Path("/sys/fs/cgroup")
# By controller, which also names its folder: the files of a group's limit and use, and the prefix
# of the statistics that include its subgroups.
_CGROUPS = {
    "": ("memory.max", "memory.current", ""),  # version 2
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),  # version 1
}


def _number(path: str | Path, after: str = "^") -> int:
    """The number that follows a pattern in a file."""
    if not (found := re.search(after + r"\s*(\d+)", Path(path).read_text(), re.MULTILINE)):
        raise ValueError(f"{path} has no number after {after}")
    return int(found[1])


def _groups(controller: str) -> list[Path]:
    """The folders of this process's cgroup and of those above it, since each may have a limit.

    A container may see its own group at the top, and none of the others.
    """
    group = Path()
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
    return [_MOUNT / controller / each for each in (group, *group.parents)]


def _free_in_cgroups() -> Iterator[int]:
    """What each limit leaves. Cached files count as free, since the kernel drops them at need."""
    for controller, (limit, use, prefix) in _CGROUPS.items():
        for folder in _groups(controller):
            try:
                free = _number(folder / limit) - _number(folder / use)
            except (OSError, ValueError):  # no such group, or no limit on it
                continue
            with contextlib.suppress(OSError, ValueError):
                for cache in ("inactive_file", "active_file"):
                    free += _number(folder / "memory.stat", f"^{prefix}{cache}")
            yield free


def free_bytes() -> float:
    """What this process can still allocate: the least of the limits that the system reveals."""
    limits = [math.inf, *_free_in_cgroups()]
    absent = contextlib.suppress(OSError, ValueError, AttributeError)
    with absent:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with absent:
        limits.append(1024 * _number("/proc/meminfo", "MemAvailable:"))
    with absent:  # ulimit -v
        used = 1024 * _number("/proc/self/status", "VmSize:")
        limits.append(_number("/proc/self/limits", "Max address space") - used)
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
