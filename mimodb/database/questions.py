"""The methods that read a database.

Most take filters: `demod`, `study`, `seed` and the link's keys, each with one value or a list.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mimodb.arguments import integer, number, optional, several, text
from mimodb.database.base import Handle, warn
from mimodb.errors import MimodbError
from mimodb.store.sql import query

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.analysis.curves import Series
    from mimodb.analysis.dataset import Dataset
    from mimodb.analysis.recommend import Limits


class Questions(Handle):
    def sql(self, statement: str) -> pd.DataFrame:
        """The result of one read-only statement."""
        import pandas as pd

        columns, rows = query(self._existing(), text("statement", statement))
        return pd.DataFrame(rows, columns=columns)

    def rank(self, rate: Any = None, *, epsilon: float | None = None, **filters: Any) -> pd.DataFrame:
        """The SNR that each demodulator needs for each rate: ergodic, or at the outage probability `epsilon`."""
        from mimodb.analysis import ranking

        dataset, rates = self._dataset(**filters), several(number, "rate", rate)
        epsilon = optional(number, "epsilon", epsilon)
        series = _series(dataset, epsilon)
        table = ranking.rank(series, rates)
        self._warn_of_gaps(series, rates)
        return table if epsilon is None else ranking.with_diversity(table, dataset, epsilon)

    def recommend(
        self,
        rate: float,
        rx: int,
        *,
        max_tx: int | None = None,
        max_code_rate: float = 1.0,
        epsilon: float | None = None,
        **filters: Any,
    ) -> pd.DataFrame:
        """The configuration that reaches `rate` at the lowest SNR, then the cheaper ones with what each loses."""
        from mimodb.analysis.recommend import HIGH_CODE_RATE, recommend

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

    def switching(
        self,
        rx: int,
        *,
        max_tx: int | None = None,
        max_code_rate: float = 1.0,
        epsilon: float | None = None,
        **filters: Any,
    ) -> pd.DataFrame:
        """The best configuration for each range of rates."""
        from mimodb.analysis.recommend import switching_table

        series, limits = self._comparable(rx, epsilon, filters)[1], _limits(max_tx, max_code_rate)
        table = switching_table(series, limits)
        if late := [each for each in limits.candidates(series) if each.is_past(each.spec.link.bits_per_vector / 4)]:
            warn("no best is named for rates that some curve is past even at its lowest stored SNR")
            self._warn_of_gaps(late, [min(each.spec.link.bits_per_vector for each in late) / 10])
        return table

    def claims(self) -> pd.DataFrame:
        """The paper's figures beside the measured ones."""
        from mimodb.analysis.claims import claims

        dataset = self._dataset()
        table = claims(dataset)
        _remark(dataset, dataset.outage)
        return table

    def quantise(self, bits: Any = None, *, snr: Any = None, **filters: Any) -> pd.DataFrame:
        """The capacity left after quantising the LLRs to 2 to 8 `bits` with the best step."""
        from mimodb.analysis.llrs import quantised

        return quantised(self._dataset(**filters), _snrs(snr), several(integer, "bits", bits))

    def correction(self, *, snr: Any = None, **filters: Any) -> pd.DataFrame:
        """One point's LLR correction table, for each bit position."""
        from mimodb.analysis.llrs import correction_table

        return correction_table(self._dataset(**filters), _snrs(snr))

    def histogram(self, *, snr: Any = None, **filters: Any) -> pd.DataFrame:
        """One point's raw LLR counts, by bit position, sent bit and bin."""
        from mimodb.analysis.llrs import histogram_table

        return histogram_table(self._dataset(**filters), _snrs(snr))

    def _dataset(self, *, demod: Any = None, study: str | None = None, seed: Any = None, **link: Any) -> Dataset:
        from mimodb.analysis.dataset import Dataset

        given = {key: value for key, value in link.items() if value is not None}
        return Dataset(
            self._existing(),
            given,
            several(text, "demod", demod),
            optional(text, "study", study),
            several(integer, "seed", seed),
        )

    def _comparable(self, rx: int, epsilon: float | None, filters: dict[str, Any]) -> tuple[Dataset, list[Series]]:
        """Unless the filters say otherwise, that is Rayleigh fading with perfect CSI."""
        from mimodb.analysis.recommend import like_for_like

        usual: dict[str, Any] = {"channel": "rayleigh", "pilots": 0, "known_noise": False}
        dataset = self._dataset(rx=rx, **usual | {key: value for key, value in filters.items() if value is not None})
        series = _series(dataset, optional(number, "epsilon", epsilon))
        if len(like_for_like(series)) > 1:
            raise MimodbError("only like is compared with like; give one --rx, one --channel and one --pilots")
        return dataset, series

    def _warn_of_gaps(self, series: list[Series], rates: list[float]) -> None:
        from mimodb.analysis.ranking import missing_commands

        if commands := missing_commands(series, rates, self._program):
            more = f"\n  and {len(commands) - 20} more" * (len(commands) > 20)
            warn(
                "the stored SNRs of some curves do not enclose the rate. To extend them:\n  "
                + "\n  ".join(commands[:20])
                + more
            )


def _limits(max_tx: Any, max_code_rate: Any) -> Limits:
    from mimodb.analysis.recommend import Limits

    return Limits(optional(number, "max_tx", max_tx), number("max_code_rate", max_code_rate))


def _series(dataset: Dataset, epsilon: float | None) -> list[Series]:
    series = dataset.series(epsilon)
    _remark(dataset, dataset.capacity if epsilon is None else dataset.outage)
    return series


def _remark(dataset: Dataset, table: pd.DataFrame) -> None:
    from mimodb.analysis.remarks import remarks

    for remark in remarks(dataset, table):
        warn(remark)


def _snrs(snr: Any) -> list[float]:
    from mimodb.experiment.request import parse_snrs

    return [] if snr is None else parse_snrs(snr)
