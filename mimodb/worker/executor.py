"""The interface between the coordinator and the processes that run its jobs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mimodb.worker.jobs import Job

Loader = Callable[[str], bytes]  # returns the data of the asset with a given digest


@dataclass(frozen=True)
class Lost:
    """The result of a job whose process died."""

    reason: str
    is_overdue: bool = False  # whether the process was ended for exceeding the job's time limit


class Executor(Protocol):
    """A set of processes, on this machine or on a cluster, that runs jobs asynchronously."""

    @property
    def processes(self) -> int:
        """The number of jobs that can be computed in parallel."""

    @property
    def slots(self) -> int:
        """The number of jobs that may be submitted and unfinished at one time."""

    def submit(self, job: Job, load: Loader, done: Callable[[Any], None]) -> None:
        """Start a job, whose assets are fetched with `load`.

        `done` is later called, from any thread, with the job's result, with `Lost`, or with an exception that ends the
        run.
        """

    def abandon(self, job: Job) -> None:
        """Stop computing a job. Its `done` is still called.

        A job cannot be stopped at every moment, so it is worth calling this again if the job goes on.
        """

    def close(self) -> None:
        """Abandon all jobs at once."""
