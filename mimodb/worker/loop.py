"""The coordinator of one `mimodb run`: the only part of it that touches the database.

It computes nothing long itself, so it can always renew its lease and answer a signal.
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
from mimodb.store.queue import Presence, Queue, Scope
from mimodb.store.reconnect import PATIENCE, reconnecting
from mimodb.worker import machine, summaries
from mimodb.worker.ability import obstacle
from mimodb.worker.executor import Executor, Lost
from mimodb.worker.jobs import Compute, Declined, Job, Summarise
from mimodb.worker.options import RunOptions
from mimodb.worker.pace import Every, Speedometer

_IDLE_POLL, _SWEEP_PERIOD, _YOUNG = 0.25, 30.0, 3.0


@dataclass
class Ran:
    """What one run did, in blocks."""

    blocks: int = 0
    failed: int = 0
    seconds: float = 0.0


@dataclass
class _Running:
    job: Job
    since: float
    is_abandoned: bool = False


class Loop:
    def __init__(self, store: Store, executor: Executor, options: RunOptions, scope: Scope | None = None) -> None:
        self.ran, self.stopping = Ran(), False
        self._store, self._executor, self._options = store, executor, options
        lease = options.lease
        presence = Presence(uuid.uuid4().hex, machine.origin().host, machine.process_space(), os.getpid())
        self._queue, self._plugins = Queue(store, presence, lease, scope), plugin.bundle()
        self._inbox: queue.SimpleQueue[tuple[Job, Any]] = queue.SimpleQueue()
        self._running: dict[int, _Running] = {}  # by the id of the job
        self._finished: deque[tuple[Job, Any]] = deque()  # kept until stored, through any outage
        self._due: set[int] = set()
        self._step_failed = False
        self._speed, self._left = Speedometer(), 0.0
        self._heartbeat, self._sweep, self._recount = Every(min(lease / 4, 2)), Every(_SWEEP_PERIOD), Every(3)

    def run(self, until: float) -> None:
        """Work until the queue is drained, `stopping` is set or the monotonic clock reaches `until`."""

        def is_over() -> bool:
            return self.stopping or time.monotonic() >= until

        with suppress(Unavailable):  # which gets through only once the run is over
            while not is_over():
                if reconnecting(self._step, inf if self._options.watch else PATIENCE, is_over):
                    return

    def abort(self) -> None:
        self._executor.close()

    def leave(self) -> None:
        """Store what is finished, hand the rest back, and leave the views up to date."""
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
        """Claim, store and collect once. Return whether all is done."""
        if self._step_failed:
            self._queue.hand_back(keep=self._held())  # a claim may have gone through unanswered
        self._step_failed = True
        is_done = self._advance()
        self._step_failed = False
        return is_done

    def _advance(self) -> bool:
        self._keep_house()
        self._dispatch()  # before the commits, so that no process waits for them
        while self._finished:
            self._store_result(*self._finished[0])
            self._finished.popleft()
        self._dispatch()
        if not self._running and not self._due and not self._options.watch and self._queue.is_drained():
            self._due |= summaries.stale_points(self._store, scope=self._queue.scope)
            return not self._due
        self._collect()
        return False

    def _keep_house(self) -> None:
        if self._heartbeat.is_due():
            presence = self._queue.presence
            presence.processes = self._executor.processes
            presence.blocks_per_second, presence.cost_per_second = self._speed.rates()
            self.ran.failed += self._queue.heartbeat(machine.is_alive)
            self._abandon_needless_jobs()
        if self._sweep.is_due():
            self._due |= summaries.stale_points(self._store, only_due=True, scope=self._queue.scope)
        if self._options.progress:
            if self._recount.is_due():
                self._left = self._queue.remaining_cost()
            self._options.progress(self._speed.cost, self._left)

    def _abandon_needless_jobs(self) -> None:
        """Those with a task that was cancelled, deleted or given to another. A young job is cheaper to finish."""
        old = [
            (each, {task.id for task in each.job.tasks})
            for each in self._running.values()
            if isinstance(each.job, Compute) and time.monotonic() > each.since + _YOUNG
        ]
        held = self._queue.held() if old else set()
        if needless := [each for each, ids in old if each.is_abandoned or not ids <= held]:
            for each in needless:
                each.is_abandoned = True
                self._executor.abandon(each.job)
            self._queue.hand_back(keep=self._held())

    def _dispatch(self) -> None:
        while len(self._running) < self._executor.slots and not self.stopping:
            job: Job
            if self._due:
                job = summaries.summary_job(self._store, self._due)
                if not job.points:
                    continue
            elif tasks := self._queue.claim(self._can_compute):
                job = Compute(tasks, self._plugins, self._options.block_timeout)
            else:
                return
            self._executor.submit(job, partial(asset_data, self._store), partial(self._deliver, job))
            self._running[id(job)] = _Running(job, time.monotonic())

    def _deliver(self, job: Job, result: Any) -> None:
        self._inbox.put((job, result))

    def _collect(self) -> None:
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
        if isinstance(job, Summarise):
            summaries.save(self._store, job, job({}) if isinstance(result, Lost) else result)
            return
        assert isinstance(job, Compute)
        origin, outcomes = (None, [result.reason] * len(job.tasks)) if isinstance(result, Lost) else result
        blocks, failures = [], defaultdict(list)
        for task, outcome in zip(job.tasks, outcomes, strict=True):
            if isinstance(outcome, Block):
                blocks.append((task, outcome))
            else:
                failures[outcome].append(task)
        if blocks and origin:
            stored, complete = self._queue.commit(blocks, origin)
            cost = sum(task.cost for task, _ in blocks)
            self.ran.blocks, self._left = self.ran.blocks + stored, max(self._left - cost, 0)
            self._speed.add(stored, cost)
            self._due.update(complete)
        for reason, tasks in failures.items():
            if isinstance(reason, Declined):
                self._queue.decline(tasks)
                _say_left(tasks[0].point.curve, reason.reason)
            else:
                self.ran.failed += self._queue.fail(tasks, reason)

    def _held(self) -> list[int]:
        jobs = [
            *(each.job for each in self._running.values() if not each.is_abandoned),
            *(job for job, _ in self._finished),
        ]
        return [task.id for job in jobs if isinstance(job, Compute) for task in job.tasks]

    def _can_compute(self, curve: Curve) -> bool:
        if reason := obstacle(curve):
            _say_left(curve, reason)
        return reason is None


def _say_left(curve: Curve, reason: str) -> None:
    note(f"leaving the tasks of {curve.demodulator} to other workers: {reason}")
