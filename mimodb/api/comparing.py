"""The methods that take a target and a precision, and compute whatever the answer needs."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Unpack

from mimodb.api import notebook
from mimodb.api.base import DatabaseBase, is_iterative, load_plugins
from mimodb.errors import MimodbError, unknown
from mimodb.options.arguments import flag, integer, number, optional, seconds
from mimodb.options.flags import Files, Number, Numbers, spelt_out
from mimodb.options.sweeps import swept
from mimodb.planning.settings import McsSettings, Rivals
from mimodb.worker.options import Progress, RunOptions

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.planning.request import Request
    from mimodb.search.rounds import Rounds

MIN_PRECISION, MAX_PRECISION = 0.005, 3.0
MIN_BLER, MAX_BLER = 1e-4, 0.5


class Comparing(DatabaseBase):
    @spelt_out
    def compare(
        self,
        rate: Numbers = None,
        *,
        precision: Number = 0.05,
        epsilon: Number | None = None,
        iterative: bool = False,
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
        from mimodb.search.comparison import Comparison

        rates, allowed = list(dict.fromkeys(swept(number, "rate", rate))), _precision(precision)
        epsilon = optional(number, "epsilon", epsilon)
        iterative = is_iterative(iterative, epsilon)
        if not rates:
            raise MimodbError("compare needs a target in bits per channel use, such as --rate 4")
        if not (interim is None or callable(interim)):
            raise MimodbError(f"interim must be a function of the rows so far, got {interim!r}")
        request = _request(
            rivals, Rivals.__annotations__, {} if epsilon is None else {"kind": "outage", "epsilon": epsilon}
        )
        with self._rounds(request, time_limit, workers, dask, plugin, progress) as rounds:
            return rounds.answer(
                lambda: Comparison(rounds, request, allowed, epsilon, iterative).answer(rates, interim)
            )

    @spelt_out
    def mcs(
        self,
        mcs: Numbers = None,
        *,
        bler: Number = 0.1,
        verify: bool = False,
        precision: Number | None = None,
        time_limit: Number | timedelta | None = None,
        workers: Number | None = None,
        dask: object = None,
        plugin: Files = None,
        progress: Progress | None = None,
        **settings: Unpack[McsSettings],
    ) -> pd.DataFrame:
        """The SNR at which each demodulator loses the share `bler` of 5G NR's transport blocks, for each MCS or all.

        It is predicted from capacity. It is simulated with `verify`, and where a few decoded frames contradict the
        prediction. What that takes is computed, as in `compare`.
        """
        from mimodb.coding.nr.mcs import schemes
        from mimodb.search.mcs_search import McsSearch

        bler, verify = number("bler", bler), flag("verify", verify)
        allowed = None if precision is None else _precision(precision)
        if not MIN_BLER <= bler <= MAX_BLER:
            raise MimodbError(f"--bler must be from {MIN_BLER} to {MAX_BLER}, got {bler:g}")
        if mcs is None:
            tables = swept(integer, "mcs_table", settings.get("mcs_table")) or [1]
            mcs = range(min(len(schemes(table)) for table in tables))
        request = _request(settings, McsSettings.__annotations__, {"kind": "ber", "mcs": mcs})
        with self._rounds(request, time_limit, workers, dask, plugin, progress) as rounds:
            return rounds.answer(lambda: McsSearch(rounds, request, bler, allowed).answer(verify))

    @contextmanager
    def _rounds(
        self,
        request: Request,
        time_limit: object,
        workers: object,
        dask: object,
        plugin: Files,
        progress: Progress | None,
    ) -> Iterator[Rounds]:
        from mimodb.search.rounds import Rounds
        from mimodb.worker.run import executor_for

        limit, seeds = (
            optional(seconds, "time_limit", time_limit),
            request.seed if "seed" in request.model_fields_set else [],
        )
        if limit is not None and not limit > 0:
            raise MimodbError(f"--time-limit must be above 0 seconds, got {limit:g}")
        options = RunOptions(optional(integer, "workers", workers), dask=dask, progress=progress)
        load_plugins(plugin)
        with closing(executor_for(options)) as executor, notebook.shown(progress) as show:
            yield Rounds(self._store, self._library(), executor, replace(options, progress=show), limit, seeds)


def _precision(value: object) -> float:
    if not MIN_PRECISION <= (precision := number("precision", value)) <= MAX_PRECISION:
        raise MimodbError(f"--precision must be from {MIN_PRECISION} to {MAX_PRECISION:g} dB, got {precision:g}")
    return precision


def _request(settings: Mapping[str, object], keys: Collection[str], own: Mapping[str, object]) -> Request:
    from mimodb.experiments.registry import checked_request
    from mimodb.planning.request import normalised_keys

    given = normalised_keys(settings)
    for key in given.keys() - keys:
        raise unknown("key", key, keys)
    optional(integer, "seed", given.get("seed"))
    return checked_request({**given, **own})
