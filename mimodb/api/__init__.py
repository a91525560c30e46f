"""The Python interface to a database: what the commands do, with DataFrames as results.

Methods import what they need when they are called, so that `status` never waits for pandas, nor `rank` for Numba.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from mimodb.api.comparing import Comparing
from mimodb.api.exports import DEFAULT_REPORT, Exports
from mimodb.api.housekeeping import Housekeeping
from mimodb.api.plotting import Plotting
from mimodb.api.queueing import Queueing
from mimodb.files.output import check_output
from mimodb.options.arguments import integer, optional, path
from mimodb.options.flags import File, Files, Number
from mimodb.worker.options import Progress, RunOptions

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.store.enqueue import Enqueued
    from mimodb.worker.loop import Ran


@dataclass(frozen=True)
class Studied:
    enqueued: Enqueued
    ran: Ran
    ranking: pd.DataFrame | None  # None if the study has no capacity curves
    report: Path


class Database(Comparing, Queueing, Exports, Plotting, Housekeeping):
    """A SQLite file or a PostgreSQL database of results. Nothing is created until something is written."""

    def study(
        self,
        study: File,
        output: File = DEFAULT_REPORT,
        *,
        workers: Number | None = None,
        plugin: Files = None,
        progress: Progress | None = None,
    ) -> Studied:
        """Enqueue, run and rank "quick", "paper", "nr" or a study file, and report on the whole database."""
        from mimodb.analysis.results.dataset import NoResults

        output = path("output", output)
        # A mistake in these shows before anything is queued.
        RunOptions(optional(integer, "workers", workers), progress=progress)
        check_output(output)
        enqueued, ranking = self.enqueue(study, plugin=plugin), None
        ran = self._reconnecting(lambda: self.run(workers, progress=progress))
        with suppress(NoResults):
            ranking = self._reconnecting(lambda: self.rank(study=enqueued.study))
        return Studied(enqueued, ran, ranking, self._reconnecting(lambda: self.report(output)))


def open(target: File | None = None) -> Database:
    """Open a path or a postgresql:// URL; by default $MIMODB_DB, or else ./mimodb.sqlite."""
    return Database(target)
