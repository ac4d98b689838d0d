"""The cores and memory that this process may use, within a container's or a service's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

GIB = 2**30
MEMORY_MARGIN = 1.5
"""What a fit process may take, as a multiple of the memory that its shards are sized for."""

_ROOT = Path("/")


def usable_cores(root: Path = _ROOT) -> int:
    """The cores that it may run on, or its CPU quota rounded up if that is less."""
    process = psutil.Process()
    cores = len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1
    for group in _control_groups(root, "cpu"):
        found = _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(found) == 2:
            cores = min(cores, math.ceil(found[0] / found[1]))
    return cores


def usable_memory(root: Path = _ROOT) -> int:
    """Bytes: the machine's memory, or the lowest limit on this process's control groups."""
    limits = [
        limit
        for group in _control_groups(root, "memory")
        for limit in _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    ]
    return min([psutil.virtual_memory().total, *limits])


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of all above them, in cgroup version 1 or 2."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                for folder in (group, *group.parents):
                    yield root / "sys/fs/cgroup" / (controllers and controller) / folder


def _numbers(group: Path, *files: str) -> list[int]:
    """The numbers in those files that exist. No limit is written `max` or `-1`, and left out."""
    words = []
    for name in files:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return [int(word) for word in words if word.isdigit()]
