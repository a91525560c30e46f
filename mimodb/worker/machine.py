"""Facts about the machine that this process runs on."""

import math
import os
import platform
import socket
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from mimodb.spec.records import Origin
from mimodb.version import __version__


@cache
def origin() -> Origin:
    """The kind of CPU is its name with its microarchitecture, since virtual machines blur the name."""
    from llvmlite.binding import get_host_cpu_name

    name = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return Origin(socket.gethostname(), f"{name} ({get_host_cpu_name()})", __version__)


def available_cores(root: Path = Path("/")) -> int:
    """Within the CPU affinity, Slurm's allotment, and the quotas of this process's control groups."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    with suppress(OSError):
        limits += _quotas(root)
    return min(limit for limit in limits if limit > 0)


def _quotas(root: Path) -> Iterator[int]:
    """A group's quota binds all those below it. Version 2 has one tree, and version 1 has one for the CPU."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        group = Path(name.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):
                quota, period = " ".join((folder / file).read_text() for file in files).split()
                yield math.ceil(int(quota) / int(period))


def process_space() -> str:
    """Containers can share a host name and still not see each other's processes."""
    with suppress(OSError):
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def is_running_worker(space: str, pid: int) -> bool | None:
    """None where this process cannot see it. Its id may have passed to another program, which is no Python."""
    if space != process_space():
        return None
    with suppress(psutil.Error):
        return is_alive(pid) and ("python" in psutil.Process(pid).exe().lower() or None)
    return None if is_alive(pid) else False
