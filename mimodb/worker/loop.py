"""The main loop of one `mimodb run`, which is the only part of that command that accesses the database.

It claims tasks, each of which is one block (batch of samples) of a point (one experiment at one SNR), and has other
processes compute them as jobs. Further jobs update the estimates, such as the capacity, of stale points: those with new
blocks. The loop leaves nearly all computing to these processes, so that it can react to a signal and renew its lease,
without which other workers would take over its tasks.
"""

import os
import queue
import time
import uuid
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

from mimodb.demod import plugin
from mimodb.errors import note
from mimodb.spec.curves import Curve
from mimodb.spec.records import Block
from mimodb.store.catalog import asset_data
from mimodb.store.connection import Store
from mimodb.store.failures import Unavailable
from mimodb.store.queue import Queue, Scope, WorkerInfo
from mimodb.store.reconnect import PATIENCE, reconnecting
from mimodb.worker import machine, summaries
from mimodb.worker.ability import reason_to_decline_curve
from mimodb.worker.executor import Executor, Lost
from mimodb.worker.jobs import Compute, Declined, Job, Summarise
from mimodb.worker.options import RunOptions
from mimodb.worker.pace import PeriodicTimer, Throughput

_IDLE_POLL = 0.25  # the longest wait for a result, in seconds
_STALE_CHECK_PERIOD = 30.0  # seconds between searches for points whose estimates are out of date
_MIN_ABANDON_AGE = 3.0  # seconds for which a job runs before it may be abandoned


@dataclass
class Ran:
    """The outcome of one `mimodb run`: how many blocks it stored, how many it set aside as failed, and its duration."""

    blocks: int = 0
    failed: int = 0
    seconds: float = 0.0


@dataclass
class _RunningJob:
    """A job that has been submitted to the executor, and whose result has not been collected yet."""

    job: Job
    started_at: float  # on the monotonic clock
    is_abandoned: bool = False


