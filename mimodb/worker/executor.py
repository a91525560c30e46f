"""What the loop needs from whoever runs its jobs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mimodb.worker.jobs import Job

Loader = Callable[[str], bytes]  # an asset's data, by digest


@dataclass(frozen=True)
class Lost:
    """The result of a job whose process died."""

    reason: str
    is_overdue: bool = False


class Executor(Protocol):
    @property
    def processes(self) -> int: ...

    @property
    def slots(self) -> int:
        """How many jobs it takes at a time."""

    def submit(self, job: Job, load: Loader, done: Callable[[Any], None]) -> None:
        """Call `done`, from any thread, with the job's result, with `Lost`, or with an exception that ends the run."""

    def abandon(self, job: Job) -> None:
        """Stop computing a job if that can be done now, so it is worth asking again. Its `done` is still called."""

    def close(self) -> None:
        """Abandon all jobs at once."""
