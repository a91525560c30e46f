"""Computing in child processes on this machine.

The children are new interpreters, started without `multiprocessing`. So a user's script needs no `__main__` guard, a
crash is traced to the one job that caused it, and no child outlives a killed parent.

A job is a callable. It takes its assets, which are the contents of the stored files that it needs, keyed by their
digests (hashes).
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO

from mimodb.errors import MimodbError
from mimodb.simd.notices import Notice, announce
from mimodb.worker import deadline
from mimodb.worker.executor import Loader, Lost
from mimodb.worker.jobs import Job

# A child ignores SIGINT and SIGTERM: the parent handles them, requeues its work, and then ends its children.
# The garbage collector is off during the imports, which leave little to collect.
_BOOT = (
    "import gc, json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "signal.signal(signal.SIGTERM, signal.SIG_IGN); sys.path[:] = json.loads(sys.argv[1]); "
    "gc.disable(); from mimodb.worker.child import serve; gc.freeze(); gc.enable(); serve()"
)
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)
# glibc would otherwise give each batch's arrays back to the system, and fault them in again for the next.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(1 << 25), "MALLOC_TRIM_THRESHOLD_": str(1 << 26)}
_MAX_STARTS = 30  # the most attempts to start a child that keeps being killed


def _spawn(command: list[str]) -> tuple[subprocess.Popen[bytes], BinaryIO]:
    """Start a process. Return it, and the parent's end of a pipe whose closing kills the process on Linux."""
    child_end, parent_end = os.pipe()
    inherited = [child_end] if sys.platform == "linux" else []
    environment = _ONE_THREAD | _KEEP_MEMORY | dict(os.environ) | {"MIMODB_LIFELINE": "".join(map(str, inherited))}
    try:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, pass_fds=inherited
        )
    finally:
        os.close(child_end)
    return process, os.fdopen(parent_end, "wb")


class Child:
    """A child process that runs one job at a time. It is started on demand, and again after it dies."""

    def __init__(self) -> None:
        self.assets: set[str] = set()  # the digests of the assets that the process holds
        self._process: Any = None
        self._is_ready = False
        self._closed = False
        self._starting = threading.Lock()

    def run(self, job: Job, assets: dict[str, bytes]) -> Any:
        """Run a job and wait for it. Return its result, or `Lost` if the process died.

        `assets` holds, by digest, the data that the job needs and the process does not have yet.
        """
        if self._process and self._process.poll() is not None:  # It died while idle, which is not this job's fault.
            held_assets = self.assets
            self._reap()
            if held_assets & job.digests:
                return Lost("its worker process was killed")
        if self._process is None:
            self._start()
        start = time.monotonic()
        try:
            pickle.dump((job, assets), self._process.stdin)
            self._process.stdin.flush()
            self.assets = set(job.digests) or self.assets
            while isinstance(result := pickle.load(self._process.stdout), Notice):
                announce(result)
            return result
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self._reap()
            limit = getattr(job, "block_timeout", None)
            if code == deadline.EXIT_CODE and limit and time.monotonic() > start + limit:
                return Lost(f"a block took longer than the --block-timeout of {limit:g} s", is_overdue=True)
            cause = f"was killed ({signal.strsignal(-code)})" if code < 0 else f"exited with code {code}"
            return Lost(f"its worker process {cause}")

    def _start(self) -> None:
        """Start the process and wait until it is ready.

        A process that is killed before it is ready is started again, so that the job does not count as failed.
        """
        command = [sys.executable, "-P", "-c", _BOOT, json.dumps(list(map(str, sys.path)))]
        for _ in range(_MAX_STARTS):
            with self._starting:
                if self._closed:
                    break
                self._process, self._lifeline = _spawn(command)
            if self._process.stdout.readline():
                self._is_ready = True
                return
            if self._reap() > 0:  # It failed by itself. A signal gives a negative code.
                break
        raise MimodbError("cannot start a worker process; check the installation and the memory limit")

    def _reap(self) -> int:
        """Give the process a second to exit, kill it, close its pipes, and return its exit code."""
        process = self._process
        self._process = None
        self.assets = set()
        self._is_ready = False
        with suppress(subprocess.TimeoutExpired):
            process.wait(1)
        process.kill()
        for pipe in (process.stdin, process.stdout, self._lifeline):
            with suppress(OSError):
                pipe.close()
        return process.wait()

    def interrupt(self) -> None:
        """Kill the process to stop its job. One that is still starting is spared, as it would only be restarted."""
        if (process := self._process) and self._is_ready:
            process.kill()

    def close(self, idle: bool) -> None:
        """Kill the process and prevent a restart. If it is `idle`, no thread uses its pipes, so close those too."""
        with self._starting:
            self._closed = True
            process = self._process
        if process:
            process.kill()
            process.wait()
            if idle:
                self._reap()


class LocalExecutor:
    """An `Executor` that runs each job in one of a fixed number of child processes."""

    def __init__(self, processes: int) -> None:
        self.processes = self.slots = processes
        self._children = [Child() for _ in range(processes)]
        self._idle = list(self._children)
        self._busy: dict[int, Child] = {}  # by the id of the job

    def submit(self, job: Job, load: Loader, done: Callable[[Any], None]) -> None:
        child = self._idle[-1]
        assets = {digest: load(digest) for digest in job.digests - child.assets}
        self._idle.remove(child)
        self._busy[id(job)] = child

        def run() -> None:
            try:
                result = child.run(job, assets)
            except Exception as error:
                result = error
            del self._busy[id(job)]
            self._idle.append(child)
            done(result)

        threading.Thread(target=run, daemon=True).start()

    def abandon(self, job: Job) -> None:
        if child := self._busy.get(id(job)):
            child.interrupt()

    def close(self) -> None:
        for child in self._children:
            child.close(child in self._idle)
