"""Computing on a dask.distributed cluster. Its workers need mimodb, but no access to the database."""

import logging
import pickle
import threading
import time
import warnings
from asyncio import CancelledError
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any

from mimodb.errors import MimodbError, note
from mimodb.spec.curves import Curve
from mimodb.version import JOB_FORMAT
from mimodb.worker.executor import Loader, Lost
from mimodb.worker.jobs import Compute, Declined, Job, Trial
from mimodb.worker.local import Child

_own = threading.local()


def compute(job: Job, assets: dict[str, bytes]) -> object:
    """On a Dask worker. A thread cannot be stopped, so what might have to be runs in a process of its own."""
    import distributed

    if not (isinstance(job, Compute | Trial) and job.needs_own_process):
        return job(assets)
    child = _own.child = getattr(_own, "child", None) or Child()
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(child.run, job, {key: assets[key] for key in assets.keys() - child.assets})
        while wait([outcome], 0.5).not_done:
            if task.state == "cancelled":
                child.interrupt()
    return outcome.result()


def _entry_point() -> Callable[..., tuple[str, bytes | None]]:
    """An inner function travels by value, so it runs on a worker with any release of mimodb, or with none."""

    def run(job: bytes, assets: dict[str, bytes], job_format: int) -> tuple[str, bytes | None]:
        import distributed

        address = distributed.get_worker().address
        try:
            from mimodb.version import JOB_FORMAT as OWN_FORMAT
        except ImportError:
            return address, None
        if job_format != OWN_FORMAT:
            return address, None
        from mimodb.worker.cluster import compute

        return address, pickle.dumps(compute(pickle.loads(job), assets))

    return run


class DaskExecutor:
    def __init__(self, scheduler: object) -> None:
        """`scheduler` is an address, or anything else that `distributed.Client` connects to."""
        try:
            import distributed
        except ImportError:
            raise MimodbError(
                "--dask needs distributed; install mimodb with its extra: pip install '.[dask]'"
            ) from None
        try:
            self._client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise MimodbError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
        logging.getLogger("distributed.client").addFilter(_without_traceback)
        self._killed, self._run = distributed.KilledWorker, _entry_point()
        self._assets: dict[str, Any] = {}
        self._futures: dict[int, Any] = {}  # by the id of the job
        self._unable: dict[Curve | None, set[str]] = defaultdict(set)  # workers that declined a curve, or any job
        self._notes: list[str] = []  # from Dask's threads, to be given in the caller's
        self._threads: dict[str, int] = {}
        self._counted_at = -1.0
        if not self.processes:
            note("the Dask cluster has no workers yet; waiting for some")

    @property
    def processes(self) -> int:
        while self._notes:
            note(self._notes.pop())
        if time.monotonic() > self._counted_at + 1:
            with _reaching_the_scheduler():
                self._threads, self._counted_at = self._client.nthreads(), time.monotonic()
        return sum(self._threads.values())

    @property
    def slots(self) -> int:
        """Twice the threads, to hide the round trip; and some in any case, so that an adaptive cluster grows."""
        return max(2 * self.processes, 2)

    def submit(self, job: Job, load: Loader, done: Callable[[Any], None]) -> None:
        for digest in job.digests - self._assets.keys():
            data = load(digest)
            # As a task rather than scattered data, it survives the worker that holds it.
            with _reaching_the_scheduler(), warnings.catch_warnings(action="ignore"):
                self._assets[digest] = self._client.submit(bytes, data, key=f"mimodb-asset-{digest}")
        with _reaching_the_scheduler():
            self._send(job, done)

    def _able(self, job: Job) -> set[str]:
        curves = {task.point.curve for task in job.tasks} if isinstance(job, Compute) else set()
        return self._usable().difference(*(self._unable.get(curve, ()) for curve in curves))

    def _usable(self) -> set[str]:
        return set(self._threads) - self._unable[None]

    def _send(self, job: Job, done: Callable[[Any], None]) -> None:
        able, assets = self._able(job) or self._usable(), {digest: self._assets[digest] for digest in job.digests}
        where = {"workers": able, "allow_other_workers": True} if set() < able < set(self._threads) else {}
        future = self._client.submit(self._run, pickle.dumps(job), assets, JOB_FORMAT, pure=False, **where)
        self._futures[id(job)] = future
        future.add_done_callback(lambda finished: self._receive(job, finished, done))

    def _receive(self, job: Job, future: Any, done: Callable[[Any], None]) -> None:
        """A job that one worker declines goes to another, as long as there is one to try."""
        if self._futures.pop(id(job), None) is None:
            done(Lost("it was abandoned"))
            return
        try:
            address, answer = future.result()
            result = None if answer is None else pickle.loads(answer)
            if self._note_refusals(job, address, result):
                self._threads = self._client.nthreads()
                if self._able(job) or (result is None and self._usable()):
                    self._send(job, done)
                    return
            done(result or MimodbError("no worker of the Dask cluster has this release of mimodb; install it there"))
        except self._killed:
            done(Lost("its Dask workers kept dying"))
        except BaseException as error:
            done(MimodbError(f"the Dask cluster failed ({error!r}); all that was committed is safe"))

    def _note_refusals(self, job: Job, address: str, result: Any) -> bool:
        refusals: dict[Curve | None, str] = {}
        if result is None:
            refusals[None] = "any work: it lacks this release of mimodb"
        elif isinstance(job, Compute) and isinstance(result, tuple):
            for task, outcome in zip(job.tasks, result[1], strict=True):
                if isinstance(outcome, Declined):
                    refusals[task.point.curve] = f"the tasks of {task.point.curve.demodulator}: {outcome.reason}"
        for curve, reason in refusals.items():
            if address not in self._unable[curve]:
                self._notes.append(f"the Dask worker {address} cannot take {reason}")
            self._unable[curve].add(address)
        return bool(refusals)

    def abandon(self, job: Job) -> None:
        if future := self._futures.pop(id(job), None):
            with _reaching_the_scheduler():
                future.cancel()

    def close(self) -> None:
        with suppress(MimodbError), _reaching_the_scheduler():
            self._client.close()
        logging.getLogger("distributed.client").removeFilter(_without_traceback)


def _without_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one for each try at a lost scheduler, which the run reports in a sentence."""
    return not record.exc_info


@contextmanager
def _reaching_the_scheduler() -> Iterator[None]:
    try:
        yield
    except (Exception, CancelledError) as error:
        raise MimodbError(f"lost the Dask scheduler ({error}); all that was committed is safe") from None
