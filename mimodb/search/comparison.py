"""`compare`: refining curves until the SNR that each requires for a rate is precise."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from typing import Any

import pandas as pd

from mimodb.analysis.rankings import ranking
from mimodb.analysis.rankings.iterating import with_gains
from mimodb.analysis.results.curves import RowKey, Series
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.inversion import Z
from mimodb.analysis.results.pooling import answering_runs
from mimodb.chain.link import with_later_columns_last
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.planning.request import Request
from mimodb.search.curve_search import CurveSearch, equalised
from mimodb.search.rounds import Rounds, Shortfall, marked
from mimodb.spec.curves import ERASURE, Curve, Point
from mimodb.spec.records import Order
from mimodb.worker.trials import TimeIsUp

Rates = Callable[[], Mapping[CurveSearch, Sequence[float]]]


class Comparison:
    """Of the request's demodulators on its links: ergodic, at the outage probability `epsilon`, or `iterative`."""

    def __init__(
        self, rounds: Rounds, request: Request, precision: float, epsilon: float | None, iterative: bool = False
    ) -> None:
        self._rounds, self._precision, self._epsilon = rounds, precision, epsilon
        self._plain = Comparison(rounds, request, precision, None) if iterative else None  # over which it gains
        kind: dict[str, object] = {"kind": "exit", "prior": [ERASURE]} if iterative else {"kind": "capacity"}
        kind = kind if epsilon is None else {"kind": "outage", "epsilon": [epsilon], "refine": True}
        found = [
            CurveSearch(each, epsilon, precision / Z) for each in rounds.receivers(request.model_copy(update=kind))
        ]
        self.searches = {(each.link, each.name): each for each in found}
        self.dataset: Dataset | None = None
        self._curves: dict[CurveSearch, Curve] = {}  # with the versions at hand
        self._is_late = False

    def answer(self, rates: Sequence[float], interim: Callable[[pd.DataFrame], None] | None) -> pd.DataFrame:
        ranking.check_rates(rates, [link for link, _ in self.searches])
        wanted = dict.fromkeys(self.searches.values(), rates)
        if plain := self._plain:
            for search in self.searches.values():
                search.order(0.0, 1)  # which refuses a receiver that cannot iterate, before any work is done
            with suppress(TimeIsUp):
                plain.settle(lambda: dict.fromkeys(plain.searches.values(), rates))
        with suppress(TimeIsUp):
            self.settle(lambda: wanted, (lambda: interim(self._table(rates))) if interim else None)
        return self._table(rates, is_final=True)

    @property
    def _series(self) -> list[Series]:
        return [each.series for each in self.searches.values() if each.series]

    def settle(self, rates: Rates, between_rounds: Callable[[], None] | None = None) -> None:
        """The contenders' rates may change with what is known of them."""
        try:
            searches = list(self.searches.values())
            orders = self._rounds.ordering.identified([each.order(0.0, 1) for each in searches])
            self._curves = {each: order.point.curve for each, order in zip(searches, orders, strict=True)}
            self._learn()
            orders, last = self._interrupted() or self._next_orders(rates()), list[Order]()
            while orders and orders != last:
                if between_rounds and self._series:
                    between_rounds()
                self._compute(orders)
                self._learn()
                orders, last = self._next_orders(rates()), orders
        except TimeIsUp:
            self._is_late = True
            self._learn()
            raise

    def _owner(self, point: Point) -> CurveSearch:
        return self.searches[point.curve.link, point.curve.demodulator]

    def _interrupted(self) -> list[Order]:
        """The round that an earlier call left. Finishing it first leads to the answer that it would have had."""
        standings = self._rounds.standings(self._curves.values())
        left = {point: each.last_queued + 1 for point, each in standings.items() if each.last_queued is not None}
        left = {at: blocks for at, blocks in left.items() if at.curve.kind == self._curves[self._owner(at)].kind}
        orders = [self._owner(at).order(at.snr_db, blocks, at.curve.channel_samples) for at, blocks in left.items()]
        return [order for order in self._rounds.ordering.settled(orders) if order.point in left]

    def _learn(self) -> None:
        self.dataset = dataset = self._rounds.dataset(self._curves.values())
        if dataset is None:
            return
        if self._plain:
            series, runs = dataset.iterative, dataset.erasure_exit.rename(columns={"samples": "budget"})
        elif self._epsilon is None:
            series, runs = dataset.ergodic, dataset.capacity.rename(columns={"samples": "budget"})
        else:
            series = dataset.epsilon_capacity(self._epsilon)
            runs = answering_runs(dataset.outage, "aim_epsilons", self._epsilon).rename(columns={"blocks": "budget"})
        found, runs = {(each.spec.link.key, each.label): each for each in series}, runs.set_index("point_id")
        for each in self.searches.values():
            own = found.get((each.link.key, each.name))
            each.learn(own, runs.loc[own.run_ids if own else []])

    def _next_orders(self, rates: Mapping[CurveSearch, Sequence[float]]) -> list[Order]:
        def budgets(each: CurveSearch) -> dict[float, dict[float, float]]:
            return {rate: each.next_budgets(rate) for rate in rates[each] if rate < each.link.bits_per_vector}

        active = [each for each in rates if not each.obstacle]
        with ThreadPoolExecutor(self._rounds.slots) as threads:  # in which trials wait for the executor
            try:
                wanted = dict(zip(active, threads.map(budgets, active), strict=True))
            except BaseException:
                self._rounds.runner.until = -inf
                raise
        return [each.order_for(*point) for each, own in equalised(wanted).items() for point in own.items()]

    def _compute(self, orders: Sequence[Order]) -> None:
        for point, obstacle in self._rounds.compute(orders).items():
            each = self._owner(point)
            each.obstacle = each.obstacle or obstacle

    def _table(self, rates: Sequence[float], is_final: bool = False) -> pd.DataFrame:
        by_link = defaultdict(list)
        for each in self.searches.values():
            by_link[each.link.without_receiver].append(each)
        rows = [row for rivals in by_link.values() for rate in rates for row in self._rows(rivals, rate)]
        table = ranking.ranking_frame(rows)
        if self._plain and is_final:
            table = with_gains(table, self._series, self._plain._series)
        elif self._epsilon is not None and is_final:
            table = ranking.with_diversity(table, self.dataset, self._epsilon)
        return marked(with_later_columns_last(table), any(row["is_unfinished"] for row in rows))

    def _rows(self, rivals: list[CurveSearch], rate: float) -> list[dict[str, Any]]:
        """Those without a curve get a row too."""
        series = [found for each in rivals if (found := self._series_of(each, rate))]
        rows = {RowKey.of(row): row for row in ranking.rows_for(series, [rate])}
        for each in rivals:
            empty_row = {"rate": rate, "demodulator": each.name, "tied": False} | each.link.columns
            row = rows.setdefault(RowKey.of(empty_row), empty_row)
            shortfall = self._shortfall(each, row)
            row["note"] = "; ".join(filter(None, [row.get("note"), shortfall])) or None
            row["is_unfinished"] = shortfall is Shortfall.UNFINISHED
        return list(rows.values())

    def _series_of(self, each: CurveSearch, rate: float) -> Series | None:
        if self._is_late and each in self._curves and not (each.series and each.series.encloses(rate)):
            rough = each.series_of_trials(self._curves[each])
            return rough if rough and rough.encloses(rate) else each.series
        return each.series

    def _shortfall(self, each: CurveSearch, row: dict[str, Any]) -> str | None:
        series, rate = each.series, row["rate"]
        if rate >= each.link.bits_per_vector:
            return f"ceiling {each.link.bits_per_vector} bpcu"
        if Z * row.get("stderr_db", inf) <= self._precision:
            return None
        if each.obstacle:
            return Shortfall.UNFINISHED
        if series and not series.encloses(rate) and (series.snrs[0] <= MIN_SNR or series.snrs[-1] >= MAX_SNR):
            return None
        return Shortfall.TIME_LIMIT if self._is_late else Shortfall.LESS_PRECISE
