"""The options of `mimodb run`, which computes the queued tasks, and their limits."""

from collections.abc import Callable
from dataclasses import dataclass

from mimodb.errors import MimodbError

MAX_WORKERS = 1024
MAX_LEASE = 86_400  # seconds
MAX_BLOCK_TIMEOUT = 1e7  # seconds
Progress = Callable[[float, float], None]  # It gets the work done and the work left, in estimated CPU seconds.


@dataclass(frozen=True)
class RunOptions:
    """The validated options of `mimodb run`.

    Attributes:
        workers: The number of local processes, or None for one per available core.
        watch: Whether to wait for new tasks when the queue is empty.
        lease: The seconds without a sign of life after which other workers may take over this one's tasks.
        dask: A Dask scheduler to compute on, instead of local processes.
        progress: A function that is called regularly with the work done and the work left.
        block_timeout: The seconds after which a task (one block of samples) fails, not counting compilation.
    """

    workers: int | None = None
    watch: bool = False
    lease: float = 60.0
    dask: object = None
    progress: Progress | None = None
    block_timeout: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.dask:
            raise MimodbError("--workers is for local processes; with --dask, the cluster sets their number")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise MimodbError(f"--workers must be from 1 to {MAX_WORKERS}, got {self.workers}")
        if not 0.5 <= self.lease <= MAX_LEASE:
            raise MimodbError(f"--lease must be from 0.5 to {MAX_LEASE} seconds, got {self.lease:g}")
        if self.block_timeout is not None and not 0.1 <= self.block_timeout <= MAX_BLOCK_TIMEOUT:
            raise MimodbError(f"--block-timeout must be from 0.1 to 1e7 seconds, got {self.block_timeout:g}")
        if not (self.progress is None or callable(self.progress)):
            raise MimodbError(f"progress must be a function of the work done and the work left, got {self.progress!r}")
