"""Load the stored paired errors of points when they are needed for the standard error of a gap between curves.

A point is a curve at one SNR. Its paired errors are its sampling error, split over fixed groups of its samples. They
show how much of the error cancels against another curve that was simulated on the same samples.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mimodb.measure.paired_errors import PairedErrors
from mimodb.store import results
from mimodb.store.connection import Store


class Run(NamedTuple):
    """One seed's contribution to a point that was pooled from several seeds."""

    point_id: int
    seed: int
    weight: float  # this seed's share of the point's samples


class StoredPairedErrors:
    """A cache of the `PairedErrors` that the database holds for one ε, looked up by the id of a point.

    `epsilon` is the outage probability of an ε-capacity, or 0 for any other rate. A point that was pooled from several
    seeds has the id of its first `Run`, and `pooled` maps that id to all its runs.
    """

    def __init__(self, store: Store, epsilon: float, pooled: Mapping[int, Sequence[Run]]) -> None:
        self.pooled = pooled
        self._store = store
        self._epsilon = epsilon
        self._fetched: dict[int, bytes | None] = {}

    def _runs(self, point_id: int) -> Sequence[Run]:
        return self.pooled.get(point_id) or [Run(point_id, 0, 1.0)]

    def fetch(self, point_ids: Iterable[int]) -> None:
        """Load the errors of all these points in one query, which is far quicker than one query for each curve."""
        if ids := {run.point_id for id_ in point_ids for run in self._runs(id_)} - self._fetched.keys():
            self._fetched |= dict.fromkeys(ids) | results.paired_errors_of_points(self._store, ids, self._epsilon)

    def weighted(self, weights: Mapping[int, float], prefetch_ids: Iterable[int]) -> PairedErrors | None:
        """Return the errors of a weighted sum of points, or None if any of the points has no stored errors.

        `weights` is keyed by point id. If a query is necessary, it also loads the points in `prefetch_ids`.
        """
        if not weights.keys() <= self._fetched.keys():
            self.fetch([*weights, *prefetch_ids])
        parts = []
        for point_id, weight in weights.items():
            for run in self._runs(point_id):
                if (data := self._fetched[run.point_id]) is None:
                    return None
                parts.append((weight * run.weight, PairedErrors.from_bytes(data)))
        return PairedErrors.weighted(parts)
