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
from mimodb.options.command_line import command_line, repeatable
from mimodb.options.flags import Files, Number, Numbers, flag_of, spelt_out
from mimodb.options.limits import (
    DEFAULT_BLER,
    MAX_BLER,
    MAX_PRECISION,
    MAX_THROUGHPUT,
    MIN_BLER,
    MIN_PRECISION,
    MIN_THROUGHPUT,
)
from mimodb.options.sweeps import swept
from mimodb.planning.settings import ComparisonSettings, LossSettings, McsSettings
from mimodb.worker.options import Progress, RunOptions

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.analysis.nr.case import Target
    from mimodb.planning.request import Request
    from mimodb.search.rounds import Rounds


class Comparing(DatabaseBase):
    """The methods of `Database` that simulate in rounds until their answer is precise enough."""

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
        **settings: Unpack[ComparisonSettings],
    ) -> pd.DataFrame:
        """Find the SNR that each demodulator needs for a rate, and rank the demodulators by it.

        It chooses the SNRs and sample sizes itself, and simulates only what the database lacks. A receiver from
        `import_llrs` takes part with its stored results. The question is stored, and the report opens on its answer.

        Args:
            rate: One or more target rates in bits per channel use, below tx · bits per symbol. At least one is
                required.
            precision: Half the width of each SNR's 95% confidence interval, in dB, from 0.005 to 3. Halving it takes
                four times the samples.
            epsilon: An outage probability, such as 0.01, which selects quasi-static fading. The default is ergodic
                (fast) fading.
            iterative: Whether the demodulators get feedback from a decoder. It excludes `epsilon`.
            time_limit: The time after which the answer so far is returned: seconds, a `timedelta`, or text such as
                "10m". The default is no limit.
            workers: The number of local worker processes. The default is one for each available core.
            dask: The address of a Dask scheduler to compute on, instead of local processes. It excludes `workers`.
            plugin: One or more Python files that define your own demodulators with `mimodb.demodulator`.
            progress: A function that is called regularly as `progress(done, left)`, with the work in estimated CPU
                seconds. Without one, a notebook shows a progress bar.
            interim: A function that is called with the table so far between rounds of simulation.
            **settings: The keywords below say what to compare. `demod` is required, and a list of values is a sweep.
                The link defaults to 4x4 Gray 4-QAM on Rayleigh fading with perfect CSI.

        Returns:
            A table with a row for each link, rate and demodulator. It has `rate`, `rank`, `demodulator`, the required
            `snr_db` with its standard error `stderr_db`, the gap to the best row `gap_db` with `gap_stderr_db`, `tied`,
            `note` and the link's columns (`tx`, `rx`, `modulation` and so on). `epsilon` and `iterative` add the
            columns that they add in `rank`. A `note` says why an SNR is missing or less precise than requested.
            `attrs["unfinished"]` is true if some work failed, was cancelled or needs another worker.

        Example:
            Compare ZF and MMSE on a 2x2 link at 2 bits per channel use::

                table = db.compare(2, tx=2, rx=2, demod=["zf", "mmse"], precision=0.2)
                print(table[["demodulator", "snr_db", "stderr_db", "gap_db"]])
        """
        from mimodb.analysis.rankings.overhead import note_uncounted_overhead
        from mimodb.search.comparison import Comparison

        rates = list(dict.fromkeys(swept(number, "rate", rate)))
        precision_db = _precision(precision)
        epsilon = optional(number, "epsilon", epsilon)
        iterative = is_iterative(iterative, epsilon)
        if not rates:
            raise MimodbError("compare needs a target rate in bits per channel use, such as --rate 4")
        if not (interim is None or callable(interim)):
            raise MimodbError(f"interim must be a function that takes the table of results so far, got {interim!r}")
        settings = repeatable(settings)
        name, request = _request(settings, ComparisonSettings.__annotations__, _rate_settings(epsilon))
        target = {"rate": rates, "epsilon": epsilon, "iterative": iterative, "precision": precision_db}
        command = command_line(["compare"], {**settings, **target})
        note_uncounted_overhead(request.dmrs)
        with self._rounds(request, time_limit, workers, dask, plugin, progress) as rounds:
            return rounds.answer(
                name, command, lambda: Comparison(rounds, request, precision_db, epsilon, iterative, rates, interim)
            )

    @spelt_out
    def mcs(
        self,
        mcs: Numbers = None,
        *,
        bler: Number | None = None,
        throughput: Number | None = None,
        verify: bool = False,
        precision: Number | None = None,
        time_limit: Number | timedelta | None = None,
        workers: Number | None = None,
        dask: object = None,
        plugin: Files = None,
        progress: Progress | None = None,
        **settings: Unpack[McsSettings],
    ) -> pd.DataFrame:
        """Find the SNR that each demodulator needs for each modulation and coding scheme (MCS) of 5G NR.

        The SNR is predicted from capacity, and checked by decoding a few frames. It is simulated instead if the
        prediction cannot be trusted, and always with `harq` or `no_correction`. Only what the database lacks is
        computed.

        Args:
            mcs: One or more MCS indices. The default is the whole MCS table.
            bler: The target share of lost transport blocks (the block error rate), from 0.0001 to 0.5. With `harq`, a
                block is lost if its last transmission fails. The default is 0.1.
            throughput: A target for the share of the peak throughput, from 0.1 to 0.9999, in place of `bler`.
            verify: Whether to simulate every SNR, instead of relying on predictions.
            precision: Half the width of the 95% confidence interval of the sampling error, in dB, from 0.005 to 3. The
                default is 0.1, or 0.2 under block fading, and twice that where a simulation replaces a prediction.
            time_limit: The time after which the answer so far is returned: seconds, a `timedelta`, or text such as
                "10m". The default is no limit.
            workers: The number of local worker processes. The default is one for each available core.
            dask: The address of a Dask scheduler to compute on, instead of local processes. It excludes `workers`.
            plugin: One or more Python files that define your own demodulators with `mimodb.demodulator`.
            progress: A function that is called regularly as `progress(done, left)`, with the work in estimated CPU
                seconds. Without one, a notebook shows a progress bar.
            **settings: The keywords below say what to compare. `demod` is required, and a list of values is a sweep.
                The number of layers is `layers` or else `tx`, and the MCS sets the modulation.

        Returns:
            A table with a row for each link, MCS and demodulator. It has the link's columns (`tx`, `rx`, `modulation`
            and so on), `demodulator`, `mcs`, `code_rate`, `rate` in bits per channel use, the required `snr_db` with
            its standard error `stderr_db`, `method` ("predicted" or "simulated"), `predicted_db` and `note`. The
            conditions follow: `bler`, `fading`, `mcs_table`, `prbs`, `transport_block_size` in bits, `decoder` and
            `iterations`. `gap_db` and `gap_stderr_db` are the gap to the best receiver at that MCS, and its standard
            error. Then come `harq`, the target `throughput` and `correction`. `attrs["unfinished"]` is true if some
            work failed, was cancelled or needs another worker.

        Example:
            Find the SNR for MCS 3 with one layer, two receive antennas and two resource blocks::

                table = db.mcs(3, tx=1, rx=2, prbs=2, demod="mmse", precision=0.3)
                print(table[["mcs", "snr_db", "stderr_db", "method"]])
        """
        from mimodb.coding.nr.mcs import schemes
        from mimodb.search.mcs.question import McsQuestion
        from mimodb.search.mcs.search import McsSearch

        goal = _target(bler, throughput)
        verify = flag("verify", verify)
        precision_db = None if precision is None else _precision(precision)
        if mcs is None:
            tables = swept(integer, "mcs_table", settings.get("mcs_table")) or [1]
            mcs = range(min(len(schemes(table)) for table in tables))
        settings = repeatable(settings)
        name, request = _request(settings, McsSettings.__annotations__, {"kind": "ber", "mcs": mcs})
        target = {"throughput": goal.columns(1)["throughput"]} if goal.counts_transmissions else {"bler": goal.bler}
        arguments = {"mcs": request.mcs, **target, "verify": verify, "precision": precision_db}
        command = command_line(["mcs"], {**settings, **arguments})
        with self._rounds(request, time_limit, workers, dask, plugin, progress) as rounds:
            return rounds.answer(
                name, command, lambda: McsSearch(McsQuestion(rounds, request, goal, precision_db), verify)
            )

    @spelt_out
    def losses(
        self,
        rate: Numbers = None,
        *,
        mcs: Numbers = None,
        epsilon: Number | None = None,
        bler: Number | None = None,
        precision: Number | None = None,
        time_limit: Number | timedelta | None = None,
        workers: Number | None = None,
        dask: object = None,
        plugin: Files = None,
        progress: Progress | None = None,
        **settings: Unpack[LossSettings],
    ) -> pd.DataFrame:
        """Split the SNR that a receiver needs into the losses of its stages, starting from Gaussian capacity.

        The steps are "Gaussian capacity", "constellation", "bit interleaving", "demodulator", "interference handling",
        "channel estimation", "word length" and, for an MCS, "code". A stage that is ideal on the link has no step. The
        losses depend on this order, since each is measured with the steps before it already taken. Only what the
        database lacks is computed.

        Args:
            rate: One or more target rates in bits per channel use. Either `rate` or `mcs` is required.
            mcs: One or more MCS indices, which set the rate and add the real code as the last step.
            epsilon: An outage probability for `rate`, such as 0.01, which selects quasi-static fading. The default is
                ergodic (fast) fading.
            bler: The target block error rate for `mcs`, from 0.0001 to 0.5 (default 0.1). Under block fading, it is
                also the outage probability of the steps before the code.
            precision: Half the width of each SNR's 95% confidence interval, in dB, from 0.005 to 3. The default is
                0.05, or 0.2 with an outage probability. The errors of the losses are usually smaller.
            time_limit: The time after which the answer so far is returned: seconds, a `timedelta`, or text such as
                "10m". The default is no limit.
            workers: The number of local worker processes. The default is one for each available core.
            dask: The address of a Dask scheduler to compute on, instead of local processes. It excludes `workers`.
            plugin: One or more Python files that define your own demodulators with `mimodb.demodulator`.
            progress: A function that is called regularly as `progress(done, left)`, with the work in estimated CPU
                seconds. Without one, a notebook shows a progress bar.
            **settings: The keywords below describe the receivers and their links. `demod` is required, and a list of
                values is a sweep.

        Returns:
            A table with a row for each receiver, target and step. It has the link's columns (`tx`, `rx`, `modulation`
            and so on), `demodulator`, `rate`, `epsilon`, `mcs` and the `stage`. `snr_db` is the SNR that is needed
            after the step, and `loss_db` what the step adds to it. Their standard errors are `stderr_db` and
            `loss_stderr_db`. A `note` says if a loss includes steps that could not be computed. For an MCS, `bler`,
            `mcs_table`, `prbs`, `decoder` and `iterations` follow. `attrs["unfinished"]` is true if some work failed,
            was cancelled or needs another worker.

        Example:
            See where MMSE with 3-bit LLRs loses its dB on a 2x2 link at 2 bits per channel use::

                table = db.losses(2, tx=2, rx=2, demod="mmse", llr_bits=3, precision=0.2)
                print(table[["stage", "snr_db", "loss_db", "loss_stderr_db"]])
        """
        from mimodb.search.losses import LossSearch

        rates = list(dict.fromkeys(swept(number, "rate", rate)))
        indices = swept(integer, "mcs", mcs)
        precision_db = None if precision is None else _precision(precision)
        epsilon = optional(number, "epsilon", epsilon)
        settings = repeatable(settings)
        if bool(rates) == bool(indices):
            raise MimodbError("losses needs one target: either a rate, such as --rate 4, or an MCS, such as --mcs 14")
        if indices and epsilon is not None:
            raise MimodbError(
                "--epsilon is for --rate; an MCS under block fading has its --bler as the outage probability"
            )
        if rates:
            coding = {"bler": bler} | {
                key: settings.get(key) for key in ("mcs_table", "fading", "decoder", "iterations")
            }
            for key in (key for key, value in coding.items() if value is not None):
                raise MimodbError(f"{flag_of(key)} needs --mcs; with --rate, --epsilon selects quasi-static fading")
        probability = _target(bler, None).bler if indices else epsilon
        overrides = {"kind": "ber", "mcs": indices} if indices else _rate_settings(epsilon)
        name, request = _request(settings, LossSettings.__annotations__, overrides)
        target = {"mcs": indices, "bler": probability} if indices else {"rate": rates, "epsilon": epsilon}
        command = command_line(["losses"], {**settings, **target, "precision": precision_db})
        with self._rounds(request, time_limit, workers, dask, plugin, progress) as rounds:
            return rounds.answer(name, command, lambda: LossSearch(rounds, request, rates, probability, precision_db))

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
        """Check the arguments, start the workers, and yield the object that computes rounds of points on them."""
        from mimodb.search.rounds import Rounds
        from mimodb.worker.run import executor_for

        limit = optional(seconds, "time_limit", time_limit)
        if limit is not None and not limit > 0:
            raise MimodbError(f"--time-limit must be above 0 seconds, got {limit:g}")
        options = RunOptions(optional(integer, "workers", workers), dask=dask, progress=progress)
        load_plugins(plugin)
        with closing(executor_for(options)) as executor, notebook.progress_or_bar(progress) as on_progress:
            options = replace(options, progress=on_progress)
            yield Rounds(self._store, self._library(), executor, options, limit, request.given_seeds)


