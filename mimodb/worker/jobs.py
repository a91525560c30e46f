"""What computing processes do. They get everything in the job, and never touch the database."""

import threading
import time
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from mimodb.demod import plugin
from mimodb.demod.base import Demodulator
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError, MimodbWarning
from mimodb.simulation.draw import Source
from mimodb.simulation.kinds import KINDS
from mimodb.simulation.probes import behaviour, is_same
from mimodb.spec.curves import Curve, Link
from mimodb.spec.records import Block, Estimates, Origin, StalePoint, Task
from mimodb.worker.machine import origin

_last_draw = threading.local()
_catching = threading.Lock()  # catch_warnings is not safe across the threads of a Dask worker


@dataclass(frozen=True)
class Declined:
    """The outcome of a task that is for another worker."""

    reason: str


def obstacle(curve: Curve, by_source: bool = False) -> str | None:
    """Why this process cannot compute a curve, if it can tell without a probe; `by_source` if there is none."""
    try:
        demodulator = parse(curve.demodulator)
    except MimodbError:
        demodulator = None
    if demodulator is None or demodulator.name != curve.demodulator.partition(":")[0]:
        return "this worker lacks that plug-in; give it with --plugin FILE.py"
    own = curve.demodulator_version if demodulator.is_probed and not by_source else demodulator.version
    version = curve.with_demodulator_version(own).version
    return None if version == curve.version else f"they need version {curve.version}, and this worker has {version}"


def _difference(task: Task, demodulator: Demodulator, assets: Mapping[str, bytes]) -> str | None:
    """How this process's plug-in differs from the one that the task was queued for, if it does."""
    probe, curve = task.probe, task.point.curve
    if probe is None or not demodulator.is_probed:
        return obstacle(curve, by_source=True)
    if is_same(probe.data, behaviour(demodulator, probe.link, probe.snr_db, assets)):
        return None
    return (
        f"they need version {curve.version}, and this worker's plug-in gives other LLRs. If it has changed, enqueue "
        f"it again, and drop the old tasks with `mimodb cancel --demod {curve.demodulator}@{curve.version}`"
    )


@dataclass(frozen=True)
class Compute:
    tasks: list[Task]
    plugins: bytes

    @property
    def digests(self) -> set[str]:
        return {digest for task in self.tasks for digest in task.point.curve.digests}

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[Origin, list[Block | Declined | str]]:
        """Each task's block or, if it failed, the reason."""
        return origin(), [self._attempt(task, assets) for task in self.tasks]

    def _attempt(self, task: Task, assets: Mapping[str, bytes]) -> Block | Declined | str:
        start, curve = time.thread_time(), task.point.curve
        try:
            plugin.install(self.plugins)
            demodulator = parse(curve.demodulator)
            if reason := _difference(task, demodulator, assets):
                return Declined(reason)
            block = _simulation(curve, task.block, assets).run(task, demodulator)
            # A plug-in may read its weights at every call, and they may have been replaced meanwhile.
            if task.probe and (reason := _difference(task, demodulator, assets)):
                return Declined(reason)
        except (Exception, SystemExit) as error:
            return _describe(error)
        return replace(block, cpu_seconds=time.thread_time() - start)


def _simulation(curve: Curve, block: int, assets: Mapping[str, bytes]) -> Any:
    draw = curve.kind, curve.link, curve.seed, block, curve.code
    if getattr(_last_draw, "key", None) != draw:
        _last_draw.key = _last_draw.simulation = None
        _last_draw.simulation = KINDS[curve.kind].Simulation(Source(*draw[:4], assets))
        _last_draw.key = draw
    return _last_draw.simulation


@dataclass(frozen=True)
class Sample:
    """A plug-in's behaviour on a link at an SNR, or its tally for a `replayed` task of whatever version."""

    demodulator: str
    link: Link
    snr_db: float
    plugins: bytes
    replayed: Task | None = None

    @property
    def digests(self) -> set[str]:
        return set(self.link.digests)

    def __call__(self, assets: Mapping[str, bytes]) -> bytes | str:
        """If it failed, the reason."""
        try:
            plugin.install(self.plugins)
            demodulator = parse(self.demodulator)
            if task := self.replayed:
                return _simulation(task.point.curve, task.block, assets).run(task, demodulator).data
            return behaviour(demodulator, self.link, self.snr_db, assets)
        except (Exception, SystemExit) as error:
            return _describe(error)


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f" ({Path(frame.filename).name}, line {frame.lineno})"
    text = str(error) if isinstance(error, MimodbError) else f"{type(error).__name__}: {error}"[:500] + place
    return "".join(character if character.isprintable() else " " for character in text)


@dataclass(frozen=True)
class Summarise:
    points: list[StalePoint]
    tallies: Sequence[Iterable[bytes]]  # for each point
    digests: frozenset[str] = frozenset()

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[list[Estimates], list[str]]:
        """Each point's estimates, and the warnings that the user should see."""
        with _catching, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MimodbWarning)
            pairs = zip(self.points, self.tallies, strict=True)
            estimates = [_estimates(point, iter(tallies)) for point, tallies in pairs]
        return estimates, [str(each.message) for each in caught if each.category is MimodbWarning]


def _estimates(stale: StalePoint, tallies: Iterator[bytes]) -> Estimates:
    """None, if the point has been deleted since."""
    first = next(tallies, None)
    return {} if first is None else KINDS[stale.point.curve.kind].summarise(stale, chain([first], tallies))


Job = Compute | Sample | Summarise
