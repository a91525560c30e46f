"""The stored results that match a query's filters, as tables and as curves.

A point is one demodulator on one link at one SNR. Pooling merges a point's results from several seeds.
"""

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
    best_run_per_seed,
    pooled_ber,
    pooled_capacity,
    pooled_exit,
    pooled_outage,
    pooled_runs,
)
from mimodb.analysis.results.versions import choose_versions
from mimodb.chain.link import Link
from mimodb.errors import MimodbError
from mimodb.measure.paired_errors import ERGODIC
from mimodb.options.names import KINDS
from mimodb.spec.curves import ERASURE, Curve
from mimodb.spec.requests import RequestSelector
from mimodb.store import results
from mimodb.store.connection import Store
from mimodb.store.names import Picks

if TYPE_CHECKING:
    from mimodb.measure.outage import Distribution, Estimate

_ITERATIVE_BOUNDS = "cm-bound", "gaussian-bound"


class NoResults(MimodbError):
    """The error that is raised when the database has no results for a query."""


@dataclass
class Dataset:
    """The stored results that match some filters. Tables are read from the database when they are first used.

    The tables `capacity`, `ber`, `outage`, `exit` and `uncoded` have a row for each point and seed, with the columns of
    its link and its curve, and a `label` under which the demodulator is shown. An empty filter selects everything.
    """

    store: Store
    links: Mapping[str, object] = field(default_factory=dict)  # filters, such as {"tx": [2, 4]}
    demodulators: Sequence[str] = ()
    request: RequestSelector | None = None  # the number of a request, or the name of a study
    seeds: Sequence[int] = ()
    omitted_versions: set[str] = field(default_factory=set, init=False)  # older versions that the tables leave out

    @cached_property
    def link_ids(self) -> list[int] | None:
        """The ids of the links that match the filters, or None if there is no filter on links."""
        if not self.links:
            return None
        from mimodb.analysis.results.filters import matching_links

        return matching_links(results.links(self.store), self.links)

    @cached_property
    def link_keys(self) -> set[str]:
        """The keys of the links that match the filters."""
        links = results.links(self.store)
        selected = links if self.link_ids is None else links[links.link_id.isin(self.link_ids)]
        return {Link.of(row).key for row in selected.to_dict("records")}

    @cached_property
    def picks(self) -> Picks:
        """The stored pairs of a demodulator and a version that `demodulators` selects."""
        return results.picks(self.store, self.demodulators)

    def _estimates(
        self, kind: str, link_ids: Collection[int] | None, versions: Collection[tuple[str, str]] | None
    ) -> pd.DataFrame:
        """Read the points of one kind for the request and the seeds. None selects all links or versions."""
        table = results.estimates(self.store, kind, link_ids, versions, self.request)
        table = table[self._of_seeds(table)] if self.seeds else table
        if table.awaits_upgrade.any():
            raise MimodbError(f"the upgrade of {self.store.location} was cut short; run `mimodb db upgrade` again")
        return table

    def _of_seeds(self, table: pd.DataFrame) -> pd.Series:
        """Return whether each row of a table of points passes the filter `seeds`."""
        return table.seed.isin(self.seeds)

    def _table(self, kind: str) -> pd.DataFrame:
        """Return the labelled points of one kind of experiment, and record the versions that are left out."""
        picked = self.picks.by_name | self.picks.by_version if self.demodulators else None
        table = self._estimates(kind, self.link_ids, picked)
        # If every demodulator has just one version and none was named, there is nothing to choose.
        if len(self.picks.by_name) == len({name for name, _ in self.picks.by_name}) and not self.picks.by_version:
            return table.assign(label=table.demodulator)
        curves = {row["curve_id"]: Curve.of(row) for row in table.drop_duplicates("curve_id").to_dict("records")}
        labels, omitted_versions = choose_versions(curves, self.picks, results.versions(self.store))
        self.omitted_versions |= omitted_versions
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
        """The table `ber`, with the seeds of each point pooled into one row."""
        return pooled_ber(self.ber)

    @cached_property
    def uncoded(self) -> pd.DataFrame:
        return self._table("uncoded")

    @cached_property
    def outage(self) -> pd.DataFrame:
        """The outage points. The column `distribution` holds the distribution of the rate over the channels."""
        from mimodb.files.packing import unpack
        from mimodb.measure.outage import Distribution

        table = self._table("outage")
        return table.drop(columns="data").assign(distribution=[unpack(Distribution, data) for data in table.data])

    @cached_property
    def costs(self) -> pd.DataFrame:
        """The demodulation time in seconds per vector, for every timed point in the database and each kind of CPU."""
        return results.costs(self.store)

    @cached_property
    def ergodic(self) -> list[Series]:
        """The curves of ergodic capacity, with their seeds pooled."""
        return self._rate_series(self.capacity)

    def _rate_series(self, table: pd.DataFrame) -> list[Series]:
        """Pool the seeds of capacity or EXIT points, and arrange the points into curves."""
        return list(
            _series(
                pooled_capacity(table), None, StoredPairedErrors(self.store, ERGODIC, pooled_runs(table, "samples"))
            )
        )

    @cached_property
    def exit(self) -> pd.DataFrame:
        """The EXIT points. Their column `capacity` is the bits per vector times the area under the EXIT curve."""
        return self._table("exit")

    @cached_property
    def erasure_exit(self) -> pd.DataFrame:
        """The rows of `exit` whose prior information comes from an erasure channel."""
        return self.exit[self.exit.prior == ERASURE]

    @cached_property
    def iterative(self) -> list[Series]:
        """The curves of the rate that is achievable with feedback from a decoder, by the EXIT area theorem."""
        return self._rate_series(self.erasure_exit)

    def exit_curves(self, points: pd.DataFrame) -> pd.DataFrame:
        """Return the EXIT curves of some rows of `exit`: a row for each level of prior information, seeds pooled."""
        levels = results.exit_levels(self.store, points.point_id.tolist())
        return pooled_exit(points.drop(columns="stderr").merge(levels, on="point_id"))

    def iterative_series(self) -> list[Series]:
        """Return the `iterative` curves for a ranking, and the capacity bounds that also hold with feedback.

        Raise `NoResults` if there are no such curves.
        """
        if not self.iterative:
            raise NoResults(
                "there are no EXIT curves with erasure priors for this yet; compute them with "
                "`mimodb enqueue --kind exit` and `mimodb run`, or use `mimodb compare --iterative`"
            )
        links = {curve.spec.link for curve in self.iterative}
        return self.iterative + [
            curve for curve in self.ergodic if curve.label in _ITERATIVE_BOUNDS and curve.spec.link in links
        ]

    @property
    def tables_read(self) -> list[pd.DataFrame]:
        """The tables of points that have been read so far, whose notes may concern the user."""
        return [vars(self)[name] for name in KINDS if name in vars(self)]

    def outage_at(self, rate: float) -> pd.DataFrame:
        """Return each point's `outage` probability at `rate` in bpcu, with its 95% interval and its seeds pooled."""
        table = pooled_outage(best_run_per_seed(self.outage, "aim_rates", rate))
        return _with_estimate(table, "outage", lambda distribution: distribution.outage(rate))

    def epsilon_capacity(self, epsilon: float) -> list[Series]:
        """Return the curves of ε-capacity, made from the points that have enough channels for this ε."""
        from mimodb.measure.outage import channels_needed

        runs = best_run_per_seed(self.outage, "aim_epsilons", epsilon)
        table = pooled_outage(runs)
        stored_errors = StoredPairedErrors(self.store, epsilon, pooled_runs(runs, "blocks"))
        enough = table.loc[[distribution.trials >= channels_needed(epsilon) for distribution in table.distribution]]
        table = _with_estimate(enough, "capacity", lambda distribution: distribution.capacity(epsilon))
        # A 95% interval is 2 · 1.96 standard errors wide.
        return list(_series(table.assign(stderr=(table.ci_high - table.ci_low) / 3.92), epsilon, stored_errors))

    def series(self, epsilon: float | None) -> list[Series]:
        """Return the curves to rank: ergodic capacity if `epsilon` is None, and otherwise ε-capacity.

        Raise a `MimodbError` that says what to simulate if there are none.
        """
        if epsilon is None:
            if self.ergodic:
                return self.ergodic
            hint = "; for quasi-static results, add --epsilon 0.01" if len(self.outage) else ""
            raise NoResults(
                f"there are no capacity results for this yet; compute them with `mimodb enqueue` and `mimodb run`{hint}"
            )
        from mimodb.measure.outage import channels_needed

        if not 0 < epsilon < 1:
            raise MimodbError(f"epsilon must lie between 0 and 1, got {epsilon}")
        if curves := self.epsilon_capacity(epsilon):
            return curves
        stored = pooled_outage(best_run_per_seed(self.outage, "aim_epsilons", epsilon))
        channels = max((distribution.trials for distribution in stored.distribution), default=0)
        raise MimodbError(
            f"epsilon {epsilon:g} needs outage results with at least {channels_needed(epsilon)} blocks (fading "
            f"blocks), and the stored ones have {channels}; "
            f"`mimodb enqueue --kind outage --blocks {channels_needed(epsilon)} ...` adds them"
        )


def _with_estimate(table: pd.DataFrame, name: str, estimate: Callable[["Distribution"], "Estimate"]) -> pd.DataFrame:
    """Add the column `name` with an estimate from each row's distribution, and its `ci_low` and `ci_high`."""
    value, low, high = np.array([estimate(distribution) for distribution in table.distribution]).reshape(-1, 3).T
    return table.assign(**{name: value}, ci_low=low, ci_high=high)


def _series(table: pd.DataFrame, epsilon: float | None, stored_errors: StoredPairedErrors) -> Iterator[Series]:
    """Yield a `Series` for each link and label in a table of pooled points.

    This slices plain lists, which is many times faster than iterating over pandas' groups if there are thousands.
    """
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
        yield Series(
            spec, row["label"], snrs, values, stderrs, ids, max(samples), epsilon, notes[start:stop], stored_errors
        )


def by_link(series: Sequence[Series], across_receivers: bool = False) -> dict[Link, list[Series]]:
    """Group curves by link. With `across_receivers`, links that differ only in receiver options count as one."""
    groups: dict[Link, list[Series]] = {}
    for curve in series:
        groups.setdefault(curve.spec.link.without_receiver if across_receivers else curve.spec.link, []).append(curve)
    return groups
