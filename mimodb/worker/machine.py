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
    """Return this machine's host name and kind of CPU, and mimodb's version.

    The kind of CPU includes the microarchitecture, because virtual machines often report only a generic name.
    """
    from llvmlite.binding import get_host_cpu_name

    name = platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return Origin(socket.gethostname(), f"{name} ({get_host_cpu_name()})", __version__)


def available_cores(root: Path = Path("/")) -> int:
    """Return how many cores this process may use, given its CPU affinity, Slurm's allocation and its cgroup quotas."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    with suppress(OSError):
        limits += _quotas(root)
    return min(limit for limit in limits if limit > 0)


def _quotas(root: Path) -> Iterator[int]:
    """Yield the CPU quotas, rounded up to whole cores, of this process's control groups and their ancestors.

    A group's quota binds all groups below it. cgroup v2 has a single tree, and v1 has a separate tree for the CPU.
    """
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        group = Path(name.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / ancestor for ancestor in (group, *group.parents)):
            with suppress(OSError, ValueError):
                quota, period = " ".join((folder / file).read_text() for file in files).split()
                yield math.ceil(int(quota) / int(period))


def process_space() -> str:
    """Return an identifier that is equal for processes that can see each other's process ids.

    On Linux, it is the boot id and the PID namespace, because containers can share a host name and still not see each
    other's processes. Elsewhere, it is the host name.
    """
    with suppress(OSError):
        return f"{Path('/proc/sys/kernel/random/boot_id').read_text().strip()} {Path('/proc/self/ns/pid').readlink()}"
    return socket.gethostname()


def is_alive(pid: int) -> bool:
    """Return whether a process exists and is not a zombie. A process that cannot be inspected counts as alive."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def is_running_worker(space: str, pid: int) -> bool | None:
    """Return whether the worker with this `process_space` and process id is running, or None if that is unknown.

    It is unknown if this process cannot see the worker. It is also unknown if the id belongs to a program other than
    Python, to which it may have passed.
    """
    if space != process_space():
        return None
    with suppress(psutil.Error):
        return is_alive(pid) and ("python" in psutil.Process(pid).exe().lower() or None)
    return None if is_alive(pid) else False
