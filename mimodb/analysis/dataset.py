"""The stored results that a question is about, arranged into curves."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mimodb.analysis.curves import Series
from mimodb.errors import MimodbError
from mimodb.experiment.spec import Curve, Link
from mimodb.store import results
from mimodb.store.catalog import CURVE_FIELDS, LINK_FIELDS
from mimodb.store.connection import Store

if TYPE_CHECKING:
    from mimodb.measure.outage import Distribution

_SERIES = ["link_id", "demodulator", "version"]


class NoResults(MimodbError):
    """Nothing is stored that could answer."""


def spec_of(row: Mapping[Any, Any]) -> Curve:
    return Curve(link=Link(*(row[key] for key in LINK_FIELDS)), **{key: row[key] for key in CURVE_FIELDS})


@dataclass
class Dataset:
    """Each table has a row for each point, with the columns of its link and curve, and a `label` to show."""

    store: Store
    links: Mapping[str, Any] = field(default_factory=dict)  # filters, such as {"tx": [2, 4]}
    demodulators: Sequence[str] = ()
    study: str | None = None
    seeds: Sequence[int] = ()

    @cached_property
    def _link_ids(self) -> list[int] | None:
        if not self.links:
            return None
        from mimodb.analysis.filters import matching_links

        return matching_links(results.links(self.store), self.links)

    def _table(self, kind: str) -> pd.DataFrame:
        table = results.estimates(self.store, kind, self._link_ids, self.demodulators, self.study)
        table = table[table.seed.isin(self.seeds)] if self.seeds else table
        versions = table[["demodulator", "version"]].drop_duplicates()
        repeated = [name for name, count in Counter(versions.demodulator).items() if count > 1]
        label = table.demodulator
        if repeated:
            label = label.where(~label.isin(repeated), label + "@" + table.version)
        return table.assign(label=label)

    @cached_property
    def capacity(self) -> pd.DataFrame:
        return self._table("capacity")

    @cached_property
    def ber(self) -> pd.DataFrame:
        return self._table("ber")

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
        """Points that differ only in their seed are independent, so they are pooled."""
        table = self.capacity
        if table.duplicated([*_SERIES, "snr_db"]).any():
            keys = [table[key] for key in (*_SERIES, "snr_db")]
            weight = table.samples / table.samples.groupby(keys).transform("sum")
            table = table.assign(
                capacity=(weight * table.capacity).groupby(keys).transform("sum"),
                stderr=((weight * table.stderr) ** 2).groupby(keys).transform("sum") ** 0.5,
            ).drop_duplicates([*_SERIES, "snr_db"])
        return list(_series(table, None))

    def outage_at(self, rate: float) -> pd.DataFrame:
        return self._asked(self.outage, "outage", lambda distribution: distribution.outage(rate))

    def epsilon_capacity(self, epsilon: float) -> list[Series]:
        """Of the points that have enough channels for this ε."""
        from mimodb.measure.outage import blocks_needed

        enough = self.outage.loc[[each.trials >= blocks_needed(epsilon) for each in self.outage.distribution]]
        table = self._asked(enough, "capacity", lambda distribution: distribution.capacity(epsilon))
        return list(_series(table.assign(stderr=(table.ci_high - table.ci_low) / 3.92, samples=table.blocks), epsilon))

    @staticmethod
    def _asked(table: pd.DataFrame, name: str, ask: Any) -> pd.DataFrame:
        """Where several runs cover a point, the one with the narrowest interval answers."""
        distributions: Sequence[Distribution] = table.distribution
        value, low, high = np.array([ask(each) for each in distributions]).reshape(-1, 3).T
        answered = table.assign(**{name: value}, ci_low=low, ci_high=high, width=high - low).sort_values("width")
        return answered.drop_duplicates([*_SERIES, "snr_db"]).sort_values([*_SERIES, "snr_db"])

    def series(self, epsilon: float | None) -> list[Series]:
        """The curves to rank: ergodic, or at an outage probability. Having none is an error."""
        if epsilon is None:
            if self.ergodic:
                return self.ergodic
            hint = "; for quasi-static results, add --epsilon 0.01" if len(self.outage) else ""
            raise NoResults(f"there are no capacity results for this yet; `mimodb enqueue` and `mimodb run` some{hint}")
        from mimodb.measure.outage import blocks_needed

        if not 0 < epsilon < 1:
            raise MimodbError(f"epsilon must lie between 0 and 1, got {epsilon}")
        if found := self.epsilon_capacity(epsilon):
            return found
        most = max((each.trials for each in self.outage.distribution), default=0)
        raise MimodbError(
            f"epsilon {epsilon:g} needs outage results with at least {blocks_needed(epsilon)} blocks, and the stored "
            f"ones have {most}; `mimodb enqueue --kind outage --blocks {blocks_needed(epsilon)} ...` adds them"
        )


def _series(table: pd.DataFrame, epsilon: float | None) -> Iterator[Series]:
    """Slices plain lists, which is many times faster than pandas' groups when there are thousands."""
    if table.empty:
        return
    group = table.groupby(_SERIES, sort=False).ngroup().to_numpy()
    order = np.lexsort((table.snr_db, group, table.link_id))
    starts = np.flatnonzero(np.diff(group[order], prepend=-1)).tolist()
    columns = [
        table[name].to_numpy()[order].tolist() for name in ("snr_db", "capacity", "stderr", "point_id", "samples")
    ]
    for row, (start, stop) in zip(
        table.iloc[order[starts]].to_dict("records"), pairwise([*starts, len(order)]), strict=True
    ):
        snrs, values, stderrs, ids, samples = (column[start:stop] for column in columns)
        yield Series(spec_of(row), row["label"], snrs, values, stderrs, ids, max(samples), epsilon)


def by_link(series: Sequence[Series]) -> dict[Link, list[Series]]:
    groups: dict[Link, list[Series]] = {}
    for each in series:
        groups.setdefault(each.spec.link, []).append(each)
    return groups
