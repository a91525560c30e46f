"""What computing processes do. They get everything in the job, and never touch the database."""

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
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError, MimodbWarning
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.simd.clock import working_time
from mimodb.simulation.probes import behaviour
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.trials import TRIAL_BLOCK
from mimodb.spec.curves import Curve
from mimodb.spec.records import Block, Estimates, Origin, StalePoint, Task
from mimodb.worker.ability import difference
from mimodb.worker.deadline import deadline
from mimodb.worker.machine import origin

_last_draw = threading.local()
_catching = threading.Lock()  # catch_warnings is not safe across the threads of a Dask worker


@dataclass(frozen=True)
class Declined:
    """The outcome of a task that is for another worker."""

    reason: str


@dataclass(frozen=True)
class Compute:
    tasks: list[Task]
    plugins: bytes
    block_timeout: float | None = None  # which ends the process

    @property
    def needs_own_process(self) -> bool:
        return bool(self.block_timeout) or any(task.point.curve.has_plugin for task in self.tasks)

    @property
    def digests(self) -> set[str]:
        return {digest for task in self.tasks for digest in task.point.curve.digests}

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[Origin, list[Block | Declined | str]]:
        """Each task's block or, if it failed, the reason."""
        outcomes = []
        for task in self.tasks:
            with deadline(self.block_timeout):
                outcomes.append(self._attempt(task, assets))
        return origin(), outcomes

    def _attempt(self, task: Task, assets: Mapping[str, bytes]) -> Block | Declined | str:
        start, curve = working_time(), task.point.curve
        try:
            plugin.install(self.plugins)
            if reason := difference(task, assets):
                return Declined(reason)
            block = _simulation(curve, task.block, assets).run(task, parse(curve.demodulator))
            # A plug-in may read its weights at every call, and they may have been replaced meanwhile.
            if task.probe and (reason := difference(task, assets)):
                return Declined(reason)
        except (Exception, SystemExit) as error:
            return _describe(error)
        return replace(block, cpu_seconds=working_time() - start)


def _simulation(curve: Curve, block: int, assets: Mapping[str, bytes]) -> Any:
    draw = curve.kind, curve.link, curve.seed, block
    if getattr(_last_draw, "key", None) != draw:
        _last_draw.key, _last_draw.simulation, _last_draw.assets = None, None, dict(assets)
        _last_draw.simulation = EXPERIMENTS[curve.kind].simulation(RandomStreams(*draw, _last_draw.assets))
        _last_draw.key = draw
    _last_draw.assets.update(assets)  # a later job of the same draw can bring another code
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


@dataclass(frozen=True)
class Trial:
    """One of `simulation.trials`."""

    function: Callable[..., Any]
    demodulator: str
    link: Link
    arguments: tuple[Any, ...]
    seed: int
    plugins: bytes = b""
    block_timeout: float | None = None  # which ends the process
    needs_own_process: bool = False

    @property
    def digests(self) -> set[str]:
        return set(self.link.digests)

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[Any, str | None]:
        """The result or, if it failed, the reason."""
        source = RandomStreams("capacity", self.link, self.seed, TRIAL_BLOCK, assets)
        try:
            if self.plugins:
                plugin.install(self.plugins)
            with deadline(self.block_timeout):
                return self.function(parse(self.demodulator), source, *self.arguments), None
        except (Exception, SystemExit) as error:
            return None, _describe(error)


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
    return {} if first is None else EXPERIMENTS[stale.point.curve.kind].estimates(stale, chain([first], tallies))


Job = Compute | Sample | Trial | Summarise
