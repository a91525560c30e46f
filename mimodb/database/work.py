"""The methods that change a database."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mimodb.arguments import flag, integer, number, optional, path, several, text
from mimodb.database.base import Handle, warn
from mimodb.errors import MimodbError
from mimodb.store import control, schema
from mimodb.store.connection import Store
from mimodb.store.location import Location

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.store.enqueue import Enqueued
    from mimodb.store.merge import Merged
    from mimodb.worker.loop import Progress, Ran


def _load_plugins(paths: Any) -> None:
    from mimodb.demod.plugin import load_file

    for file in several(path, "plugin", paths):
        load_file(file)


def _selection(study: Any, demod: Any) -> tuple[str | None, list[str]]:
    return optional(text, "study", study), several(text, "demod", demod)


class Work(Handle):
    def enqueue(self, study: str | os.PathLike[str] | None = None, *, plugin: Any = None, **settings: Any) -> Enqueued:
        """Queue the blocks that a built-in study, a study file or the `settings` need and the database lacks.

        The settings are the flags of `mimodb enqueue`, such as `tx=2, demod=["mmse", "ml"], snr="0:2:20"`. Beside a
        study, they override its keys.
        """
        from mimodb.experiment.plan import plan, reusing
        from mimodb.experiment.study import load_study
        from mimodb.store.catalog import outage_points
        from mimodb.store.enqueue import enqueue
        from mimodb.worker.identity import identified
        from mimodb.worker.summaries import refresh

        optional(path, "study", study)
        _load_plugins(plugin)
        wanted, library = load_study(study, settings), self._library()
        orders, probes = identified(self._store, plan(wanted, library), lambda digest: library.with_data(digest).data)
        orders = reusing(orders, outage_points(self._store) if schema.exists(self._store) else [])
        schema.create_if_missing(self._store)
        added = enqueue(self._store, orders, library.new, probes, wanted.name)
        refresh(self._store, only_due=True)
        return added

    def run(
        self,
        workers: int | None = None,
        *,
        watch: bool = False,
        lease: float = 60.0,
        dask: Any = None,
        plugin: Any = None,
        progress: Progress | None = None,
    ) -> Ran:
        """Work until the queue is empty, on all cores by default. `progress(done, left)` is called as it goes."""
        from mimodb.worker.run import check_options, run

        workers, lease, watch = optional(integer, "workers", workers), number("lease", lease), flag("watch", watch)
        check_options(workers, lease, dask, progress)
        _load_plugins(plugin)
        (schema.create_if_missing if watch else schema.warn_if_on_network)(self._store)
        ran = run(self._existing(), workers, watch, lease, dask, progress)
        state = control.status(self._store)
        for failure in state["failures"]:
            warn(f"{failure['blocks']} blocks of {failure['demodulator']} are set aside: {failure['error']}")
        if queued := state["totals"][0]["queued"]:
            warn(f"{queued} blocks are still queued: they need another worker, or a failed or cancelled histogram")
        return ran

    def status(self, show: str = "totals") -> pd.DataFrame:
        """The queue's "totals" in blocks, its live "workers", or its "failures"."""
        import pandas as pd

        state = control.status(self._existing())
        if (show := text("show", show)) not in state:
            raise MimodbError(f"status shows {', '.join(state)}, got {show!r}")
        return pd.DataFrame(state[show])

    def retry(self, *, study: str | None = None, demod: Any = None) -> int:
        """Queue the blocks that were set aside again. Returns their number."""
        return control.retry(self._existing(), *_selection(study, demod))

    def cancel(self, *, study: str | None = None, demod: Any = None, failed: bool = False) -> int:
        """Drop unfinished blocks, or only the `failed` ones. Results stay. Returns their number."""
        return control.cancel(self._existing(), *_selection(study, demod), flag("failed", failed))

    def import_llrs(
        self, file: str | os.PathLike[str], name: str, *, snr: Any = None, sign: str = "p1/p0", **link: Any
    ) -> pd.DataFrame:
        """Add dumped bits and LLRs to the curve `name`. `sign="p0/p1"` says that they are log P(0)/P(1)."""
        import pandas as pd

        from mimodb.experiment.imported import imported_blocks
        from mimodb.store.enqueue import add_finished
        from mimodb.worker.machine import origin
        from mimodb.worker.summaries import refresh

        library = self._library()
        blocks = imported_blocks(path("file", file), name, snr, text("sign", sign), link, library)
        schema.create_if_missing(self._store)
        is_new = add_finished(self._store, blocks, library.new, origin())
        refresh(self._store, only_due=True)
        rows = [(point.curve.demodulator, point.snr_db, block.vectors, is_new[point]) for point, _, block in blocks]
        return pd.DataFrame(rows, columns=["demodulator", "snr_db", "samples", "new"])

    def merge(self, other: str | os.PathLike[str]) -> Merged:
        """Copy another database's results and unfinished work into this one."""
        from mimodb.store.merge import merge
        from mimodb.worker.summaries import refresh

        location = Location.of(other)
        # Read-only leaves a crashed source's log as it is; on a clean file it would leave an empty log behind.
        source = Store(location, read_only=Path(f"{location.path}-wal").exists())
        try:
            schema.require(source, any_age=True)
            schema.create_if_missing(self._store)
            merged = merge(self._store, source)
        finally:
            source.close()
        refresh(self._store)
        return merged

    def demodulators(self, plugin: Any = None) -> pd.DataFrame:
        """What can be enqueued, with parameters, defaults and limits."""
        import pandas as pd

        from mimodb.demod.listing import listing

        _load_plugins(plugin)
        return pd.DataFrame(listing())

    def upgrade(self) -> Path | None:
        """Create the database or bring its schema and estimates up to date. Returns the backup of a SQLite file."""
        from mimodb.worker.summaries import refresh

        backup = schema.upgrade(self._store)
        refresh(self._store)
        return backup
