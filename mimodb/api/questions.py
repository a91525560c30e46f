"""The methods that read a database."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import DatabaseBase, is_iterative, warn
from mimodb.chain.link import defaults_of, with_later_columns_last
from mimodb.chain.stage import Role
from mimodb.chain.stages import STAGES
from mimodb.errors import MimodbError
from mimodb.options.arguments import integer, number, optional, text
from mimodb.options.flags import Number, Numbers, flag_of, spelt_out
from mimodb.options.sweeps import parse_snrs, swept
from mimodb.planning.settings import ChoiceFilters, Filters
from mimodb.store.sql import query

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.analysis.rankings.recommend import Limits
    from mimodb.analysis.results.curves import Series
    from mimodb.analysis.results.dataset import Dataset


class Questions(DatabaseBase):
    def sql(self, statement: str) -> pd.DataFrame:
        """The result of one read-only statement."""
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
        """The SNR that each demodulator needs for each rate: ergodic, or at the outage probability `epsilon`.

        With `iterative`, it is what each needs with feedback from a decoder, and `gain_db` is what that saves.
        """
        from mimodb.analysis.rankings import iterating, ranking

        dataset, rates = self._dataset(filters), swept(number, "rate", rate)
        epsilon = optional(number, "epsilon", epsilon)
        if is_iterative(iterative, epsilon):
            series = dataset.iterative_series()
            _remark(dataset, dataset.erasure_exit)
            table, plain = ranking.rank(series, rates), iterating.without_feedback(series, dataset.ergodic)
            self._warn_of_gaps(series + plain, rates)
            return with_later_columns_last(iterating.with_gains(table, series, plain))
        series = _series(dataset, epsilon)
        table = ranking.rank(series, rates)
        self._warn_of_gaps(series, rates)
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
        """The configuration that reaches `rate` at the lowest SNR, then the cheaper ones with what each loses.

        Without a rate, it is the `switching` table.
        """
        from mimodb.analysis.rankings.recommend import HIGH_CODE_RATE, recommend

        if rate is None:
            return self.switching(rx, max_tx=max_tx, max_code_rate=max_code_rate, epsilon=epsilon, **filters)
        rate, limits = number("rate", rate), _limits(max_tx, max_code_rate)
        dataset, series = self._comparable(rx, epsilon, filters)
        table = recommend(dataset, series, rate, limits)
        first = table.iloc[0]
        if first.choice != "best":
            warn(f"there is no best yet: the contenders are past {rate:g} bpcu even at their lowest stored SNRs")
        elif first.code_rate > HIGH_CODE_RATE:
            warn(
                f"the best choice needs a code rate of {first.code_rate:.3g}, above the {HIGH_CODE_RATE} that "
                "practical codes reach; --max-code-rate sets a limit"
            )
        least = first.snr_db if first.choice == "best" else min(e.snrs[0] for e in series if e.is_past(rate))
        could_win = [each for each in limits.candidates(series, rate) if each.is_past(rate) or each.snrs[-1] < least]
        self._warn_of_gaps(could_win, [rate])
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
        """The best configuration for each range of rates."""
        from mimodb.analysis.rankings.recommend import switching_table

        series, limits = self._comparable(rx, epsilon, filters)[1], _limits(max_tx, max_code_rate)
        table = switching_table(series, limits)
        late = [each for each in limits.candidates(series) if each.is_past(each.spec.link.bits_per_vector / 2)]
        if late or table.empty:
            warn(
                "no best is named for rates that a curve is past even at its lowest stored SNR; "
                "`mimodb rank --rate R` says what to enqueue for them"
            )
        return table

    def claims(self) -> pd.DataFrame:
        """The paper's figures beside the measured ones."""
        from mimodb.analysis.rankings.claims import claims

        dataset = self._dataset()
        table = claims(dataset)
        _remark(dataset, dataset.outage)
        return table

    @spelt_out
    def quantise(self, bits: Numbers = None, *, snr: Numbers = None, **filters: Unpack[Filters]) -> pd.DataFrame:
        """The capacity left after quantising the LLRs to 2 to 8 `bits` with the best step."""
        from mimodb.analysis.results.llrs import quantised

        return quantised(self._dataset(filters), snrs_of(snr), swept(integer, "bits", bits))

    def _comparable(self, rx: object, epsilon: object, filters: Mapping[str, object]) -> tuple[Dataset, list[Series]]:
        """Unless the filters say otherwise, that is Rayleigh fading with perfect CSI."""
        from mimodb.analysis.rankings.recommend import like_for_like

        usual = defaults_of(Role.ENVIRONMENT) | {"rx": rx}
        dataset = self._dataset(usual | {key: value for key, value in filters.items() if value is not None})
        series = _series(dataset, optional(number, "epsilon", epsilon))
        if len(like_for_like(series)) > 1:
            *others, last = (flag_of(next(iter(stage.options))) for stage in STAGES if stage.role is Role.ENVIRONMENT)
            raise MimodbError(f"only like is compared with like; give one {', one '.join(others)} and one {last}")
        return dataset, series

    def _warn_of_gaps(self, series: list[Series], rates: list[float]) -> None:
        from mimodb.report.content.commands import missing_commands

        if commands := missing_commands(series, rates, self._program):
            more = f"\n  and {len(commands) - 20} more" if len(commands) > 20 else ""
            warn(
                "the stored SNRs of some curves do not enclose the rate. To extend them:\n  "
                + "\n  ".join(commands[:20])
                + more
            )


def _limits(max_tx: object, max_code_rate: object) -> Limits:
    from mimodb.analysis.rankings.recommend import Limits

    return Limits(optional(number, "max_tx", max_tx), number("max_code_rate", max_code_rate))


def _series(dataset: Dataset, epsilon: float | None) -> list[Series]:
    series = dataset.series(epsilon)
    _remark(dataset, dataset.capacity if epsilon is None else dataset.outage)
    return series


def _remark(dataset: Dataset, table: pd.DataFrame) -> None:
    from mimodb.analysis.results.remarks import remarks

    for remark in remarks(dataset, table):
        warn(remark)


def snrs_of(snr: object) -> list[float]:
    return [] if snr is None else parse_snrs(snr)
