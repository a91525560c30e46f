"""The interface through which mimodb's main process has other processes compute, locally or on a Dask cluster.

The unit that it hands over is a job: a picklable callable, such as one that simulates a batch of samples. A job never
touches the database. Its `digests` are the hashes of the stored files that it needs, such as measured channels, and the
executor calls it with their contents.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mimodb.worker.jobs import Job

Loader = Callable[[str], bytes]  # returns the contents of the stored file with a given digest


@dataclass(frozen=True)
class Lost:
    """What stands in for the result of a job whose process died or was stopped."""

    reason: str
    is_overdue: bool = False  # whether the process was ended for exceeding the job's time limit


class Executor(Protocol):
    """A set of processes, on this machine or on a cluster, that runs jobs asynchronously."""

    @property
    def processes(self) -> int:
        """The number of jobs that can be computed in parallel."""

    @property
    def slots(self) -> int:
        """The number of jobs that may be submitted and unfinished at one time. The caller must keep to it.

        It can exceed `processes`, so that a process finds its next job waiting.
        """

    def submit(self, job: Job, load: Loader, done: Callable[[Any], None]) -> None:
        """Start a job without waiting for it. The stored files that it needs are fetched with `load`.

        `done` is later called, from any thread, with the job's result, with `Lost`, or with an exception. An exception
        means that computing cannot go on, and the caller should raise it.
        """

    def abandon(self, job: Job) -> None:
        """Stop computing a job. Its `done` is still called, with `Lost` unless the job finished first.

        This has no effect while the job's process is still starting, so call it again if the job goes on.
        """

    def close(self) -> None:
        """Abandon all jobs at once, and release the processes. The executor cannot be used afterwards."""
