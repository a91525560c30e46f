"""Computing what a question needs: rounds of ordinary work, each chosen from the results so far."""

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
from mimodb.store.queue import Scope
from mimodb.store.reconnect import PATIENCE, reconnecting
from mimodb.store.standing import Standing, standings, withdraw
from mimodb.worker.executor import Executor
from mimodb.worker.options import RunOptions
from mimodb.worker.ordering import Ordering
from mimodb.worker.run import process_queue
from mimodb.worker.trials import Runner, TimeIsUp

PRIORITY = 500  # of its tasks: other workers take them first, and a question knows them for its own


class Shortfall(StrEnum):
    """Why a row of an answer lacks the precision that was asked for. Its value goes into the row's note."""

    UNFINISHED = "unfinished"  # blocks failed, were cancelled, or need another worker
    TIME_LIMIT = "time limit"
    LESS_PRECISE = "less precise"


def marked(answer: pd.DataFrame, is_unfinished: bool) -> pd.DataFrame:
    """Return the answer with `attrs["unfinished"]` set, from which the command line takes its exit code."""
    answer.attrs["unfinished"] = is_unfinished
    return answer


@dataclass
class _Stored(Dataset):
    """The results of exactly these versions of demodulators on these links."""

    curves: Collection[Curve] = field(default_factory=list)

    def _table(self, kind: str) -> pd.DataFrame:
        found = results.current_curves(self.store, self.curves)
        links = results.ids_of_links(self.store, {curve.link.key for curve in found.values()})
        table = self._estimates(kind, links, {(curve.demodulator, curve.version) for curve in found.values()})
        table = table[table.curve_id.isin(found)]
        return table.assign(label=table.demodulator)


class Rounds:
    """After `seconds`, trials and rounds raise TimeIsUp. Only results of these `seeds` count, or all if it is empty."""

    def __init__(
        self,
        store: Store,
        library: Library,
        executor: Executor,
        options: RunOptions,
        seconds: float | None,
        seeds: Sequence[int],
    ) -> None:
        self.library, self.runner, self.slots = library, Runner(library.data, executor), executor.slots
        self.runner.until = inf if seconds is None else monotonic() + seconds
        self._patience = min(PATIENCE, seconds or inf)
        self.ordering = Ordering(store, library, self.runner)
        self._store, self._executor, self._options, self._seeds = store, executor, options, seeds
        self._work_done, self._noted = 0.0, set[tuple[Link, str]]()

    def answer(self, search: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """Run a search to its end. After an outage of the database it starts again, from the results stored so far."""
        return reconnecting(search, self._patience)

    def receivers(self, request: Request) -> list[Receiver]:
        own = request.model_copy(update={"priority": PRIORITY})
        return [each for rivals in receivers(own, self.library, self.runner) for each in rivals]

    def dataset(self, like: Collection[Curve]) -> Dataset | None:
        return _Stored(self._store, seeds=self._seeds, curves=list(like)) if schema.exists(self._store) else None

    def standings(self, like: Collection[Curve]) -> dict[Point, Standing]:
        return standings(self._store, like, PRIORITY) if schema.exists(self._store) else {}

    def compute(self, orders: Sequence[Order]) -> dict[Point, str]:
        """Returns what became of the blocks of those points that did not get done, and says so."""
        orders = self.ordering.settled(orders)
        curves = {order.point.curve for order in orders}
        before = self.standings(curves)
        cost, placed = self.ordering.place(orders).cpu_seconds, self.standings(curves)
        earlier = {placed[o.point].point_id: before[o.point].blocks_wanted if o.point in before else 0 for o in orders}
        options, done = self._options, self._work_done
        if show := options.progress:
            options = replace(options, progress=lambda more, left: show(done + more, left))
        process_queue(self._store, self._executor, options, Scope(earlier.keys(), PRIORITY), self.runner.until)
        self._work_done += cost
        if monotonic() > self.runner.until:
            withdraw(self._store, earlier)
            raise TimeIsUp
        after = self.standings(curves)
        short = [o.point for o in orders if o.point not in after or after[o.point].blocks_done < o.blocks]
        obstacles = {point: _obstacle(after.get(point)) for point in short}
        for point, obstacle in obstacles.items():
            if (receiver := (point.curve.link, point.curve.demodulator)) not in self._noted:
                self._noted.add(receiver)
                note(f"the blocks of {point.curve.demodulator} on {link_title(point.curve.link)} {obstacle}")
        return obstacles


def _obstacle(standing: Standing | None) -> str:
    if standing is None or standing.last_queued is None:
        return "were cancelled"
    return f"failed: {standing.error}" if standing.error else "need another worker"
