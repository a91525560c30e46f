"""The stored results that a question is about, arranged into curves."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.paired_errors import StoredPairedErrors
from mimodb.analysis.results.pooling import (
    SERIES,
    answering_runs,
    pooled_ber,
    pooled_capacity,
    pooled_exit,
    pooled_outage,
    pooled_runs,
)
from mimodb.analysis.results.versions import choose
from mimodb.chain.link import Link
from mimodb.errors import MimodbError
from mimodb.measure.paired_errors import ERGODIC
from mimodb.spec.curves import ERASURE, Curve
from mimodb.store import results
from mimodb.store.connection import Store
from mimodb.store.names import Picks

if TYPE_CHECKING:
    from mimodb.measure.outage import Distribution, Estimate

_ITERATIVE_BOUNDS = "cm-bound", "gaussian-bound"


class NoResults(MimodbError):
    """Nothing is stored that could answer."""


@dataclass
class Dataset:
    """Each table has a row for each point, with the columns of its link and curve, and a `label` to show."""

    store: Store
    links: Mapping[str, object] = field(default_factory=dict)  # filters, such as {"tx": [2, 4]}
    demodulators: Sequence[str] = ()
    study: str | None = None
    seeds: Sequence[int] = ()
    passed_over: set[str] = field(default_factory=set, init=False)  # older versions that the tables leave out

    @cached_property
    def link_ids(self) -> list[int] | None:
        if not self.links:
            return None
        from mimodb.analysis.results.filters import matching_links

        return matching_links(results.links(self.store), self.links)

    @cached_property
    def picks(self) -> Picks:
        return results.picks(self.store, self.demodulators)

    def _estimates(
        self, kind: str, link_ids: Collection[int] | None, versions: Collection[tuple[str, str]] | None
    ) -> pd.DataFrame:
        table = results.estimates(self.store, kind, link_ids, versions, self.study)
        table = table[table.seed.isin(self.seeds)] if self.seeds else table
        if table.awaits_upgrade.any():
            raise MimodbError(f"the upgrade of {self.store.location} was cut short; run `mimodb db upgrade` again")
        return table

    def _table(self, kind: str) -> pd.DataFrame:
        picked = self.picks.by_name | self.picks.by_version if self.demodulators else None
        table = self._estimates(kind, self.link_ids, picked)
        if len(self.picks.by_name) == len({name for name, _ in self.picks.by_name}) and not self.picks.by_version:
            return table.assign(label=table.demodulator)
        curves = {row["curve_id"]: Curve.of(row) for row in table.drop_duplicates("curve_id").to_dict("records")}
        labels, passed_over = choose(curves, self.picks, results.versions(self.store))
        self.passed_over |= passed_over
        table = table[table.curve_id.isin(labels)]
        return table.assign(label=table.curve_id.map(labels))

    @cached_property
    def capacity(self) -> pd.DataFrame:
        return self._table("capacity")

    @cached_property
    def ber(self) -> pd.DataFrame:
        return self._table("ber")

    @cached_property
    def error_rates(self) -> pd.DataFrame:
        """`ber` with its seeds pooled."""
        return pooled_ber(self.ber)

    @cached_property
    def outage(self) -> pd.DataFrame:
        from mimodb.files.packing import unpack
        from mimodb.measure.outage import Distribution

        table = self._table("outage")
        return table.drop(columns="data").assign(distribution=[unpack(Distribution, data) for data in table.data])

    @cached_property
    def costs(self) -> pd.DataFrame:
        return results.costs(self.store)

    @cached_property
    def ergodic(self) -> list[Series]:
        return self._rates(self.capacity)

    def _rates(self, table: pd.DataFrame) -> list[Series]:
        return list(
            _series(
                pooled_capacity(table), None, StoredPairedErrors(self.store, ERGODIC, pooled_runs(table, "samples"))
            )
        )

    @cached_property
    def exit(self) -> pd.DataFrame:
        """`capacity` is R0 times the area under a point's curve."""
        return self._table("exit")

    @cached_property
    def erasure_exit(self) -> pd.DataFrame:
        return self.exit[self.exit.prior == ERASURE]

    @cached_property
    def iterative(self) -> list[Series]:
        """The rates that feedback from a decoder allows."""
        return self._rates(self.erasure_exit)

    def exit_curves(self, points: pd.DataFrame) -> pd.DataFrame:
        """For some rows of `exit`, a row for each level of prior information, with their seeds pooled."""
        levels = results.exit_levels(self.store, points.point_id.tolist())
        return pooled_exit(points.drop(columns="stderr").merge(levels, on="point_id"))

    def iterative_series(self) -> list[Series]:
        """To rank, with the bounds that hold for them too. Having none is an error."""
        if not self.iterative:
            raise NoResults(
                "there are no EXIT curves with erasure priors for this yet; `mimodb enqueue --kind exit` and "
                "`mimodb run` some, or ask `mimodb compare --iterative`"
            )
        links = {each.spec.link for each in self.iterative}
        return self.iterative + [e for e in self.ergodic if e.label in _ITERATIVE_BOUNDS and e.spec.link in links]

    @property
    def tables_read(self) -> list[pd.DataFrame]:
        """Those with notes that a question has needed so far."""
        return [vars(self)[name] for name in ("capacity", "outage", "ber", "exit") if name in vars(self)]

    def outage_at(self, rate: float) -> pd.DataFrame:
        table = pooled_outage(answering_runs(self.outage, "aim_rates", rate))
        return _asked(table, "outage", lambda each: each.outage(rate))

    def epsilon_capacity(self, epsilon: float) -> list[Series]:
        """Of the points that have enough channels for this ε."""
        from mimodb.measure.outage import channels_needed

        runs = answering_runs(self.outage, "aim_epsilons", epsilon)
        table, sketches = pooled_outage(runs), StoredPairedErrors(self.store, epsilon, pooled_runs(runs, "blocks"))
        enough = table.loc[[each.trials >= channels_needed(epsilon) for each in table.distribution]]
        table = _asked(enough, "capacity", lambda each: each.capacity(epsilon))
        return list(_series(table.assign(stderr=(table.ci_high - table.ci_low) / 3.92), epsilon, sketches))

    def series(self, epsilon: float | None) -> list[Series]:
        """The curves to rank: ergodic, or at an outage probability. Having none is an error."""
        if epsilon is None:
            if self.ergodic:
                return self.ergodic
            hint = "; for quasi-static results, add --epsilon 0.01" if len(self.outage) else ""
            raise NoResults(f"there are no capacity results for this yet; `mimodb enqueue` and `mimodb run` some{hint}")
        from mimodb.measure.outage import channels_needed

        if not 0 < epsilon < 1:
            raise MimodbError(f"epsilon must lie between 0 and 1, got {epsilon}")
        if found := self.epsilon_capacity(epsilon):
            return found
        stored = pooled_outage(answering_runs(self.outage, "aim_epsilons", epsilon))
        most = max((each.trials for each in stored.distribution), default=0)
        raise MimodbError(
            f"epsilon {epsilon:g} needs outage results with at least {channels_needed(epsilon)} blocks, and the stored "
            f"ones have {most}; `mimodb enqueue --kind outage --blocks {channels_needed(epsilon)} ...` adds them"
        )


