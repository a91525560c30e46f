"""Splitting the SNR that a receiver requires into the losses of the steps that lead to it from Gaussian capacity.

Each step is a capacity curve that differs from the one before in one respect, such as the channel estimator. All curves
use the same samples, so the error of a loss is far smaller than that of either SNR. The losses depend on the order of
the steps.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from math import hypot
from typing import Any, NamedTuple

import pandas as pd

from mimodb.analysis.nr.case import Case, Target
from mimodb.analysis.nr.mcs_table import PREDICTED, McsTable
from mimodb.analysis.rankings.ranking import why_unknown
from mimodb.analysis.results.curves import UNKNOWN, Measured, RequiredSnr, Series
from mimodb.analysis.results.dataset import Dataset
from mimodb.chain.link import LINK_COLUMNS, Link, with_later_columns_last
from mimodb.chain.word_length import WordLength
from mimodb.options.plurals import counted
from mimodb.spec.curves import BLOCK

ORDER_NOTE = "The losses depend on the order of the steps: each is measured with the steps before it already taken."
FIRST_STAGE, CODE_STAGE = "Gaussian capacity", "code"
# These bounds sum over all transmit vectors, which would take hours beyond so many bits per vector.
_SUMMED_BOUNDS, MAX_SUMMED_BITS = {"constellation": "cm-bound", "bit interleaving": "bicm-bound"}, 16
_COLUMNS = [
    *(*LINK_COLUMNS, "demodulator", "rate", "epsilon", "mcs", "stage"),
    *("snr_db", "stderr_db", "loss_db", "loss_stderr_db", "note", "bler", "mcs_table", "prbs", "decoder", "iterations"),
]


class Step(NamedTuple):
    """A stage of the chain, and the capacity curve that has the losses of all stages up to this one."""

    stage: str
    link: Link
    demodulator: str

    @property
    def is_computable(self) -> bool:
        return self.stage not in _SUMMED_BOUNDS or self.link.bits_per_vector <= MAX_SUMMED_BITS


class Breakdown(NamedTuple):
    """A receiver, and the target for which its SNR is split."""

    link: Link
    demodulator: str
    rate: float  # in bpcu
    epsilon: float | None  # the outage probability, or None for fast fading
    case: Case | None = None  # the real code, which is the last step

    @classmethod
    def of_case(cls, case: Case, bler: float) -> "Breakdown":
        """Return the breakdown for an MCS. Under block fading, its outage probability is the BLER."""
        code = case.transport_block
        return cls(case.link, case.label, code.k / code.mcs.vectors, bler if case.fading == BLOCK else None, case)

    @property
    def steps(self) -> list[Step]:
        """The steps before the code. A stage that is ideal on the receiver's link has none."""
        link = self.link.with_exact_model.with_options(llr_bits=0)
        ideal = {FIRST_STAGE: "gaussian-bound", **_SUMMED_BOUNDS, "demodulator": self.demodulator}
        steps = [Step(stage, link, demodulator) for stage, demodulator in ideal.items()]
        # The front end is taken from the demodulator towards the antennas.
        for stage in [*reversed(self.link.inexact_stages), *[WordLength()] * bool(self.link.llr_bits)]:
            link = link.with_options(**{name: getattr(self.link, name) for name in stage.options})
            steps.append(Step(stage.loss_name or next(iter(stage.options)).replace("_", " "), link, self.demodulator))
        return steps


class LossTable:
    """The losses that a dataset's results give. `bler` is the target of a real code."""

    def __init__(self, dataset: Dataset | None, bler: float | None) -> None:
        self._dataset = dataset
        self._bler = bler
        self._mcs_table = McsTable(dataset, Target(bler)) if bler else None
        self.curves = cache(self._curves)

    def _curves(self, epsilon: float | None) -> dict[tuple[Link, str], Series]:
        """Return the curves of ergodic capacity or ε-capacity, by link and demodulator."""
        if (dataset := self._dataset) is None:
            return {}
        series = dataset.ergodic if epsilon is None else dataset.epsilon_capacity(epsilon)
        return {(curve.spec.link, curve.spec.demodulator): curve for curve in series}

    def rows(self, breakdown: Breakdown) -> Iterator[dict[str, Any]]:
        """Yield a row for each step. A loss that cannot be measured becomes part of the next one, with a note."""
        case = breakdown.case
        common = breakdown.link.columns | {key: getattr(breakdown, key) for key in ("demodulator", "rate", "epsilon")}
        if case:
            mcs = case.transport_block.mcs
            common |= {"mcs": mcs.index, "bler": self._bler, "mcs_table": mcs.table, "prbs": mcs.prbs}
            common |= {"decoder": case.decoder, "iterations": case.iterations}
        previous: RequiredSnr | None = None
        skipped: list[str] = []

        def row(stage: str, snr: Measured, loss: Measured, notes: list[str | None]) -> dict[str, Any]:
            included = f"includes {' and '.join(skipped)}" if skipped and loss.is_known else None
            values = {
                "snr_db": snr.value,
                "stderr_db": snr.stderr,
                "loss_db": loss.value,
                "loss_stderr_db": loss.stderr,
            }
            return common | values | {"stage": stage, "note": "; ".join(filter(None, [included, *notes])) or None}

        for step in breakdown.steps:
            series = self.curves(breakdown.epsilon).get((step.link, step.demodulator)) if step.is_computable else None
            if series and (required := series.required_snr(breakdown.rate)).snr.is_known:
                loss = required.minus(previous or required) if previous or not skipped else UNKNOWN
                yield row(step.stage, required.snr, loss, [*series.short_notes(breakdown.rate)])
                previous = required
                skipped.clear()
                continue
            if step.is_computable:
                yield row(
                    step.stage, UNKNOWN, UNKNOWN, [why_unknown(series, breakdown.rate) if series else "no results"]
                )
            skipped.append(step.stage)
        if case:
            yield row(CODE_STAGE, *self._code_step(case, previous))

    def _code_step(self, case: Case, previous: RequiredSnr | None) -> tuple[Measured, Measured, list[str | None]]:
        """Return the SNR that the real code needs, its loss over the previous step, and its notes."""
        assert self._mcs_table
        row = self._mcs_table.row(case)
        snr = Measured(row["snr_db"], row["stderr_db"])
        loss = snr.minus(previous.snr) if previous else UNKNOWN
        prediction = self._mcs_table.prediction(case)
        if previous and row["method"] == PREDICTED and prediction and prediction.required_snr:
            paired = prediction.required_snr.minus(previous)
            loss = Measured(paired.value, hypot(paired.stderr, prediction.code_error_db))
        return snr, loss, [row["method"], row["note"]]


def loss_frame(rows: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """Return the rows as a DataFrame with the columns of `mimodb losses`."""
    table = pd.DataFrame(list(rows), columns=_COLUMNS)
    return with_later_columns_last(
        table.astype({"epsilon": float} | dict.fromkeys(["mcs", "mcs_table", "prbs", "iterations"], "Int64"))
    )


def target_title(row: Mapping[Any, Any]) -> str:
    """Describe the target of a row, as in "at 4 bpcu, outage 0.01"."""
    if pd.isna(row["mcs"]):
        return f"at {row['rate']:g} bpcu" + ("" if pd.isna(row["epsilon"]) else f", outage {row['epsilon']:g}")
    return (
        f"for MCS {row['mcs']} of table {row['mcs_table']} on {counted(row['prbs'], 'PRB')} at BLER {row['bler']:g}, "
        f"{'fast' if pd.isna(row['epsilon']) else 'block'} fading, "
        f"{counted(row['iterations'], 'iteration')} of {row['decoder']}"
    )