def _precision(value: object) -> float:
    """Return the checked `precision` argument in dB."""
    if not MIN_PRECISION <= (precision := number("precision", value)) <= MAX_PRECISION:
        raise MimodbError(f"--precision must be from {MIN_PRECISION} to {MAX_PRECISION:g} dB, got {precision:g}")
    return precision


def _target(bler: object, throughput: object) -> Target:
    """Return the checked target of a real code, which is BLER 0.1 if neither argument is given."""
    from mimodb.analysis.nr.case import Target

    if throughput is None:
        if not MIN_BLER <= (value := DEFAULT_BLER if bler is None else number("bler", bler)) <= MAX_BLER:
            raise MimodbError(f"--bler must be from {MIN_BLER} to {MAX_BLER}, got {value:g}")
        return Target(value)
    if bler is not None:
        raise MimodbError("--bler and --throughput are two kinds of target, so give only one of them")
    if not MIN_THROUGHPUT <= (value := number("throughput", throughput)) <= MAX_THROUGHPUT:
        raise MimodbError(
            f"--throughput is a share of the peak, from {MIN_THROUGHPUT} to {MAX_THROUGHPUT}, got {value:g}"
        )
    return Target.of_throughput(value)


def _rate_settings(epsilon: float | None) -> dict[str, object]:
    """Return the settings that select the ε-capacity for an outage probability, or the ergodic capacity for None."""
    return {} if epsilon is None else {"kind": "outage", "epsilon": epsilon}


def _request(
    settings: Mapping[str, object], keys: Collection[str], overrides: Mapping[str, object]
) -> tuple[str | None, Request]:
    """Return the name and the checked request for the user's `settings`, which may have only these `keys`.

    The `overrides` are added to the settings.
    """
    from mimodb.experiments.registry import checked_request
    from mimodb.files.text import checked_name
    from mimodb.planning.request import normalised_keys

    given = normalised_keys(settings)
    for key in given.keys() - keys:
        raise unknown("key", key, keys)
    optional(integer, "seed", given.get("seed"))
    name = given.pop("name", None)
    return None if name is None else checked_name(name), checked_request({**given, **overrides})
