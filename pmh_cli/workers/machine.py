"""The cores, memory and descriptors that this process may use, in a container or batch job too."""

import math
import os
from pathlib import Path

is_command = False  # this process is pmh's own, and no caller has changed its libraries' state
_MOST_FORKED = 200_000  # kB. A copy would keep all that this process frees later


def _limits(*names: str) -> list[list[str]]:
    """The fields of these files in this process's control groups, and in those above them."""
    root = Path("/sys/fs/cgroup")
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    found = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            try:
                texts = [(root / controllers / folder / name).read_text() for name in names]
            except OSError:
                continue
            found.append(" ".join(texts).split())
    return [fields for fields in found if all(field.isdigit() for field in fields)]


def fill_standard_descriptors() -> None:
    """A closed one would be given to the next file or pipe, which would get what is printed.

    All are opened for writing, so that a closed input is an error to read, and not an empty one.
    """
    while (descriptor := os.open(os.devnull, os.O_WRONLY)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def usable_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _limits("cpu.max") + _limits("cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min([allowed or 1, *(math.ceil(int(quota) / int(period)) for quota, period in quotas)])


def usable_memory() -> int:
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = _limits("memory.max") + _limits("memory.limit_in_bytes")
    return min([installed, *(int(limit) for (limit,) in limits)])


def can_fork() -> bool:
    """Whether a copy of this process would be as good as a new one. Only Linux tells."""
    try:
        lines = Path("/proc/self/status").read_text().splitlines()
        status = dict(line.split(":", 1) for line in lines)
        threads, resident = int(status["Threads"]), int(status["VmRSS"].split()[0])
    except (OSError, KeyError, ValueError):
        return False
    return is_command and threads == 1 and resident < _MOST_FORKED
