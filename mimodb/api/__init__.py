"""The Python interface to a database. Its methods do what the commands do, and return tables as DataFrames.

Methods import what they need when they are called, so that `mimodb status` does not wait for pandas, nor `mimodb rank`
for Numba.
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
    """The outcome of `Database.study`.

    Attributes:
        enqueued: What the study added to the queue, as `Database.enqueue` returns it.
        ran: What was computed, as `Database.run` returns it.
        ranking: The study's table from `Database.rank`, or None if the study has no capacity curves.
        report: The path of the HTML report.
        requirements: The study's table from `Database.requirements`, which is empty unless it simulates their
            conditions.
    """

    enqueued: Enqueued
    ran: Ran
    ranking: pd.DataFrame | None
    report: Path
    requirements: pd.DataFrame | None = None


class Database(Comparing, Queueing, Exports, Plotting, Housekeeping):
    """A SQLite file or a PostgreSQL database that holds simulation results and the queue of work.

    `compare`, `mcs` and `losses` compute whatever their answer needs. To choose the SNRs and sample sizes yourself,
    call `enqueue` and `run`, and then read the results with `rank`, `plot` or `report`. Mistakes raise
    `mimodb.MimodbError`, and notes are issued as `mimodb.MimodbWarning`. The methods use these terms:

    - A link is the antennas, the constellation, the channel model and the receiver's channel state information (CSI).
    - A curve is one demodulator on one link, and a point is one SNR of a curve.
    - A block is the unit of work: one reproducible batch of samples of one point.
    - A study is a named set of points to simulate, built in or described by a TOML file.
    - Rates are in bits per channel use (bpcu). R0 = layers · bits per symbol is the uncoded rate.

    Args:
        target: The path of a SQLite file, or a postgresql:// URL. The default is $MIMODB_DB, or else ./mimodb.sqlite.
            Nothing is created until something is written.

    Example:
        `mimodb.open` returns a database, which a `with` statement closes::

            with mimodb.open("results.sqlite") as db:
                print(db.compare(2, tx=2, rx=2, demod=["zf", "mmse"], precision=0.2))
    """

    def study(
        self,
        study: File,
        output: File = DEFAULT_REPORT,
        *,
        workers: Number | None = None,
        plugin: Files = None,
        progress: Progress | None = None,
    ) -> Studied:
        """Enqueue a study, compute everything in the queue, rank the study, and report on the whole database.

        Args:
            study: A built-in study ("quick", "paper", "nr" or "pusch"), or the path of a study file in TOML.
            output: The path of the HTML report.
            workers: The number of local worker processes. The default is one for each available core.
            plugin: One or more Python files that define your own demodulators with `mimodb.demodulator`.
            progress: A function that is called regularly as `progress(done, left)`, with the work in estimated CPU
                seconds. Without one, a notebook shows a progress bar.

        Returns:
            An object with the results of the four steps: `enqueued` from `enqueue`, `ran` from `run`, `ranking` from
            `rank` (None if the study has no capacity curves), and `report`, the path of the report. `requirements`
            holds the study against those of 3GPP TS 38.104 that it simulates.

        Example:
            Run the smallest built-in study::

                outcome = db.study("quick", "quick.html")
                print(outcome.ranking)
        """
        from mimodb.analysis.results.dataset import NoResults

        output = path("output", output)
        # Check the arguments of the later steps before anything is queued.
        RunOptions(optional(integer, "workers", workers), progress=progress)
        check_output(output)
        enqueued = self.enqueue(study, plugin=plugin)
        ran = self._reconnecting(lambda: self.run(workers, progress=progress))
        ranking = None
        with suppress(NoResults):
            ranking = self._reconnecting(lambda: self.rank(study=enqueued.study))
        requirements = self._reconnecting(lambda: self.requirements(study=enqueued.study))
        return Studied(enqueued, ran, ranking, self._reconnecting(lambda: self.report(output)), requirements)


def open(target: File | None = None) -> Database:
    """Open a database of results. Nothing is created until something is written.

    Args:
        target: The path of a SQLite file, or a postgresql:// URL. The default is $MIMODB_DB, or else ./mimodb.sqlite.

    Returns:
        The `Database`. Call its `close` method when you are done, or use it in a `with` statement.

    Example:
        Find the SNRs that ZF and MMSE need for 2 bits per channel use::

            with mimodb.open("results.sqlite") as db:
                print(db.compare(2, tx=2, rx=2, demod=["zf", "mmse"], precision=0.2))
    """
    return Database(target)
