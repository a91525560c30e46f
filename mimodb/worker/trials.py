"""Running single jobs and waiting for them: the trials of the planner, and the probes of plug-ins."""

import queue
import threading
import time
from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import Any, Self, TypeVar

from mimodb.chain.link import Link
from mimodb.demod import plugin
from mimodb.demod.base import Demodulator
from mimodb.errors import MimodbError
from mimodb.simulation.trials import TooSlow, TrialFailed
from mimodb.worker.executor import Executor, Loader, Lost
from mimodb.worker.jobs import Job, Trial
from mimodb.worker.local import LocalExecutor

_SMALL_TREE_BITS = 12
_Result = TypeVar("_Result")


class TimeIsUp(Exception):
    """The runner's `until` has passed."""


class Runner:
    """With an `executor`, as many threads as it has slots may call at once.

    Without, what might crash or take long runs in a process that is started on demand, and the rest in this one.
    """

    def __init__(self, load: Loader, executor: Executor | None = None) -> None:
        self.until = inf  # on the monotonic clock
        self.stuck: dict[str, str] = {}  # demodulators that more tries would only waste time on, with the reason
        self._load, self._is_own, self._executor = load, executor is None, executor or LocalExecutor(1)
        self._submitting = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.close()

    @cached_property
    def plugins(self) -> bytes:
        try:
            return plugin.bundle()
        except MimodbError as error:
            raise TrialFailed(str(error)) from None

    def __call__(
        self,
        trial: Callable[..., _Result],
        demodulator: Demodulator,
        link: Link,
        *arguments: Any,
        seed: int = 0,
        limit: float | None = None,
    ) -> _Result:
        if reason := self.stuck.get(str(demodulator)):
            raise TrialFailed(reason)
        is_plugin = demodulator.rests_on_plugin
        is_risky = is_plugin or (demodulator.has_uneven_cost and link.bits_per_vector > _SMALL_TREE_BITS)
        safeguards = (self.plugins if is_plugin else b"", limit, is_plugin or bool(limit)) if is_risky else ()
        job = Trial(trial, str(demodulator), link, arguments, seed, *safeguards)
        is_here = self._is_own and not is_risky
        result, reason = job({digest: self._load(digest) for digest in job.digests}) if is_here else self.result(job)
        if reason:
            raise TrialFailed(reason)
        return result

    def result(self, job: Job, seconds: float = inf) -> Any:
        answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        with self._submitting:
            self.check_time()
            self._executor.submit(job, self._load, answers.put)
        patience = time.monotonic() + seconds
        while True:
            try:
                answer = answers.get(timeout=0.1)
                break
            except queue.Empty:
                self.check_time()
                if time.monotonic() > patience:
                    self._executor.abandon(job)
        if isinstance(answer, Lost):
            if time.monotonic() > patience:
                raise TooSlow(f"it did not return within {seconds:g} s")
            raise TooSlow("it is too slow") if answer.is_overdue else TrialFailed(answer.reason)
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def check_time(self) -> None:
        """Raise TimeIsUp if `until` has passed."""
        if time.monotonic() > self.until:
            raise TimeIsUp
