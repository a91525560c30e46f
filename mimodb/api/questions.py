"""The methods that answer from stored results, without simulating."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import DatabaseBase, is_iterative, warn
from mimodb.chain.link import defaults_of, with_later_columns_last
from mimodb.chain.stage import Role
from mimodb.options.arguments import integer, number, optional, text
from mimodb.options.flags import Number, Numbers, spelt_out
from mimodb.options.sweeps import parse_snrs, swept
from mimodb.planning.settings import ChoiceFilters, Filters
from mimodb.store.sql import query

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.analysis.rankings.recommend import Limits
    from mimodb.analysis.results.curves import Series
    from mimodb.analysis.results.dataset import Dataset


class Questions(DatabaseBase):
    """The methods of `Database` that answer from stored results."""

    def sql(self, statement: str) -> pd.DataFrame:
        """Run one read-only SQL statement.

        Args:
            statement: The statement. The views of results are `capacity_results`, `outage_results`, `epsilon_results`,
                `ber_results`, `exit_results`, `uncoded_results` and `provenance`.

        Returns:
            A table with the statement's columns and rows.

        Example:
            Read the capacities of MMSE::

                db.sql("SELECT tx, rx, snr_db, capacity FROM capacity_results WHERE demodulator = 'mmse'")
        """
        import pandas as pd

        columns, rows = query(self._existing(), text("statement", statement))
        return pd.DataFrame(rows, columns=columns)

    @spelt_out
    def rank(
        self,
        rate: Numbers = None,
        *,
        epsilon: Number | None = None,
        iterative: bool = False,
        **filters: Unpack[Filters],
    ) -> pd.DataFrame:
        """Rank the demodulators of each link by the SNR that they need for a rate, from stored results.

        If a curve's stored SNRs do not enclose the rate, its SNR is NaN, and a warning gives the command that computes
        the missing points.

        Args:
            rate: One or more target rates in bits per channel use. The default is 1/4, 1/2 and 3/4 of each link's
                uncoded rate, tx · bits per symbol.
            epsilon: An outage probability, such as 0.01, which selects quasi-static fading. The default is ergodic
                (fast) fading.
            iterative: Whether the demodulators get feedback from a decoder. It excludes `epsilon`.
            **filters: The keywords below select the stored results. The default is all of them. Each but `study` and
                `request` takes one value or several.

        Returns:
            A table with a row for each link, rate and demodulator. It has `rate`, `rank`, `demodulator`, the required
            `snr_db` with its standard error `stderr_db`, the gap to the best row `gap_db` with `gap_stderr_db`, `tied`,
            `note` and the link's columns (`tx`, `rx`, `modulation` and so on). Rows within two standard errors are
            `tied` and share a rank. Bounds have no rank.

            `epsilon` adds the columns `epsilon`, `diversity` (the slope of log outage against log SNR) and
            `diversity_stderr`. `iterative` adds `gain_db`, the SNR that the feedback saves, and `gain_stderr_db`.

        Example:
            Rank the demodulators of the 2x3 links at 2 and 3 bits per channel use::

                table = db.rank([2, 3], tx=2, rx=3)
                print(table[["modulation", "rate", "rank", "demodulator", "snr_db"]])
        """
        from mimodb.analysis.rankings import iterating, overhead, ranking

        dataset = self._dataset(filters)
        rates = swept(number, "rate", rate)
        epsilon = optional(number, "epsilon", epsilon)
        if is_iterative(iterative, epsilon):
            series = dataset.iterative_series()
            _warn_of_remarks(dataset, dataset.erasure_exit)
            table = ranking.rank(series, rates)
            without_feedback = iterating.without_feedback(series, dataset.ergodic)
            self._warn_of_missing_snrs(series + without_feedback, rates)
            return with_later_columns_last(iterating.with_gains(table, series, without_feedback))
        series = _series(dataset, epsilon)
        table = ranking.rank(series, rates)
        overhead.note_uncounted_overhead(curve.spec.link.dmrs for curve in series)
        self._warn_of_missing_snrs(series, rates)
        return with_later_columns_last(table if epsilon is None else ranking.with_diversity(table, dataset, epsilon))

    @spelt_out
    def recommend(
        self,
        rate: Number | None = None,
        rx: Number | None = None,
        *,
        max_tx: Number | None = None,
        max_code_rate: Number = 1.0,
        epsilon: Number | None = None,
        **filters: Unpack[ChoiceFilters],
    ) -> pd.DataFrame:
        """Choose the transmit antennas, constellation and demodulator that reach a rate at the lowest SNR.

        Args:
            rate: The target rate in bits per channel use. Without it, the result is the table of `switching`.
            rx: The number of receive antennas. It may be None if the selected results have only one.
            max_tx: The largest number of transmit antennas to consider. The default is no limit.
            max_code_rate: The highest code rate to consider, above 0 and at most 1.
            epsilon: An outage probability, such as 0.01, which selects quasi-static fading. The default is ergodic
                (fast) fading.
            **filters: The keywords below select the stored results. They must leave one channel, one number of pilots
                and one kind of interference. The defaults are Rayleigh fading, no pilots and no interference. If some
                links have DMRS, only those compete. If their numbers of DMRS symbols differ, all rates count bits per
                resource element of the whole slot, and `attrs["net_of_dmrs"]` of the result is true.

        Returns:
            A table whose `choice` is "best" in the first row, and "cheaper" in the rows that follow, each of which
            needs at least 15% less CPU time than the one before. If a curve already exceeds the rate at its lowest
            stored SNR and may be the best, it comes first as a "contender", and no row is "best".

            The other columns are `rate`, the link's columns (`tx`, `rx`, `modulation` and so on), `demodulator`,
            `code_rate`, the required `snr_db` with its standard error `stderr_db`, the loss against the best row
            `loss_db` with `loss_stderr_db`, `tied`, the demodulator's time `ns_per_vector`, the `cpu` that it was timed
            on, and `note`.

        Example:
            Choose a configuration for 3 bits per channel use and three receive antennas::

                table = db.recommend(3, rx=3, max_code_rate=0.9)
                print(table[["choice", "tx", "modulation", "demodulator", "snr_db", "loss_db"]])
        """
        from mimodb.analysis.rankings.overhead import is_net
        from mimodb.analysis.rankings.recommend import HIGH_CODE_RATE, recommend

        if rate is None:
            return self.switching(rx, max_tx=max_tx, max_code_rate=max_code_rate, epsilon=epsilon, **filters)
        rate = number("rate", rate)
        limits = _limits(max_tx, max_code_rate)
        dataset, series = self._comparable_series(rx, epsilon, filters)
        table = recommend(dataset, series, rate, limits)
        table.attrs["net_of_dmrs"] = is_net(series)
        first = table.iloc[0]
        if first.choice != "best":
            warn(
                f"there is no best yet: the curves marked as contenders may need the lowest SNR for {rate:g} bpcu, "
                "but their stored SNRs do not enclose that rate"
            )
        elif first.code_rate > HIGH_CODE_RATE:
            warn(
                f"the best choice needs a code rate of {first.code_rate:.3g}, but practical codes reach only "
                f"{HIGH_CODE_RATE}; use --max-code-rate to leave out such choices"
            )
        lowest_snr_db = min(
            [*table.snr_db.dropna(), *(curve.snrs[0] for curve in series if curve.starts_above(rate))], default=inf
        )
        could_win = [
            curve
            for curve in limits.candidates(series, rate)
            if curve.starts_above(rate) or curve.snrs[-1] < lowest_snr_db
        ]
        self._warn_of_missing_snrs(could_win, [rate])
        return table

    @spelt_out
    def switching(
        self,
        rx: Number | None,
        *,
        max_tx: Number | None = None,
        max_code_rate: Number = 1.0,
        epsilon: Number | None = None,
        **filters: Unpack[ChoiceFilters],
    ) -> pd.DataFrame:
        """Return the best transmit antennas, constellation and demodulator for each range of rates.

        Args:
            rx: The number of receive antennas. It may be None if the selected results have only one.
            max_tx: The largest number of transmit antennas to consider. The default is no limit.
            max_code_rate: The highest code rate to consider, above 0 and at most 1.
            epsilon: An outage probability, such as 0.01, which selects quasi-static fading. The default is ergodic
                (fast) fading.
            **filters: The keywords below select the stored results. They must leave one channel, one number of pilots
                and one kind of interference. The defaults are Rayleigh fading, no pilots and no interference. If some
                links have DMRS, only those compete. If their numbers of DMRS symbols differ, all rates count bits per
                resource element of the whole slot, and `attrs["net_of_dmrs"]` of the result is true.

        Returns:
            A table for adaptive modulation, with a row for each range. It has `from_rate` and `to_rate` in bits per
            channel use, the SNRs that they need `from_snr_db` and `to_snr_db`, the link's columns (`tx`, `rx`,
            `modulation` and so on), `demodulator` and `note`. Rates that a curve already exceeds at its lowest stored
            SNR may be left out, because the best is unknown there.

        Example:
            Find where to switch with three receive antennas::

                print(db.switching(3)[["from_snr_db", "to_snr_db", "tx", "modulation", "demodulator"]])
        """
        from mimodb.analysis.rankings.overhead import is_net
        from mimodb.analysis.rankings.recommend import switching_table

        series = self._comparable_series(rx, epsilon, filters)[1]
        limits = _limits(max_tx, max_code_rate)
        table = switching_table(series, limits)
        table.attrs["net_of_dmrs"] = is_net(series)
        unbracketed = [curve for curve in limits.candidates(series) if curve.starts_above(curve.max_rate / 2)]
        has_gaps = (table.from_rate.to_numpy()[1:] > table.to_rate.to_numpy()[:-1]).any()
        if unbracketed or has_gaps or table.empty:
            warn(
                "no best is named for the rates that the stored SNRs of a possibly better curve do not enclose; for "
                "such a "
                "rate R, `mimodb rank --rate R` prints the command that simulates the missing SNRs"
            )
        return table

    def claims(self) -> pd.DataFrame:
        """Compare the numbers in the paper by Fertl, Jaldén and Matz with the stored results.

        The study "paper" computes the results that this needs.

        Returns:
            A table with a row for each number. It has the paper's `section`, the `claim`, the value in the `paper` as
            text, the `measured` value with its standard error `uncertainty`, the `tolerance`, the `unit` of those four,
            and `status`, which is "reproduced", "differs" or "no data".

        Example:
            Count the claims that are reproduced::

                print(db.claims().status.value_counts())
        """
        from mimodb.analysis.rankings.claims import claims

        dataset = self._dataset()
        table = claims(dataset)
        _warn_of_remarks(dataset, dataset.outage)
        return table

    @spelt_out
    def requirements(self, **filters: Unpack[Filters]) -> pd.DataFrame:
        """Hold the stored receivers against the PUSCH requirements of 3GPP TS 38.104 that the study "pusch" simulates.

        Args:
            **filters: The keywords below select the stored results. The default is all of them. Each but `study` and
                `request` takes one value or several.

        Returns:
            A table with a row for each requirement and each receiver that has results under its conditions. It has the
            fixed reference channel `frc`, the `conditions`, the link's columns (`tx`, `rx`, `modulation` and so on),
            `mcs`, `demodulator` and the requirement `required_db`. `snr_db` is the receiver's SNR for 70% of the peak
            throughput, with its standard error `stderr_db`, and `margin_db` is the requirement minus that SNR. The
            `status` is "passes", "fails" or "undecided". `note`, `decoder`, `iterations` and `correction` follow.

        Example:
            List the margins of all stored receivers::

                print(db.requirements()[["conditions", "demodulator", "margin_db", "status"]])
        """
        from mimodb.analysis.nr.requirements import requirements

        return requirements(self._dataset(filters))

    @spelt_out
    def quantise(self, bits: Numbers = None, *, snr: Numbers = None, **filters: Unpack[Filters]) -> pd.DataFrame:
        """Return the capacity that is left after the LLRs are quantised, from stored histograms.

        The quantiser is uniform and saturating, and has the step that keeps the most capacity.

        Args:
            bits: One or more word lengths of an LLR, from 2 to 8 bits. The default is all of them.
            snr: One or more stored SNRs in dB. The default is all of them.
            **filters: The keywords below select the stored results. The default is all of them. Each but `study` and
                `request` takes one value or several.

        Returns:
            A table with a row for each point and word length. It has the link's columns (`tx`, `rx`, `modulation` and
            so on), `demodulator`, `snr_db`, `bits`, the `step` in units of the LLRs, and the remaining `capacity` and
            its `loss` in bits per channel use.

        Example:
            See what words of 3 and 4 bits cost MMSE at 8 dB::

                db.quantise([3, 4], snr=8, tx=2, rx=3, demod="mmse")
        """
        from mimodb.analysis.results.llrs import quantised

        return quantised(self._dataset(filters), snrs_of(snr), swept(integer, "bits", bits))

    def _comparable_series(
        self, rx: object, epsilon: object, filters: Mapping[str, object]
    ) -> tuple[Dataset, list[Series]]:
        """Return the selected results and the curves that compete, which must share their environment.

        Unless the filters say otherwise, those are the curves for Rayleigh fading without pilots or interference. A
        filter on DMRS lifts the default channel, which cannot carry them.
        """
        from mimodb.analysis.rankings.environment import competing_curves

        given = {key: value for key, value in filters.items() if value is not None}
        defaults = defaults_of(Role.ENVIRONMENT) | {"rx": rx, "inr": None, "interferers": None}
        if "estimator" in given or any(swept(integer, "dmrs", given.get("dmrs"))):
            del defaults["channel"]
        dataset = self._dataset(defaults | given)
        return dataset, competing_curves(_series(dataset, optional(number, "epsilon", epsilon)), given)

    def _warn_of_missing_snrs(self, series: list[Series], rates: list[float]) -> None:
        """Warn if the stored SNRs of some curves do not enclose a rate, and give the commands that extend them."""
        from mimodb.report.content.commands import commands_for_missing_snrs

        if commands := commands_for_missing_snrs(series, rates, self._program):
            more = f"\n  and {len(commands) - 20} more" if len(commands) > 20 else ""
            warn(
                "the stored SNRs of some curves do not enclose the rate. To extend them:\n  "
                + "\n  ".join(commands[:20])
                + more
            )


def _limits(max_tx: object, max_code_rate: object) -> Limits:
    """Return the limits on the configurations that may be recommended."""
    from mimodb.analysis.rankings.recommend import Limits

    return Limits(optional(number, "max_tx", max_tx), number("max_code_rate", max_code_rate))


def _series(dataset: Dataset, epsilon: float | None) -> list[Series]:
    """Return the curves of ergodic capacity, or of ε-capacity if `epsilon` is given, and warn of their caveats."""
    series = dataset.series(epsilon)
    _warn_of_remarks(dataset, dataset.capacity if epsilon is None else dataset.outage)
    return series


def _warn_of_remarks(dataset: Dataset, table: pd.DataFrame) -> None:
    """Issue a warning for each caveat about the results in `table`."""
    from mimodb.analysis.results.remarks import remarks

    for remark in remarks(dataset, table):
        warn(remark)


def snrs_of(snr: object) -> list[float]:
    """Return the SNRs in dB that an `snr` argument stands for, or an empty list for None."""
    return [] if snr is None else parse_snrs(snr)
