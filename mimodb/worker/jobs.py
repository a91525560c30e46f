"""What computing processes do. They get everything in the job, and never touch the database."""

import threading
import time
import traceback
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mimodb.demod import plugin
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError, MimodbWarning
from mimodb.experiment.draw import Source
from mimodb.experiment.kinds import KINDS
from mimodb.experiment.spec import Curve
from mimodb.experiment.subject import version_of
from mimodb.experiment.work import Block, Estimates, Origin, Pending, Task
from mimodb.worker.machine import origin

_last_draw = threading.local()
_catching = threading.Lock()  # catch_warnings is not safe across the threads of a Dask worker


def obstacle(curve: Curve) -> str | None:
    """Why this process cannot compute a curve, if it cannot."""
    try:
        version = version_of(parse(curve.demodulator))
    except MimodbError:
        return "this worker lacks that plug-in; give it with --plugin FILE.py"
    return None if version == curve.version else f"they need version {curve.version}, and this worker has {version}"


@dataclass(frozen=True)
class Compute:
    tasks: list[Task]
    plugins: bytes

    @property
    def digests(self) -> set[str]:
        return {digest for task in self.tasks for digest in task.point.curve.digests}

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[Origin, list[Block | str]]:
        """Each task's block or, if it failed, the reason."""
        return origin(), [self._attempt(task, assets) for task in self.tasks]

    def _attempt(self, task: Task, assets: Mapping[str, bytes]) -> Block | str:
        start, curve = time.thread_time(), task.point.curve
        try:
            plugin.install(self.plugins)
            if reason := obstacle(curve):
                return reason
            draw = curve.kind, curve.link, curve.seed, task.block, curve.code
            if getattr(_last_draw, "key", None) != draw:
                _last_draw.key = _last_draw.simulation = None
                _last_draw.simulation = KINDS[curve.kind].Simulation(Source(*draw[:4], assets))
                _last_draw.key = draw
            block = _last_draw.simulation.run(task, parse(curve.demodulator))
        except (Exception, SystemExit) as error:
            return _describe(error)
        return replace(block, cpu_seconds=time.thread_time() - start)


def _describe(error: BaseException) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f" ({Path(frame.filename).name}, line {frame.lineno})"
    text = str(error) if isinstance(error, MimodbError) else f"{type(error).__name__}: {error}"[:500] + place
    return "".join(character if character.isprintable() else " " for character in text)


@dataclass(frozen=True)
class Summarise:
    points: list[Pending]
    tallies: list[Any]  # for each point, an iterable of bytes
    digests: frozenset[str] = frozenset()

    def __call__(self, assets: Mapping[str, bytes]) -> tuple[list[Estimates], list[str]]:
        """Each point's estimates, and the warnings that the user should see."""
        with _catching, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MimodbWarning)
            pairs = zip(self.points, self.tallies, strict=True)
            estimates = [KINDS[point.point.curve.kind].summarise(point, tallies) for point, tallies in pairs]
        return estimates, [str(each.message) for each in caught if each.category is MimodbWarning]


Job = Compute | Summarise
