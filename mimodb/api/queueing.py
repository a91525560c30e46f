"""The methods that queue work, compute it and steer it."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from mimodb.api import notebook
from mimodb.api.base import DatabaseBase, load_plugins, selection_of, warn
from mimodb.errors import MimodbError
from mimodb.options.arguments import flag, integer, number, optional, path, text
from mimodb.options.flags import File, Files, Number, spelt_out
from mimodb.planning.settings import Selection, Settings
from mimodb.store import control, schema
from mimodb.worker.options import Progress, RunOptions

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.store.enqueue import Enqueued
    from mimodb.worker.loop import Ran


class Queueing(DatabaseBase):
    @spelt_out
    def enqueue(
        self, study: File | None = None, *, plugin: Files = None, dry_run: bool = False, **settings: Unpack[Settings]
    ) -> Enqueued:
        """Queue the blocks that a built-in study, a study file or the `settings` need and the database lacks.

        The settings are the flags of `mimodb enqueue`, such as `tx=2, demod=["mmse", "ml"], snr="0:2:20"`. Beside a
        study, they override its keys. A `dry_run` says what it would add and cost, and writes nothing.
        """
        from mimodb.experiments.plan import plan
        from mimodb.experiments.study import load_study
        from mimodb.worker.ordering import Ordering
        from mimodb.worker.trials import Runner

        optional(path, "study", study)
        dry_run = flag("dry_run", dry_run)
        load_plugins(plugin)
        wanted, library = load_study(study, settings), self._library()
        with Runner(library.data) as runner:
            ordering = Ordering(self._store, library, runner)
            orders = self._reconnecting(lambda: ordering.settled(plan(wanted, library, runner)))
            return self._reconnecting(lambda: ordering.place(orders, wanted.name, dry_run))

    def run(
        self,
        workers: Number | None = None,
        *,
        watch: bool = False,
        lease: Number = 60.0,
        dask: object = None,
        plugin: Files = None,
        progress: Progress | None = None,
        block_timeout: Number | None = None,
    ) -> Ran:
        """Work until the queue is empty, on all cores by default. `progress(done, left)` is called as it goes.

        A block that takes longer than `block_timeout` seconds fails.
        """
        from mimodb.worker.run import run

        processes, limit = optional(integer, "workers", workers), optional(number, "block_timeout", block_timeout)
        options = RunOptions(processes, flag("watch", watch), number("lease", lease), dask, progress, limit)
        load_plugins(plugin)
        if options.watch:
            self._reconnecting(lambda: schema.create_if_missing(self._store))
        else:
            schema.warn_if_on_network(self._store)
        store = self._reconnecting(self._existing)
        with notebook.shown(progress) as show:
            ran = run(store, replace(options, progress=show))
        state = self._reconnecting(lambda: control.status(store))
        for failure in state["failures"]:
            warn(f"{failure['blocks']} blocks of {failure['demodulator']} are set aside: {failure['error']}")
        if queued := state["totals"][0]["queued"]:
            warn(f"{queued} blocks are still queued: they need another worker, or a failed or cancelled histogram")
        return ran

    def status(self, show: str = "totals") -> pd.DataFrame:
        """The queue's "totals" in blocks, its live "workers", their "jobs" with each one's age, or its "failures"."""
        import pandas as pd

        state = control.status(self._existing())
        if (show := text("show", show)) not in state:
            raise MimodbError(f"status shows {', '.join(state)}, got {show!r}")
        return pd.DataFrame(state[show])

    @spelt_out
    def retry(self, **selection: Unpack[Selection]) -> int:
        """Queue the blocks that were set aside again. Returns their number."""
        return control.retry(self._existing(), *selection_of(selection))

    @spelt_out
    def cancel(self, *, failed: bool = False, **selection: Unpack[Selection]) -> int:
        """Drop unfinished blocks, or only the `failed` ones. Results stay. Returns their number."""
        return control.cancel(self._existing(), *selection_of(selection), flag("failed", failed))
