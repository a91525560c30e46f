"""The stored sketches of some points, fetched when a gap needs them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from mimodb.measure.paired_errors import PairedErrors
from mimodb.store import results
from mimodb.store.connection import Store


class Run(NamedTuple):
    """One seed's part in a pooled point."""

    point_id: int
    seed: int
    weight: float


class StoredPairedErrors:
    """By the id of a point. One that is `pooled` from several seeds goes by the id of its first run."""

    def __init__(self, store: Store, epsilon: float, pooled: Mapping[int, Sequence[Run]]) -> None:
        self.pooled = pooled
        self._store, self._epsilon = store, epsilon
        self._fetched: dict[int, bytes | None] = {}

    def _runs(self, point_id: int) -> Sequence[Run]:
        return self.pooled.get(point_id) or [Run(point_id, 0, 1.0)]

    def fetch(self, point_ids: Iterable[int]) -> None:
        """In one query, which is far quicker than one for each curve."""
        if ids := {run.point_id for id_ in point_ids for run in self._runs(id_)} - self._fetched.keys():
            self._fetched |= dict.fromkeys(ids) | results.sketches(self._store, ids, self._epsilon)

    def weighted(self, weights: Mapping[int, float], others: Iterable[int]) -> PairedErrors | None:
        """Of a weighted sum of points, if all have one. Those of the `others` are fetched along with theirs."""
        if not weights.keys() <= self._fetched.keys():
            self.fetch([*weights, *others])
        parts = []
        for point_id, weight in weights.items():
            for run in self._runs(point_id):
                if (data := self._fetched[run.point_id]) is None:
                    return None
                parts.append((weight * run.weight, PairedErrors.from_bytes(data)))
        return PairedErrors.weighted(parts)
