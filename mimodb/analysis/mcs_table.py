"""The SNR for each modulation and coding scheme, as far as stored results tell it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from mimodb.analysis.bler import BlerCurve
from mimodb.analysis.calibration import DEMODULATOR, Calibration, plain_link
from mimodb.analysis.curves import Measured
from mimodb.analysis.dataset import Dataset, spec_of
from mimodb.analysis.pooling import BER_CURVE
from mimodb.analysis.prediction import Prediction, Predictor
from mimodb.analysis.ranking import marks, why_unknown
from mimodb.coding.nr.names import transport_block
from mimodb.coding.nr.transport import TransportBlock
from mimodb.spec.curves import BLOCK, FAST, LINK_COLUMNS, Curve, Link, link_columns

PREDICTED, SIMULATED = "predicted", "simulated"
_COLUMNS = [
    *(*LINK_COLUMNS, "demodulator", "mcs", "code_rate", "rate", "snr_db", "stderr_db", "method", "predicted_db"),
    *("note", "bler", "fading", "mcs_table", "prbs", "transport_block_size", "decoder", "iterations"),
]


class Case(NamedTuple):
    """A coded link, whatever its seed."""

    link: Link
    label: str
    code: str
    iterations: int
    decoder: str
    fading: str
    correction: bool = True

    @classmethod
    def of(cls, curve: Curve, label: str | None = None) -> "Case":
        settings = curve.code, curve.iterations, curve.decoder, curve.fading, curve.correction
        return cls(curve.link, label or curve.demodulator, *settings)

    @property
    def block(self) -> TransportBlock:
        return transport_block(self.code)

    @property
    def calibration(self) -> "Case":
        return self._replace(link=plain_link(self.block), label=DEMODULATOR, fading=FAST, correction=False)

    def calibrated_at(self, bler: float) -> float:
        """Under block fading the channel decides, so what matters is the middle of the code's own waterfall."""
        return 0.5 if self.fading == BLOCK else bler


def bler_curves(dataset: Dataset | None) -> dict[Case, BlerCurve]:
    groups = [] if dataset is None else [rows for _, rows in dataset.error_rates.groupby(BER_CURVE)]
    groups = [rows for rows in groups if rows.outer_iterations.iloc[0] == 1]
    return {Case.of(spec_of(dict(rows.iloc[0])), rows.label.iloc[0]): BlerCurve(rows) for rows in groups}


class McsTable:
    """From the capacities of one dataset, and the calibrations among some BLER curves."""

    def __init__(self, dataset: Dataset | None, curves: Mapping[Case, BlerCurve], bler: float) -> None:
        self._dataset, self._curves, self._bler = dataset, curves, bler

    @cached_property
    def _predictor(self) -> Predictor | None:
        return Predictor(self._dataset, self._bler) if self._dataset else None

    def calibration(self, case: Case) -> Calibration | None:
        bler, curve = case.calibrated_at(self._bler), self._curves.get(case.calibration)
        found = curve and curve.crossing(bler)
        return Calibration.of(case.block, bler, found.snr) if found else None

    def prediction(self, case: Case) -> Prediction | None:
        if not (self._predictor and (calibration := self.calibration(case))):
            return None
        predict = self._predictor.under_block_fading if case.fading == BLOCK else self._predictor.under_fast_fading
        return predict(calibration, case.link, case.label)

    def plain_rate(self, case: Case) -> float | None:
        """The bpcu that the code would need from LLRs like those of its calibration."""
        calibration = self.calibration(case)
        return calibration.information.mean * case.link.bits_per_vector if calibration else None

    def predicted_rate(self, case: Case) -> float | None:
        found = self.prediction(case)
        return found.rate if found else None

    def row(self, case: Case, simulated: Measured | None = None) -> dict[str, Any]:
        code, found, notes = case.block, self.prediction(case), []
        predicted = (found or Prediction(0)).snr
        if found and found.need:
            is_missing = not (predicted.is_known or simulated)
            notes = ([why_unknown(found.need.series, found.rate)] if is_missing else []) + marks(found.need.series)
        snr = simulated or predicted
        return link_columns(case.link) | {
            "demodulator": case.label,
            "mcs": code.mcs.index,
            "code_rate": code.rate,
            "rate": code.k / code.mcs.vectors,
            "snr_db": snr.value,
            "stderr_db": snr.stderr,
            "method": SIMULATED if simulated else PREDICTED,
            "predicted_db": predicted.value,
            "note": "; ".join(notes) or None,
            "bler": self._bler,
            "fading": case.fading,
            "mcs_table": code.mcs.table,
            "prbs": code.mcs.prbs,
            "transport_block_size": code.k,
            "decoder": case.decoder,
            "iterations": case.iterations,
        }


def mcs_frame(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_COLUMNS)
