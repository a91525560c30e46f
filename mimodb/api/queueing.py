"""The methods that queue work, compute it, and inspect or change the queue."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from mimodb.api import notebook
from mimodb.api.base import DatabaseBase, load_plugins, selection_of, warn
from mimodb.errors import MimodbError
from mimodb.options.arguments import flag, integer, number, optional, path, text
from mimodb.options.command_line import command_line, repeatable
from mimodb.options.flags import File, Files, Number, spelt_out
from mimodb.options.plurals import counted
from mimodb.planning.settings import Selection, Settings
from mimodb.spec.requests import RequestRecord
from mimodb.store import control, schema
from mimodb.worker.options import Progress, RunOptions

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.store.enqueue import Enqueued
    from mimodb.worker.loop import Ran


class Queueing(DatabaseBase):
    """The methods of `Database` that work with the queue."""

    @spelt_out
    def enqueue(
        self, study: File | None = None, *, plugin: Files = None, dry_run: bool = False, **settings: Unpack[Settings]
    ) -> Enqueued:
        """Queue the simulations that a study or the settings ask for and the database lacks. `run` computes them.

        Args:
            study: A built-in study ("quick", "paper", "nr" or "pusch"), or the path of a study file in TOML.
            plugin: One or more Python files that define your own demodulators with `mimodb.demodulator`.
            dry_run: Whether only to return what would be added and what it would cost, without writing anything.
            **settings: The keywords below say what to simulate, and override the keys of a study. Without a study,
                `demod` is required. A list of values, or text such as "2,4" or "0:2:20", is a sweep. The link defaults
                to 4x4 Gray 4-QAM on Rayleigh fading with perfect CSI.

        Returns:
            An object with the number of requested `points`, and how many of them are `new`, `topped_up` with more
            samples, already `queued` or already `known`. It also has the number of added `blocks` of work, their
            estimated `cpu_seconds`, the name of the `study`, and the number of the `request`.

        Example:
            Queue and compute the capacity of ZF and MMSE from 0 to 12 dB::

                added = db.enqueue(tx=2, rx=2, demod=["zf", "mmse"], snr="0:4:12", samples=25_000)
                print(added.points, added.cpu_seconds)
                db.run()
        """
        from mimodb.experiments.plan import plan
        from mimodb.experiments.study import load_study
        from mimodb.worker.ordering import Ordering
        from mimodb.worker.trials import Runner

        optional(path, "study", study)
        dry_run = flag("dry_run", dry_run)
        load_plugins(plugin)
        settings = repeatable(settings)
        loaded_study = load_study(study, settings)
        library = self._library()
        with Runner(library.data) as runner:
            ordering = Ordering(self._store, library, runner)
            orders = self._reconnecting(lambda: ordering.resolved(plan(loaded_study, library, runner)))
            words = ["enqueue"] if study is None else ["enqueue", Path(study).name]
            request = RequestRecord.for_orders(loaded_study.name, command_line(words, settings), orders)
            return replace(self._reconnecting(lambda: ordering.place(request, orders, dry_run)), study=request.name)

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
        """Compute the queued work until none is left. Several processes or machines may do so at once.

        Args:
            workers: The number of local worker processes. The default is one for each available core.
            watch: Whether to wait for new work when the queue is empty, instead of returning.
            lease: The seconds without a heartbeat after which other workers may take over this run's work, from 0.5 to
                86400.
            dask: The address of a Dask scheduler to compute on, instead of local processes. It excludes `workers`.
            plugin: One or more Python files that define your own demodulators with `mimodb.demodulator`.
            progress: A function that is called regularly as `progress(done, left)`, with the work in estimated CPU
                seconds. Without one, a notebook shows a progress bar.
            block_timeout: The seconds after which one block of work fails, not counting compilation. The default is no
                limit.

        Returns:
            An object with the number of `blocks` that were computed, the number that `failed`, and the duration in
            `seconds`.

        Example:
            Compute one point in two processes::

                db.enqueue(tx=2, rx=2, demod="mmse", snr=3)
                print(db.run(workers=2).blocks)
        """
        from mimodb.worker.run import run

        processes = optional(integer, "workers", workers)
        limit = optional(number, "block_timeout", block_timeout)
        options = RunOptions(processes, flag("watch", watch), number("lease", lease), dask, progress, limit)
        load_plugins(plugin)
        if options.watch:
            self._reconnecting(lambda: schema.create_if_missing(self._store))
        else:
            schema.warn_if_on_network(self._store)
        store = self._reconnecting(self._existing)
        with notebook.progress_or_bar(progress) as on_progress:
            ran = run(store, replace(options, progress=on_progress))
        state = self._reconnecting(lambda: control.status(store))
        for failure in state["failures"]:
            verb = "is" if failure["blocks"] == 1 else "are"
            warn(
                f"{counted(failure['blocks'], 'block')} of {failure['demodulator']} {verb} set aside: "
                f"{failure['error']}\n  Blocks of work that failed are not tried again until you run `mimodb retry`"
            )
        if queued := state["totals"][0]["queued"]:
            warn(
                f"{counted(queued, 'block')} {'is' if queued == 1 else 'are'} still queued: either the work needs "
                "another worker, such as one with the right --plugin, or it waits for an LLR correction table whose "
                "simulation failed or was cancelled; see `mimodb status`"
            )
        return ran

    def status(self, show: str = "totals") -> pd.DataFrame:
        """Return the state of the queue or of its workers.

        Args:
            show: The table to return: "totals", "workers", "jobs", "failures" or "requests".

        Returns:
            One of these tables. Work is counted in blocks, each of which is a batch of samples of one point.

            - "totals" has one row, with the number of `points`, the blocks that are `done`, `queued`, `running` and
              `failed`, the number of `workers`, their `blocks_per_second`, and the remaining work as `seconds_left` and
              `cpu_seconds`.
            - "workers" has a row for each live run, with `host`, `pid`, `processes` and `blocks_per_second`.
            - "jobs" has a row for each group of running blocks, with `host`, `pid`, `demodulator`, `kind`, `blocks` and
              `age_seconds`.
            - "failures" has a row for each cause, with `demodulator`, `kind`, `blocks` and `error`.
            - "requests" has a row for each `study`, `enqueue`, `import_llrs`, `compare`, `mcs` and `losses`, with the
              number of the `request`, its `name`, `state` and number of `points`, the blocks that it wants and that are
              `unfinished` or have `failed`, their `cpu_seconds`, the UTC time `asked_at`, and its `command`.

            A table without rows has no columns either.

        Example:
            See how much work is left, and why any failed::

                print(db.status()[["queued", "cpu_seconds"]])
                print(db.status("failures"))
        """
        import pandas as pd

        state = control.status(self._existing())
        if (show := text("show", show)) not in state:
            raise MimodbError(f"show must be one of the tables that status shows ({', '.join(state)}), got {show!r}")
        return pd.DataFrame(state[show])

    @spelt_out
    def retry(self, **selection: Unpack[Selection]) -> int:
        """Queue the blocks of work that failed again, so that the next `run` computes them.

        Args:
            **selection: The keywords below select the work. The default is all of it.

        Returns:
            The number of blocks that were queued.

        Example:
            Try everything that failed once more::

                if db.retry():
                    db.run()
        """
        return control.retry(self._existing(), *selection_of(selection))

    @spelt_out
    def cancel(self, *, failed: bool = False, **selection: Unpack[Selection]) -> int:
        """Withdraw requests, and remove from the queue the blocks of work that no other request wants.

        Finished results are kept. A `compare`, `mcs` or `losses` that is cancelled returns its answer so far.

        Args:
            failed: Whether to remove only the blocks that failed.
            **selection: The keywords below select the work. The default is all of it.

        Returns:
            The number of blocks that were removed.

        Example:
            Cancel the remaining work for MMSE::

                db.cancel(demod="mmse")
        """
        from mimodb.worker.summaries import refresh

        cancelled = control.cancel(self._existing(), *selection_of(selection), flag("failed", failed))
        if cancelled.shared:
            verb, pronoun = ("stays", "it") if cancelled.shared == 1 else ("stay", "them")
            warn(
                f"{counted(cancelled.shared, 'block')} {verb} in the queue, because other requests want {pronoun}; "
                "cancel those requests too to remove this work"
            )
        refresh(self._store, only_due=True)
        return cancelled.removed
