"""Facts about the machine that this process runs on."""

import math
import os
import platform
import socket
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


def available_cores() -> int:
    """Within the CPU affinity that a batch system sets, and a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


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
