"""The jobs that computing processes run. A job holds all that it needs, and never touches the database.

A job is called with its `assets`, the contents of the stored files whose hashes are its `digests`. Its `plugins` are
the serialised users' demodulators to install first. Jobs and their results are pickled for Dask, so a change to these
classes needs a new `JOB_FORMAT`.

A point is a curve (one experiment with one demodulator on one link) at one SNR. A task asks for one block, or batch, of
a point's samples, and the block's raw result is its tally.
"""

import threading
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from mimodb.chain.link import Link
from mimodb.demod import plugin
from mimodb.demod.base import Demodulator
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError, MimodbWarning
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.simd.clock import working_time
from mimodb.simulation.probes import compute_probe
from mimodb.simulation.quantising import with_word_length
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.trials import TRIAL_BLOCK
from mimodb.spec.records import Block, Estimates, Origin, StalePoint, Task
from mimodb.worker.ability import reason_to_decline_task
from mimodb.worker.deadline import deadline
from mimodb.worker.machine import origin

_last_draw = threading.local()  # the simulation that this thread used last, which holds its random draws
_warnings_lock = threading.Lock()  # `catch_warnings` is not safe across the threads of a Dask worker.


@dataclass(frozen=True)
class Declined:
    """The outcome of a task that this worker cannot compute, and leaves to another."""

    reason: str


@dataclass(frozen=True)
class Compute:
    """A job that computes the blocks of a batch of tasks."""

    tasks: list[Task]
    plugins: bytes
    block_timeout: float | None = None  # the seconds that one block may take before the process is ended

    @property
    def needs_own_process(self) -> bool:
        """Whether the job might have to be killed, so that it must not run in a thread of a Dask worker."""
        return bool(self.block_timeout) or any(task.point.curve.runs_user_code for task in self.tasks)

    @property
    def digests(self) -> set[str]:
        return {digest for task in self.tasks for digest in task.point.curve.digests}

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[Origin, list[Block | Declined | str]]:
        """Return a description of this machine, and the outcome of each task as `_attempt` gives it."""
        outcomes = []
        for task in self.tasks:
            with deadline(self.block_timeout):
                outcomes.append(self._attempt(task, assets))
        return origin(), outcomes

    def _attempt(self, task: Task, assets: Mapping[str, bytes]) -> Block | Declined | str:
        """Return a task's block, or `Declined` if it is for another worker, or the error message if it failed."""
        start = working_time()
        curve = task.point.curve
        try:
            plugin.install(self.plugins)
            if reason := reason_to_decline_task(task, assets):
                return Declined(reason)
            block = _run(task, parse(curve.demodulator), assets)
            # A plug-in may read its weights at every call, and they may have been replaced meanwhile.
            if curve.runs_user_code and (reason := reason_to_decline_task(task, assets)):
                return Declined(reason)
        except (Exception, SystemExit) as error:
            return _describe(error)
        return replace(block, cpu_seconds=working_time() - start)


def _run(task: Task, demodulator: Demodulator, assets: Mapping[str, bytes]) -> Block:
    """Compute a task's block.

    The previous simulation is reused if it has the same kind, link, seed and block number, so that consecutive tasks
    share their random draws.
    """
    curve = task.point.curve
    draw = curve.kind, curve.link, curve.seed, task.block
    if getattr(_last_draw, "key", None) != draw:
        _last_draw.key, _last_draw.simulation = None, None
        _last_draw.streams = RandomStreams(*draw, dict(assets))
        _last_draw.simulation = EXPERIMENTS[curve.kind].simulation(_last_draw.streams)
        _last_draw.key = draw
    _last_draw.streams.assets.update(assets)  # A later job with the same draws can bring another channel code.
    block: Block = _last_draw.simulation.run(task, with_word_length(demodulator, _last_draw.streams, task.point.snr_db))
    return block


@dataclass(frozen=True)
class Sample:
    """A job that runs a plug-in to find out which version it is.

    It computes the plug-in's probe, which is its LLRs for some fixed vectors on a link at an SNR. If there is a
    `replayed` task, it computes that task's tally instead. The version of the task's curve is not checked.
    """

    demodulator: str
    link: Link
    snr_db: float
    plugins: bytes
    replayed: Task | None = None

    @property
    def digests(self) -> set[str]:
        return set(self.link.digests)

    def __call__(self, assets: Mapping[str, bytes]) -> bytes | str:
        """Return the probe's LLRs or the tally as bytes, or the error message if the plug-in failed."""
        try:
            plugin.install(self.plugins)
            demodulator = parse(self.demodulator)
            if task := self.replayed:
                return _run(task, demodulator, assets).data
            return compute_probe(demodulator, self.link, self.snr_db, assets)
        except (Exception, SystemExit) as error:
            return _describe(error)


@dataclass(frozen=True)
class Trial:
    """A job that runs one of the short simulations in `simulation.trials`, by which planning finds SNRs and costs."""

    function: Callable[..., Any]  # It is called with the demodulator, the random streams and the `arguments`.
    demodulator: str
    link: Link
    arguments: tuple[Any, ...]
    seed: int
    plugins: bytes = b""
    block_timeout: float | None = None  # the seconds that the trial may take before the process is ended
    needs_own_process: bool = False  # whether it might have to be killed, and so must not run in a Dask thread

    @property
    def digests(self) -> set[str]:
        return set(self.link.digests)

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[Any, str | None]:
        """Return (result, None), or (None, error message) if the trial failed."""
        streams = RandomStreams("capacity", self.link, self.seed, TRIAL_BLOCK, assets)
        try:
            if self.plugins:
                plugin.install(self.plugins)
            with deadline(self.block_timeout):
                return self.function(parse(self.demodulator), streams, *self.arguments), None
        except (Exception, SystemExit) as error:
            return None, _describe(error)


def _describe(error: BaseException) -> str:
    """Describe an error in one printable line. Unless it is a `MimodbError`, add its type, file and line."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    location = f" ({Path(frame.filename).name}, line {frame.lineno})"
    text = str(error) if isinstance(error, MimodbError) else f"{type(error).__name__}: {error}"[:500] + location
    return "".join(character if character.isprintable() else " " for character in text)


@dataclass(frozen=True)
class Summarise:
    """A job that computes the estimates of points, such as their capacities, anew from their tallies."""

    points: list[StalePoint]
    tallies: Sequence[Iterable[bytes]]  # the tallies of each point, in block order
    digests: frozenset[str] = frozenset()

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[list[Estimates], list[str]]:
        """Return the estimates of each point, and the warnings that the user should see."""
        with _warnings_lock, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MimodbWarning)
            pairs = zip(self.points, self.tallies, strict=True)
            estimates = [_estimates(point, iter(tallies)) for point, tallies in pairs]
        return estimates, [str(warning.message) for warning in caught if warning.category is MimodbWarning]


def _estimates(stale: StalePoint, tallies: Iterator[bytes]) -> Estimates:
    """Return a point's estimates. They are empty if it has no tallies, because it has been deleted meanwhile."""
    first = next(tallies, None)
    return {} if first is None else EXPERIMENTS[stale.point.curve.kind].estimates(stale, chain([first], tallies))


Job = Compute | Sample | Trial | Summarise
