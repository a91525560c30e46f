"""Computing on a dask.distributed cluster. Its workers need mimodb, but no access to the database."""

import time
import warnings
from collections.abc import Callable
from typing import Any

from mimodb.errors import MimodbError, MimodbWarning
from mimodb.worker.executor import Loader, Lost
from mimodb.worker.jobs import Job


def _run(job: Job, assets: dict[str, bytes]) -> Any:
    return job(assets)


class DaskExecutor:
    def __init__(self, scheduler: Any) -> None:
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
        self._killed = distributed.KilledWorker
        self._assets: dict[str, Any] = {}
        self._futures: set[Any] = set()
        self._threads, self._counted_at = 0, -1.0
        if not self.processes:
            warnings.warn("the Dask cluster has no workers yet; waiting for some", MimodbWarning, stacklevel=1)

    @property
    def processes(self) -> int:
        if time.monotonic() > self._counted_at + 1:
            try:
                self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
            except (OSError, RuntimeError, AttributeError) as error:
                raise MimodbError(f"lost the Dask scheduler ({error}); all that was committed is safe") from None
        return self._threads

    @property
    def slots(self) -> int:
        """Twice the threads, to hide the round trip; and some in any case, so that an adaptive cluster grows."""
        return max(2 * self.processes, 2)

    def submit(self, job: Job, load: Loader, done: Callable[[Any], None]) -> None:
        for digest in job.digests - self._assets.keys():
            # As a task rather than scattered data, it survives the worker that holds it.
            with warnings.catch_warnings(action="ignore"):
                self._assets[digest] = self._client.submit(bytes, load(digest), key=f"mimodb-asset-{digest}")
        future = self._client.submit(_run, job, {digest: self._assets[digest] for digest in job.digests}, pure=False)
        self._futures.add(future)
        future.add_done_callback(lambda finished: done(self._outcome(finished)))

    def _outcome(self, future: Any) -> Any:
        self._futures.discard(future)
        try:
            return future.result()
        except self._killed:
            return Lost("its Dask workers kept dying")
        except BaseException as error:
            return MimodbError(f"the Dask cluster failed ({error!r}); its workers need this version of mimodb")

    def close(self) -> None:
        self._client.close()
