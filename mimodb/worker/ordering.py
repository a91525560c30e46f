"""From orders to the queue: with their plug-ins' versions, what they reuse, and what they will cost."""

from collections.abc import Sequence

from mimodb.errors import note
from mimodb.experiments.expense import expense_warning
from mimodb.experiments.plan import reusing
from mimodb.experiments.pricing import priced
from mimodb.inputs.assets import Library
from mimodb.planning.cost import CostModel
from mimodb.spec.records import Order
from mimodb.store import schema
from mimodb.store.catalog import outage_points
from mimodb.store.connection import Store
from mimodb.store.enqueue import Enqueued, enqueue, preview, summary
from mimodb.store.timings import stored_timings
from mimodb.worker.identity import VersionIdentifier
from mimodb.worker.summaries import refresh
from mimodb.worker.trials import Runner
from mimodb.worker.warming import warming


class Ordering:
    def __init__(self, store: Store, library: Library, runner: Runner) -> None:
        self._store, self._library, self._runner = store, library, runner
        self._identifier = VersionIdentifier(store, runner)

    def identified(self, orders: Sequence[Order]) -> list[Order]:
        return self._identifier.identified(orders)

    def settled(self, orders: Sequence[Order]) -> list[Order]:
        """For the very points that will answer them."""
        has_outage = any(order.point.curve.kind == "outage" for order in orders)
        stored = outage_points(self._store) if has_outage and schema.exists(self._store) else []
        return reusing(self.identified(orders), stored)

    def place(self, orders: Sequence[Order], study: str | None = None, dry_run: bool = False) -> Enqueued:
        """Of settled orders."""
        store = self._store if schema.exists(self._store) else None
        gaps = preview(store, orders)
        blocks = {order.point: len(gap.blocks) for order, gap in zip(orders, gaps, strict=True)}
        timings = stored_timings(store, {point.curve for point in blocks if blocks[point]}) if store else {}
        with warming([order for order in orders if blocks[order.point]], self._library.data):
            orders = priced(orders, blocks, CostModel(self._library, self._runner, timings))
        if warning := expense_warning(orders, blocks, self._library, self._runner):
            note(warning)
        if dry_run:
            return summary(orders, gaps, study)
        schema.create_if_missing(self._store)
        added = enqueue(self._store, orders, self._library.in_use, self._identifier.probes, study)
        refresh(self._store, only_due=True)
        return added