def _asked(table: pd.DataFrame, name: str, ask: Callable[["Distribution"], "Estimate"]) -> pd.DataFrame:
    value, low, high = np.array([ask(each) for each in table.distribution]).reshape(-1, 3).T
    return table.assign(**{name: value}, ci_low=low, ci_high=high)


def _series(table: pd.DataFrame, epsilon: float | None, sketches: StoredPairedErrors) -> Iterator[Series]:
    """Slices plain lists, which is many times faster than pandas' groups when there are thousands."""
    if table.empty:
        return
    group = table.groupby(SERIES, sort=False).ngroup().to_numpy()
    order = np.lexsort((table.snr_db, group, table.link_id))
    starts = np.flatnonzero(np.diff(group[order], prepend=-1)).tolist()
    columns = [
        table[name].to_numpy()[order].tolist() for name in ("snr_db", "capacity", "stderr", "point_id", "samples")
    ]
    notes = table.note.to_numpy(object, na_value=None)[order].tolist()
    for row, (start, stop) in zip(
        table.iloc[order[starts]].to_dict("records"), pairwise([*starts, len(order)]), strict=True
    ):
        snrs, values, stderrs, ids, samples = (column[start:stop] for column in columns)
        spec = Curve.of(row)
        yield Series(spec, row["label"], snrs, values, stderrs, ids, max(samples), epsilon, notes[start:stop], sketches)


def by_link(series: Sequence[Series], across_receivers: bool = False) -> dict[Link, list[Series]]:
    """Group curves by their link. With `across_receivers`, links that differ only in the receiver count as one."""
    groups: dict[Link, list[Series]] = {}
    for curve in series:
        groups.setdefault(curve.spec.link.without_receiver if across_receivers else curve.spec.link, []).append(curve)
    return groups
