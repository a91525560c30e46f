"""Running the rounds of a search. A round queues simulations, chosen from the results so far, and computes them.

A block is one batch of samples of a point, which is a curve at one SNR. An order asks for a total number of blocks of a
point, and each missing block becomes a task in the database's queue, from which any worker may take it.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from math import inf
from time import monotonic

import pandas as pd

from mimodb.analysis.results.dataset import Dataset
from mimodb.chain.link import Link
from mimodb.chain.titles import link_title
from mimodb.errors import note
from mimodb.experiments.plan import receivers
from mimodb.inputs.assets import Library
from mimodb.planning.receiver import Receiver
from mimodb.planning.request import Request
from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Order
from mimodb.store import results, schema
from mimodb.store.connection import Store
from mimodb.store.progress import PointProgress, progress_of_points, withdraw
from mimodb.store.queue import Scope
from mimodb.store.reconnect import PATIENCE, reconnecting
from mimodb.worker.executor import Executor
from mimodb.worker.options import RunOptions
from mimodb.worker.ordering import Ordering
from mimodb.worker.run import process_queue
from mimodb.worker.trials import Runner, TimeIsUp

# The tasks of a search have this priority. Other workers take them first, and a search recognises its tasks by it.
PRIORITY = 500


class Shortfall(StrEnum):
    """The reason why a row of an answer lacks the requested precision. Its value goes into the row's note."""

    UNFINISHED = "unfinished"  # Blocks failed, were cancelled, or need another worker.
    TIME_LIMIT = "time limit"
    LESS_PRECISE = "less precise"


def with_unfinished_flag(answer: pd.DataFrame, is_unfinished: bool) -> pd.DataFrame:
    """Return the answer with `attrs["unfinished"]` set, from which the command line takes its exit code."""
    answer.attrs["unfinished"] = is_unfinished
    return answer


@dataclass
class _SearchDataset(Dataset):
    """A dataset that holds only the results for the links, demodulators and demodulator versions of `curves`."""

    curves: Collection[Curve] = field(default_factory=list)

    def _table(self, kind: str) -> pd.DataFrame:
        curves_by_id = results.current_curves(self.store, self.curves)
        links = results.ids_of_links(self.store, {curve.link.key for curve in curves_by_id.values()})
        table = self._estimates(kind, links, {(curve.demodulator, curve.version) for curve in curves_by_id.values()})
        table = table[table.curve_id.isin(curves_by_id)]
        return table.assign(label=table.demodulator)


class Rounds:
    """A search's access to the database and the workers, with which it reads results and computes more.

    `library` holds the user's channel files, constellations and codes. `runner` runs trials, the short simulations that
    guide a search and are not stored. After `seconds`, trials and rounds raise TimeIsUp. Only results with one of the
    `seeds` are read, or those of all seeds if `seeds` is empty.
    """

    def __init__(
        self,
        store: Store,
        library: Library,
        executor: Executor,
        options: RunOptions,
        seconds: float | None,
        seeds: Sequence[int],
    ) -> None:
        self.library = library
        self.runner = Runner(library.data, executor)
        self.slots = executor.slots
        self.runner.until = inf if seconds is None else monotonic() + seconds
        self._reconnect_seconds = min(PATIENCE, seconds or inf)
        self.ordering = Ordering(store, library, self.runner)
        self._store = store
        self._executor = executor
        self._options = options
        self._seeds = seeds
        self._cpu_seconds_done = 0.0  # the estimated cost of the finished rounds, for the progress display
        self._reported = set[tuple[Link, str]]()  # the links and demodulators whose unfinished blocks were reported

    def answer(self, search: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Run a search and return its table. If the database connection is lost, restart it from the stored results."""
        return reconnecting(search, self._reconnect_seconds)

    def receivers(self, request: Request) -> list[Receiver]:
        """Return the request's combinations of link, demodulator and seed. Their orders have a search's priority."""
        prioritised = request.model_copy(update={"priority": PRIORITY})
        return [receiver for on_link in receivers(prioritised, self.library, self.runner) for receiver in on_link]

    def dataset(self, curves: Collection[Curve]) -> Dataset | None:
        """Return the stored results for the links and demodulators of `curves`, or None if there is no database yet."""
        return (
            _SearchDataset(self._store, seeds=self._seeds, curves=list(curves)) if schema.exists(self._store) else None
        )

    def progress_of(self, curves: Collection[Curve]) -> dict[Point, PointProgress]:
        """Return the progress of every stored point with the link, demodulator and version of one of `curves`."""
        return progress_of_points(self._store, curves, PRIORITY) if schema.exists(self._store) else {}

    def compute(self, orders: Sequence[Order]) -> dict[Point, str]:
        """Queue the orders and compute their blocks, and return the reason for each point that is left unfinished.

        The user gets a note of the first such reason for each link and demodulator. If time runs out, the blocks that
        this round added and did not compute are removed from the queue, and TimeIsUp is raised.
        """
        orders = self.ordering.resolved(orders)
        curves = {order.point.curve for order in orders}
        before = self.progress_of(curves)
        cost = self.ordering.place(orders).cpu_seconds
        queued = self.progress_of(curves)
        previous_blocks = {
            queued[order.point].point_id: before[order.point].blocks_wanted if order.point in before else 0
            for order in orders
        }
        options = self._options
        done_before = self._cpu_seconds_done
        if show := options.progress:
            options = replace(options, progress=lambda done, remaining: show(done_before + done, remaining))
        process_queue(self._store, self._executor, options, Scope(previous_blocks.keys(), PRIORITY), self.runner.until)
        self._cpu_seconds_done += cost
        if monotonic() > self.runner.until:
            withdraw(self._store, previous_blocks)
            raise TimeIsUp
        after = self.progress_of(curves)
        unfinished = [
            order.point for order in orders if order.point not in after or after[order.point].blocks_done < order.blocks
        ]
        reasons = {point: _unfinished_reason(after.get(point)) for point in unfinished}
        for point, reason in reasons.items():
            if (receiver := (point.curve.link, point.curve.demodulator)) not in self._reported:
                self._reported.add(receiver)
                note(f"the blocks of {point.curve.demodulator} on {link_title(point.curve.link)} {reason}")
        return reasons


def _unfinished_reason(progress: PointProgress | None) -> str:
    """Return why a point is unfinished, as the end of a sentence that begins with "the blocks"."""
    if progress is None or progress.last_queued is None:
        return "were cancelled"
    return f"failed: {progress.error}" if progress.error else "need another worker"
