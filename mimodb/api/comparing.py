"""The method that takes a rate and a precision, and computes whatever the answer needs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from datetime import timedelta
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import DatabaseBase, load_plugins
from mimodb.arguments import integer, number, optional, seconds
from mimodb.errors import MimodbError, unknown
from mimodb.settings import Files, Number, Numbers, Rivals, spelt_out
from mimodb.sweeps import swept
from mimodb.worker.options import Progress, RunOptions

if TYPE_CHECKING:
    import pandas as pd

MIN_PRECISION, MAX_PRECISION = 0.005, 3.0


class Comparing(DatabaseBase):
    @spelt_out
    def compare(
        self,
        rate: Numbers = None,
        *,
        precision: Number = 0.05,
        epsilon: Number | None = None,
        time_limit: Number | timedelta | None = None,
        workers: Number | None = None,
        dask: object = None,
        plugin: Files = None,
        progress: Progress | None = None,
        interim: Callable[[pd.DataFrame], None] | None = None,
        **rivals: Unpack[Rivals],
    ) -> pd.DataFrame:
        """`rank`'s rows for these demodulators and links, after computing what a 95% interval of ±`precision` dB takes.

        After `time_limit`, in seconds or as "10m", it gives the answer so far. `interim` gets the rows between rounds.
        """
        from mimodb.analysis.comparison import PRIORITY, Comparison, Question
        from mimodb.planning.request import Request, normalised_keys
        from mimodb.worker.run import executor_for

        rates, precision = list(dict.fromkeys(swept(number, "rate", rate))), number("precision", precision)
        epsilon, limit = optional(number, "epsilon", epsilon), optional(seconds, "time_limit", time_limit)
        if not rates:
            raise MimodbError("compare needs a target in bits per channel use, such as --rate 4")
        if not MIN_PRECISION <= precision <= MAX_PRECISION:
            raise MimodbError(f"--precision must be from {MIN_PRECISION} to {MAX_PRECISION:g} dB, got {precision:g}")
        if limit is not None and not limit > 0:
            raise MimodbError(f"--time-limit must be above 0 seconds, got {limit:g}")
        if not (interim is None or callable(interim)):
            raise MimodbError(f"interim must be a function of the rows so far, got {interim!r}")
        given = normalised_keys(rivals)
        for key in given.keys() - Rivals.__annotations__.keys():
            raise unknown("key", key, Rivals.__annotations__)
        seeds = [integer("seed", given["seed"])] if "seed" in given else []
        outage = {} if epsilon is None else {"kind": "outage", "epsilon": epsilon, "refine": True}
        question = Question(Request.of(given | outage | {"priority": PRIORITY}), rates, precision, epsilon, seeds)
        options = RunOptions(optional(integer, "workers", workers), dask=dask, progress=progress)
        load_plugins(plugin)
        with closing(executor_for(options)) as executor:
            return Comparison(self._store, self._library(), executor, options, question).answer(limit, interim)
