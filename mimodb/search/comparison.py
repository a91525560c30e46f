"""The search behind `mimodb compare`, which refines curves until the SNR that each requires for a rate is precise.

It runs in rounds, with one `CurveSearch` for each link and demodulator. A round places work orders, each of which asks
for a total number of blocks (batches of samples) at one SNR of a curve. A budget is such a total in vectors or, for an
ε-capacity, in channels. Trials are short simulations that locate an SNR roughly, and are not stored.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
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
from mimodb.analysis.results.pooling import best_run_per_seed
from mimodb.chain.link import Link, with_later_columns_last
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.planning.receiver import Receiver
from mimodb.planning.request import Request
from mimodb.search.curve_search import CurveSearch, equalised_budgets
from mimodb.search.imported import NEEDS_FAST_FADING, NOT_IMPORTED
from mimodb.search.rounds import Answer, Rounds, Shortfall, outcome_of
from mimodb.spec.curves import ERASURE, Curve, Point
from mimodb.spec.records import Order
from mimodb.worker.trials import TimeIsUp

TargetRates = Callable[[], Mapping[CurveSearch, Sequence[float]]]  # It returns each search's rates, in bpcu.


class Comparison:
    """A comparison of the demodulators and links that a user asks for, by the SNR that each requires for a rate.

    The rate is an ergodic capacity by default. It is the ε-capacity if the outage probability `epsilon` is given, and
    the rate of iterative demodulation and decoding with `iterative`. `precision` is the half-width in dB that the 95%
    interval of each SNR should reach. `answer` ranks at the `rates`, in bpcu, and calls `interim` between rounds with
    the ranking so far. `variants` yields the receivers to simulate in place of each one that the request names.
    """

    def __init__(
        self,
        rounds: Rounds,
        request: Request,
        precision: float,
        epsilon: float | None,
        iterative: bool = False,
        rates: Sequence[float] = (),
        interim: Callable[[pd.DataFrame], None] | None = None,
        variants: Callable[[Receiver], Iterable[Receiver]] = lambda receiver: [receiver],
    ) -> None:
        self._rates = rates
        self._interim = interim
        self._seeds = request.given_seeds
        self._rounds = rounds
        self._precision = precision
        self._epsilon = epsilon
        # An iterative comparison reports its gains over the same comparison without iterations.
        self._non_iterative = Comparison(rounds, request, precision, None) if iterative else None
        changes: dict[str, object] = {"kind": "exit", "prior": [ERASURE]} if iterative else {"kind": "capacity"}
        changes = changes if epsilon is None else {"kind": "outage", "epsilon": [epsilon], "refine": True}
        searches = [
            CurveSearch(variant, epsilon, precision / Z)
            for receiver in rounds.receivers(request.model_copy(update=changes))
            for variant in variants(receiver)
        ]
        self.searches = {(search.link, search.name): search for search in searches}
        self._imported = {(curve.link, curve.demodulator): curve for curve in rounds.imported_curves(request)}
        self._imported_series: dict[tuple[Link, str], Series] = {}
        self.dataset: Dataset | None = None
        self._curves: dict[CurveSearch, Curve] = {}  # These have the current versions of the demodulators.
        self._is_timed_out = False

    @property
    def question(self) -> dict[str, Any]:
        return {
            "kind": "compare",
            "rates": list(self._rates),
            "epsilon": self._epsilon,
            "iterative": self._non_iterative is not None,
            "precision": self._precision,
            "seeds": self._seeds,
            "receivers": sorted([link.key, name] for link, name in self._receivers),
        }

    @property
    def curves(self) -> list[Curve]:
        """The curves that the rounds so far have simulated or read, with the current versions of the demodulators."""
        return list(self._curves.values())

    @property
    def _receivers(self) -> list[tuple[Link, str]]:
        """The link and the name of every receiver in the comparison, simulated or imported."""
        return [*self.searches, *self._imported]

    def answer(self) -> Answer:
        """Simulate until the SNRs for the rates are precise or time runs out, and return the ranking."""
        rates = self._rates
        ranking.check_rates(rates, [link for link, _ in self._receivers])
        rates_by_search = dict.fromkeys(self.searches.values(), rates)
        interim = self._interim
        if non_iterative := self._non_iterative:
            for search in self.searches.values():
                search.order(0.0, 1)  # This refuses a receiver that cannot iterate, before any work is done.
            with suppress(TimeIsUp):
                non_iterative.run_rounds(lambda: dict.fromkeys(non_iterative.searches.values(), rates))
        with suppress(TimeIsUp):
            self.run_rounds(lambda: rates_by_search, (lambda: interim(self._table(self._rows()))) if interim else None)
        rows = self._rows()
        is_unfinished = any(row["is_unfinished"] for row in rows)
        curves = self._series + (non_iterative._series if non_iterative else [])
        return Answer(
            self._table(rows, is_final=True),
            outcome_of(self._is_timed_out, is_unfinished),
            [id_ for series in curves for id_ in series.run_ids],
            is_unfinished,
        )

    @property
    def _series(self) -> list[Series]:
        """The stored curves of the receivers that have one."""
        return [*(search.series for search in self.searches.values() if search.series), *self._imported_series.values()]

    def run_rounds(self, rates: TargetRates, between_rounds: Callable[[], None] | None = None) -> None:
        """Compute rounds until no search asks for new samples, or a round makes no progress.

        `rates` is called again for every round, since the target rates may depend on the results so far. Raise
        TimeIsUp if time runs out first.
        """
        try:
            searches = list(self.searches.values())
            # These orders are never placed. They only serve to find each demodulator's current version.
            orders = self._rounds.ordering.identified([search.order(0.0, 1) for search in searches])
            self._curves = {search: order.point.curve for search, order in zip(searches, orders, strict=True)}
            self._load_results()
            orders, previous = self._interrupted_orders() or self._next_orders(rates()), list[Order]()
            # The same orders twice in a row mean that a round made no progress.
            while orders and orders != previous:
                if between_rounds and self._series:
                    between_rounds()
                self._compute(orders)
                self._load_results()
                orders, previous = self._next_orders(rates()), orders
        except TimeIsUp:
            self._is_timed_out = True
            self._load_results()
            raise

    def _search_of(self, point: Point) -> CurveSearch:
        return self.searches[point.curve.link, point.curve.demodulator]

    def _interrupted_orders(self) -> list[Order]:
        """Return the orders of the round that an interrupted call with the same question left in the queue.

        Finishing that round first leads to the answer that the interrupted call would have given.
        """
        kinds = {(search.link, search.name): curve.kind for search, curve in self._curves.items()}
        pending = {
            point: blocks
            for point, blocks in self._rounds.unfinished_round().items()
            if point.curve.kind == kinds.get((point.curve.link, point.curve.demodulator))
        }
        orders = [
            self._search_of(point).order(point.snr_db, blocks, point.curve.channel_samples)
            for point, blocks in pending.items()
        ]
        return [order for order in self._rounds.ordering.resolved(orders) if order.point in pending]

    def _load_results(self) -> None:
        """Read the stored results, and give each search its curve and the budgets of that curve's points."""
        self.dataset = dataset = self._rounds.dataset([*self._curves.values(), *self._imported.values()])
        if dataset is None:
            return
        if self._non_iterative:
            all_series = dataset.iterative
            runs = dataset.erasure_exit.rename(columns={"samples": "budget"})
        elif self._epsilon is None:
            all_series = dataset.ergodic
            runs = dataset.capacity.rename(columns={"samples": "budget"})
        else:
            all_series = dataset.epsilon_capacity(self._epsilon)
            runs = best_run_per_seed(dataset.outage, "aim_epsilons", self._epsilon).rename(columns={"blocks": "budget"})
        series_by_key = {(series.spec.link.key, series.label): series for series in all_series}
        self._imported_series = {
            (link, name): series for link, name in self._imported if (series := series_by_key.get((link.key, name)))
        }
        runs = runs.set_index("point_id")
        for search in self.searches.values():
            series = series_by_key.get((search.link.key, search.name))
            search.update(series, runs.loc[series.run_ids if series else []])

    def _next_orders(self, rates: Mapping[CurveSearch, Sequence[float]]) -> list[Order]:
        """Return the next round's orders. A search whose blocks could not be computed gets none."""

        def budgets_by_rate(search: CurveSearch) -> dict[float, dict[float, float]]:
            return {rate: search.next_budgets(rate) for rate in rates[search] if rate < search.link.bits_per_vector}

        active = [search for search in rates if not search.unfinished_reason]
        with ThreadPoolExecutor(self._rounds.slots) as threads:  # Each thread waits for its trials on the executor.
            try:
                requested = dict(zip(active, threads.map(budgets_by_rate, active), strict=True))
            except BaseException:
                self._rounds.runner.until = -inf  # With the deadline in the past, the other threads' trials end too.
                raise
        return [
            search.order_for(*point)
            for search, budgets in equalised_budgets(requested).items()
            for point in budgets.items()
        ]

    def _compute(self, orders: Sequence[Order]) -> None:
        """Compute one round, and mark the searches whose blocks were left unfinished."""
        for point, reason in self._rounds.compute(orders).items():
            search = self._search_of(point)
            search.unfinished_reason = search.unfinished_reason or reason

    def _table(self, rows: list[dict[str, Any]], is_final: bool = False) -> pd.DataFrame:
        """Return the ranking so far. The final one also has the gains of iterating, or the diversity orders."""
        table = ranking.ranking_frame(rows)
        if self._non_iterative and is_final:
            table = with_gains(table, self._series, self._non_iterative._series)
        elif self._epsilon is not None and is_final:
            table = ranking.with_diversity(table, self.dataset, self._epsilon)
        return with_later_columns_last(table)

    def _rows(self) -> list[dict[str, Any]]:
        """Return the rows of the ranking so far, for each link and rate."""
        by_link = defaultdict(list)
        for link, name in self._receivers:
            by_link[link.without_receiver].append((link, name))
        return [row for receivers in by_link.values() for rate in self._rates for row in self._rows_at(receivers, rate)]

    def _rows_at(self, receivers: list[tuple[Link, str]], rate: float) -> list[dict[str, Any]]:
        """Return the rows that rank some receivers on one link at one rate. One without a curve gets a row too."""
        searches = {receiver: self.searches.get(receiver) for receiver in receivers}
        all_series = [
            self._series_of(search, rate) if search else self._imported_series.get(receiver)
            for receiver, search in searches.items()
        ]
        rows = {RowKey.of(row): row for row in ranking.rows_for(list(filter(None, all_series)), [rate])}
        for (link, name), search in searches.items():
            empty_row = {"rate": rate, "demodulator": name, "tied": False} | link.columns
            row = rows.setdefault(RowKey.of(empty_row), empty_row)
            shortfall = self._shortfall(search, row) if search else self._import_note(link, name)
            row["note"] = "; ".join(filter(None, [row.get("note"), shortfall])) or None
            row["is_unfinished"] = shortfall is Shortfall.UNFINISHED
        return list(rows.values())

    def _import_note(self, link: Link, name: str) -> str:
        """Return the note for an imported receiver, whose precision the comparison cannot improve."""
        if self._non_iterative or self._epsilon is not None:
            return NEEDS_FAST_FADING
        return "imported" if (link, name) in self._imported_series else NOT_IMPORTED

    def _series_of(self, search: CurveSearch, rate: float) -> Series | None:
        """Return a search's stored curve, or the curve of its trials if time ran out and only they enclose the rate."""
        if self._is_timed_out and search in self._curves and not (search.series and search.series.encloses(rate)):
            rough = search.series_of_trials(self._curves[search])
            return rough if rough and rough.encloses(rate) else search.series
        return search.series

    def _shortfall(self, search: CurveSearch, row: dict[str, Any]) -> str | None:
        """Return the note that says why a row lacks the requested precision.

        Return None if the row is precise, or if the curve reaches the end of the SNR range without enclosing the rate.
        """
        series = search.series
        rate = row["rate"]
        if rate >= search.link.bits_per_vector:
            return f"ceiling {search.link.bits_per_vector} bpcu"
        if Z * row.get("stderr_db", inf) <= self._precision:
            return None
        if search.unfinished_reason:
            return Shortfall.UNFINISHED
        if series and not series.encloses(rate) and (series.snrs[0] <= MIN_SNR or series.snrs[-1] >= MAX_SNR):
            return None
        return Shortfall.TIME_LIMIT if self._is_timed_out else Shortfall.LESS_PRECISE