class Loop:
    """The loop that claims tasks from the queue, has an executor compute them, and stores the results.

    A `scope` limits it to a part of the queue.
    """

    def __init__(self, store: Store, executor: Executor, options: RunOptions, scope: Scope | None = None) -> None:
        self.ran = Ran()
        self.stopping = False
        self._store = store
        self._executor = executor
        self._options = options
        lease = options.lease
        worker_info = WorkerInfo(uuid.uuid4().hex, machine.origin().host, machine.process_space(), os.getpid())
        self._queue = Queue(store, worker_info, lease, scope)
        self._plugins = plugin.bundle()
        self._inbox: queue.SimpleQueue[tuple[Job, Any]] = queue.SimpleQueue()
        self._running: dict[int, _RunningJob] = {}  # by the id of the job
        # Results stay here until they are stored, even while the database is down.
        self._finished: deque[tuple[Job, Any]] = deque()
        self._stale_points: set[int] = set()  # the ids of the points whose estimates need updating
        self._step_failed = False
        self._throughput = Throughput()
        self._remaining_cost = 0.0
        self._heartbeat = PeriodicTimer(min(lease / 4, 2))
        self._stale_check = PeriodicTimer(_STALE_CHECK_PERIOD)
        self._recount = PeriodicTimer(3)

    def run(self, until: float) -> None:
        """Work until the queue is drained, `stopping` is set or the monotonic clock reaches `until`."""

        def is_over() -> bool:
            return self.stopping or time.monotonic() >= until

        with suppress(Unavailable):  # `reconnecting` lets this error through only once the run is over.
            while not is_over():
                if reconnecting(self._step, inf if self._options.watch else PATIENCE, is_over):
                    return

    def abort(self) -> None:
        """Stop all jobs without accessing the database."""
        self._executor.close()

    def leave(self) -> None:
        """Store the finished blocks, hand the other tasks back to the queue, and bring the estimates up to date."""
        if self._running:
            self._executor.close()
        try:
            while self._finished:
                self._store_result(*self._finished[0])
                self._finished.popleft()
        finally:
            self._queue.hand_back(leave=True)
        summaries.refresh(self._store, scope=self._queue.scope)

    def _step(self) -> bool:
        """Call `_advance`, after freeing any tasks that a failed step left claimed. Return whether all work is done."""
        if self._step_failed:
            self._queue.hand_back(keep=self._held_task_ids())  # A claim may have succeeded although its reply was lost.
        self._step_failed = True
        is_done = self._advance()
        self._step_failed = False
        return is_done

    def _advance(self) -> bool:
        """Claim tasks, store results and collect new results, once. Return whether all work is done."""
        self._do_periodic_duties()
        self._dispatch()  # This comes before the commits, so that no process waits for them.
        while self._finished:
            self._store_result(*self._finished[0])
            self._finished.popleft()
        self._dispatch()
        if not self._running and not self._stale_points and not self._options.watch and self._queue.is_drained():
            self._stale_points |= summaries.stale_points(self._store, scope=self._queue.scope)
            return not self._stale_points
        self._collect()
        return False

    def _do_periodic_duties(self) -> None:
        """Do the periodic duties that are due: renew the lease, look for outdated estimates, and report progress."""
        if self._heartbeat.is_due():
            worker_info = self._queue.worker_info
            worker_info.processes = self._executor.processes
            worker_info.blocks_per_second, worker_info.cost_per_second = self._throughput.rates()
            self.ran.failed += self._queue.heartbeat(machine.is_alive)
            self._abandon_needless_jobs()
        if self._stale_check.is_due():
            self._stale_points |= summaries.stale_points(self._store, only_due=True, scope=self._queue.scope)
        if self._options.progress:
            if self._recount.is_due():
                self._remaining_cost = self._queue.remaining_cost()
            self._options.progress(self._throughput.cost, self._remaining_cost)

    def _abandon_needless_jobs(self) -> None:
        """Abandon the jobs with a task that was cancelled, deleted or given to another worker.

        A job that started only recently is left alone, because finishing it is cheaper.
        """
        old_jobs = [
            (running, {task.id for task in running.job.tasks})
            for running in self._running.values()
            if isinstance(running.job, Compute) and time.monotonic() > running.started_at + _MIN_ABANDON_AGE
        ]
        held = self._queue.held() if old_jobs else set()
        if needless := [running for running, ids in old_jobs if running.is_abandoned or not ids <= held]:
            for running in needless:
                running.is_abandoned = True
                self._executor.abandon(running.job)
            self._queue.hand_back(keep=self._held_task_ids())

    def _dispatch(self) -> None:
        """Fill the executor's free slots, first with updates of estimates, and then with newly claimed tasks."""
        while len(self._running) < self._executor.slots and not self.stopping:
            job: Job
            if self._stale_points:
                job = summaries.summary_job(self._store, self._stale_points)
                if not job.points:
                    continue
            elif tasks := self._queue.claim(self._can_compute):
                job = Compute(tasks, self._plugins, self._options.block_timeout)
            else:
                return
            self._executor.submit(job, partial(asset_data, self._store), partial(self._deliver, job))
            self._running[id(job)] = _RunningJob(job, time.monotonic())

    def _deliver(self, job: Job, result: Any) -> None:
        """Queue a job's result for `_collect`. The executor may call this from any thread."""
        self._inbox.put((job, result))

    def _collect(self) -> None:
        """Wait briefly for results, and keep those of jobs that were not abandoned. Raise any that is an exception."""
        try:
            arrival = self._inbox.get(timeout=min(_IDLE_POLL, self._queue.lease / 4))
            while True:
                running = self._running.pop(id(arrival[0]))
                if isinstance(arrival[1], BaseException):
                    raise arrival[1]
                if not running.is_abandoned:
                    self._finished.append(arrival)
                arrival = self._inbox.get_nowait()
        except queue.Empty:
            return

    def _store_result(self, job: Job, result: Any) -> None:
        """Write a job's result to the database: its estimates, or its blocks and its failed or declined tasks."""
        if isinstance(job, Summarise):
            # If the job's process died, the estimates are computed here.
            summaries.save(self._store, job, job({}) if isinstance(result, Lost) else result)
            return
        assert isinstance(job, Compute)
        origin, outcomes = (None, [result.reason] * len(job.tasks)) if isinstance(result, Lost) else result
        blocks = []
        failures = defaultdict(list)
        for task, outcome in zip(job.tasks, outcomes, strict=True):
            if isinstance(outcome, Block):
                blocks.append((task, outcome))
            else:
                failures[outcome].append(task)
        if blocks and origin:
            stored, complete = self._queue.commit(blocks, origin)
            cost = sum(task.cost for task, _ in blocks)
            self.ran.blocks += stored
            self._remaining_cost = max(self._remaining_cost - cost, 0)
            self._throughput.add(stored, cost)
            self._stale_points.update(complete)
        for reason, tasks in failures.items():
            if isinstance(reason, Declined):
                self._queue.decline(tasks)
                _note_declined(tasks[0].point.curve, reason.reason)
            else:
                self.ran.failed += self._queue.fail(tasks, reason)

    def _held_task_ids(self) -> list[int]:
        """Return the ids of the tasks that are being computed, or whose results are waiting to be stored."""
        jobs = [
            *(running.job for running in self._running.values() if not running.is_abandoned),
            *(job for job, _ in self._finished),
        ]
        return [task.id for job in jobs if isinstance(job, Compute) for task in job.tasks]

    def _can_compute(self, curve: Curve) -> bool:
        """Return whether this process can compute a curve. If it cannot, say why in a note."""
        if reason := reason_to_decline_curve(curve):
            _note_declined(curve, reason)
        return reason is None


def _note_declined(curve: Curve, reason: str) -> None:
    """Say in a note why the tasks of a curve are left to other workers."""
    note(f"leaving the tasks of {curve.demodulator} to other workers: {reason}")
