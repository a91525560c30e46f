"""`compare`: rounds of ordinary work, each chosen from the results so far, until every required SNR is precise."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from math import inf
from time import monotonic
from typing import Any

import pandas as pd

from mimodb.analysis import ranking
from mimodb.analysis.contender import Contender, equalised
from mimodb.analysis.curves import Series
from mimodb.analysis.dataset import Dataset
from mimodb.analysis.pooling import answering_runs
from mimodb.errors import MimodbWarning
from mimodb.inputs.assets import Library
from mimodb.limits import MAX_SNR, MIN_SNR
from mimodb.planning.plan import receivers
from mimodb.planning.request import Request
from mimodb.spec.curves import Curve, Point, link_columns
from mimodb.spec.records import Order
from mimodb.spec.titles import link_title
from mimodb.store import results, schema
from mimodb.store.connection import Store
from mimodb.store.queue import Scope
from mimodb.store.standing import Standing, standings, withdraw
from mimodb.worker.executor import Executor
from mimodb.worker.options import RunOptions
from mimodb.worker.ordering import Ordering
from mimodb.worker.run import work_off
from mimodb.worker.trials import Runner, TimeIsUp

PRIORITY = 500  # of its tasks: other workers take them first, and a comparison knows them for its own
UNFINISHED = "unfinished"
_Z = 1.96


@dataclass(frozen=True)
class Question:
    request: Request
    rates: Sequence[float]
    precision: float
    epsilon: float | None
    seeds: Sequence[int]  # that count; all, if empty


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


class Comparison:
    def __init__(
        self, store: Store, library: Library, executor: Executor, options: RunOptions, question: Question
    ) -> None:
        self._store, self._executor, self._options, self._question = store, executor, options, question
        self._runner = Runner(library.data, executor)
        self._ordering, self._work_done, self._is_late = Ordering(store, library, self._runner), 0.0, False
        groups = receivers(question.request, library, self._runner)
        found = [Contender(each, question.epsilon, question.precision / _Z) for rivals in groups for each in rivals]
        self._contenders = {(each.link, each.name): each for each in found}
        self._curves: dict[Contender, Curve] = {}  # with the versions at hand
        ranking.check_rates(question.rates, [each.link for each in found])

    def answer(self, seconds: float | None, interim: Callable[[pd.DataFrame], None] | None) -> pd.DataFrame:
        self._runner.until = inf if seconds is None else monotonic() + seconds
        try:
            contenders = list(self._contenders.values())
            orders = self._ordering.identified([each.order(0.0, 1) for each in contenders])
            self._curves = {each: order.point.curve for each, order in zip(contenders, orders, strict=True)}
            dataset, last = self._learn(), list[Order]()
            orders = self._interrupted() or self._next_orders()
            while orders and orders != last:
                if interim and any(each.series for each in contenders):
                    interim(self._table())
                self._compute(orders)
                dataset = self._learn()
                orders, last = self._next_orders(), orders
        except TimeIsUp:
            self._is_late, dataset = True, self._learn()
        table, epsilon = self._table(), self._question.epsilon
        return table if epsilon is None else ranking.with_diversity(table, dataset, epsilon)

    def _standings(self) -> dict[Point, Standing]:
        return standings(self._store, self._curves.values(), PRIORITY) if schema.exists(self._store) else {}

    def _owner(self, point: Point) -> Contender:
        return self._contenders[point.curve.link, point.curve.demodulator]

    def _interrupted(self) -> list[Order]:
        """The round that an earlier call left. Finishing it first leads to the answer that it would have had."""
        left = {
            point: each.last_queued + 1 for point, each in self._standings().items() if each.last_queued is not None
        }
        orders = [self._owner(at).order(at.snr_db, blocks, at.curve.channel_samples) for at, blocks in left.items()]
        return [order for order in self._ordering.settled(orders) if order.point in left]

    def _learn(self) -> Dataset | None:
        if not schema.exists(self._store):
            return None
        dataset = _Stored(self._store, seeds=self._question.seeds, curves=list(self._curves.values()))
        if (epsilon := self._question.epsilon) is None:
            series, runs = dataset.ergodic, dataset.capacity.rename(columns={"samples": "budget"})
        else:
            series = dataset.epsilon_capacity(epsilon)
            runs = answering_runs(dataset.outage, "aim_epsilons", epsilon).rename(columns={"blocks": "budget"})
        found, runs = {(each.spec.link.key, each.label): each for each in series}, runs.set_index("point_id")
        for each in self._contenders.values():
            own = found.get((each.link.key, each.name))
            each.learn(own, runs.loc[own.run_ids if own else []])
        return dataset

    def _next_orders(self) -> list[Order]:
        def budgets(each: Contender) -> dict[float, dict[float, float]]:
            return {rate: each.next_budgets(rate) for rate in self._question.rates if rate < each.link.bits_per_vector}

        active = [each for each in self._contenders.values() if not each.obstacle]
        with ThreadPoolExecutor(self._executor.slots) as threads:  # in which trials wait for the executor
            try:
                wanted = dict(zip(active, threads.map(budgets, active), strict=True))
            except BaseException:
                self._runner.until = -inf
                raise
        return [each.order_for(*point) for each, own in equalised(wanted).items() for point in own.items()]

    def _compute(self, orders: Sequence[Order]) -> None:
        orders, before = self._ordering.settled(orders), self._standings()
        cost, placed = self._ordering.place(orders).cpu_seconds, self._standings()
        earlier = {placed[o.point].point_id: before[o.point].blocks_wanted if o.point in before else 0 for o in orders}
        options, done = self._options, self._work_done
        if show := options.progress:
            options = replace(options, progress=lambda more, left: show(done + more, left))
        work_off(self._store, self._executor, options, Scope(earlier.keys(), PRIORITY), self._runner.until)
        self._work_done += cost
        if monotonic() > self._runner.until:
            withdraw(self._store, earlier)
            raise TimeIsUp
        after = self._standings()
        for order in orders:
            standing, each = after.get(order.point), self._owner(order.point)
            if not (each.obstacle or (standing and standing.blocks_done >= order.blocks)):
                each.obstacle = _obstacle(standing)
                message = f"the blocks of {each.name} on {link_title(each.link)} {each.obstacle}"
                warnings.warn(message, MimodbWarning, stacklevel=1)

    def _table(self) -> pd.DataFrame:
        by_link = defaultdict(list)
        for each in self._contenders.values():
            by_link[each.link].append(each)
        rates = self._question.rates
        return ranking.ranking_frame(
            [row for rivals in by_link.values() for rate in rates for row in self._rows(rivals, rate)]
        )

    def _rows(self, rivals: list[Contender], rate: float) -> list[dict[str, Any]]:
        """Those without a curve get a row too."""
        series = [found for each in rivals if (found := self._series_of(each, rate))]
        rows, link = {row["demodulator"]: row for row in ranking.rows_for(series, [rate])}, rivals[0].link
        for each in rivals:
            row = rows.setdefault(
                each.name, {"rate": rate, "demodulator": each.name, "tied": False} | link_columns(link)
            )
            row["note"] = "; ".join(filter(None, [row.get("note"), self._shortfall(each, row)])) or None
        return list(rows.values())

    def _series_of(self, each: Contender, rate: float) -> Series | None:
        if self._is_late and each in self._curves and not (each.series and each.series.encloses(rate)):
            rough = each.series_of_trials(self._curves[each])
            return rough if rough and rough.encloses(rate) else each.series
        return each.series

    def _shortfall(self, each: Contender, row: dict[str, Any]) -> str | None:
        series, rate = each.series, row["rate"]
        if rate >= each.link.bits_per_vector:
            return f"ceiling {each.link.bits_per_vector} bpcu"
        if _Z * row.get("stderr_db", inf) <= self._question.precision:
            return None
        if each.obstacle:
            return UNFINISHED
        if series and not series.encloses(rate) and (series.snrs[0] <= MIN_SNR or series.snrs[-1] >= MAX_SNR):
            return None
        return "time limit" if self._is_late else "less precise"


def _obstacle(standing: Standing | None) -> str:
    if standing is None or standing.last_queued is None:
        return "were cancelled"
    return f"failed: {standing.error}" if standing.error else "need another worker"
