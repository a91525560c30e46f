"""The SNR for each modulation and coding scheme, as far as stored results tell it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import pandas as pd

from mimodb.analysis.nr.bler import BlerCurve
from mimodb.analysis.nr.calibration import DEMODULATOR, Calibration, plain_link
from mimodb.analysis.nr.prediction import Prediction, Predictor
from mimodb.analysis.nr.prediction_check import PredictionCheck, check_of
from mimodb.analysis.rankings.ranking import why_unknown
from mimodb.analysis.results.curves import UNKNOWN
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.chain.link import LINK_COLUMNS, Link, with_later_columns_last
from mimodb.coding.nr.names import transport_block
from mimodb.coding.nr.transport import TransportBlock
from mimodb.spec.curves import BLOCK, FAST, Curve

UNCHECKED = "not checked by decoding"
PREDICTED, SIMULATED = "predicted", "simulated"
_EQUAL_LAYERS = 0.02  # bits of information in a code bit, by which they may differ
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

    @property
    def without_mcs(self) -> "Case":
        """The same for all MCSs of one table, modulation and allocation, whose predictions tend to fail together."""
        mcs = self.block.mcs
        return self._replace(code=f"table {mcs.table} on {mcs.prbs} PRBs")

    def calibrated_at(self, bler: float) -> float:
        """Under block fading the channel decides, so what matters is the middle of the code's own waterfall."""
        return 0.5 if self.fading == BLOCK else bler


def bler_curves(dataset: Dataset | None) -> dict[Case, BlerCurve]:
    groups = [] if dataset is None else [rows for _, rows in dataset.error_rates.groupby(BER_CURVE)]
    specs = [(Curve.of(dict(rows.iloc[0])), rows) for rows in groups]
    usable = [(spec, rows) for spec, rows in specs if spec.outer_iterations == 1 and not spec.is_outdated]
    return {Case.of(spec, rows.label.iloc[0]): BlerCurve(rows) for spec, rows in usable}


class McsTable:
    """From the capacities of one dataset, and the calibrations among some BLER curves."""

    def __init__(self, dataset: Dataset | None, curves: Mapping[Case, BlerCurve], bler: float) -> None:
        self._dataset, self._curves, self._bler = dataset, curves, bler
        self.prediction = cache(self._prediction)

    @cached_property
    def _predictor(self) -> Predictor | None:
        return Predictor(self._dataset, self._bler) if self._dataset else None

    def calibration(self, case: Case) -> Calibration | None:
        bler, curve = case.calibrated_at(self._bler), self._curves.get(case.calibration)
        found = curve and curve.crossing(bler)
        return Calibration.of(case.block, bler, found.snr) if found else None

    def _prediction(self, case: Case) -> Prediction | None:
        if not (self._predictor and (calibration := self.calibration(case))):
            return None
        predict = self._predictor.under_block_fading if case.fading == BLOCK else self._predictor.under_fast_fading
        return predict(calibration, case.link, case.label)

    def plain_rate(self, case: Case) -> float | None:
        """The bpcu that the code would need from LLRs like those of its calibration."""
        calibration = self.calibration(case)
        return calibration.information.mean * case.link.bits_per_vector if calibration else None

    def predicted_rate(self, case: Case) -> float | None:
        """The bpcu that the code needs behind this demodulator, unless its SNR is to be simulated anyway."""
        prediction = self.prediction(case)
        return prediction.rate if prediction and not self.needs_simulation(case) else None

    def frames(self, case: Case) -> BlerCurve:
        return self._curves.get(case) or BlerCurve()

    def check(self, case: Case) -> PredictionCheck | None:
        prediction = self.prediction(case)
        return check_of(prediction, self._bler, case.fading) if prediction else None

    def needs_simulation(self, case: Case) -> bool:
        """Whether the prediction is too vague to use, or decoded frames contradict it."""
        if (prediction := self.prediction(case)) and prediction.is_vague:
            return True
        check = self.check(case) if case in self._curves else None
        return check is not None and check.is_refuted_by(self.frames(case))

    def _is_replaced(self, case: Case) -> bool:
        """Until there are frames, even a vague prediction is better than none."""
        return case in self._curves and self.needs_simulation(case)

    def due_checks(self, cases: Iterable[Case]) -> list[Case]:
        """Return the cases whose prediction is to be checked by decoding.

        With equal layers a prediction's error changes smoothly with the code rate. So the lowest and the highest MCS of
        each modulation are checked, and the neighbours of any that is refuted. With unequal layers the error depends on
        which bits of the code meet the weak layer, so every MCS is checked.
        """
        groups, due = defaultdict(list), []
        for case in sorted(filter(self.check, cases), key=lambda case: case.block.mcs.index):
            groups[case.without_mcs].append(case)
        for group in groups.values():
            refuted = [place for place, case in enumerate(group) if self.needs_simulation(case)]
            places = {0, len(group) - 1} | {place + step for place in refuted for step in (-1, 0, 1)}
            is_unequal = len(group) > 2 and self._has_unequal_layers(group[len(group) // 2])
            due += [case for place, case in enumerate(group) if is_unequal or place in places]
        return due

    def _has_unequal_layers(self, case: Case) -> bool:
        prediction = self.prediction(case)
        assert self._predictor and prediction
        return self._predictor.layer_imbalance(case.link, case.label, prediction.rate) > _EQUAL_LAYERS

    def unchecked(self, cases: Collection[Case]) -> set[Case]:
        """Return the predicted cases that still need a simulation, or whose group has an unfinished check."""
        predicted = [case for case in cases if not self._is_replaced(case)]
        checks = {case: check for case in self.due_checks(cases) if (check := self.check(case))}
        groups = {case.without_mcs for case, check in checks.items() if check.next_frames(self.frames(case))}
        return {case for case in predicted if case.without_mcs in groups or self.needs_simulation(case)}

    def row(self, case: Case, verify: bool = False) -> dict[str, Any]:
        """Return the row with the predicted SNR, or with the simulated one if it replaces that or is to `verify` it."""
        code, prediction, frames = case.block, self.prediction(case) or Prediction(0), self.frames(case)
        is_replaced = self._is_replaced(case)
        crossing = frames.crossing(self._bler) if verify or is_replaced else None
        floor = frames.floor(self._bler) if is_replaced or (verify and prediction.snr.is_known) else None
        is_simulated, notes = is_replaced or crossing is not None or floor is not None, []
        snr = crossing.snr if crossing else UNKNOWN if is_simulated else prediction.snr
        if floor is not None:
            notes = [f"BLER floor {floor:.2g}"]
        elif (required_snr := prediction.required_snr) and not is_simulated:
            reason = [] if snr.is_known else [why_unknown(required_snr.series, prediction.rate)]
            notes = reason + required_snr.series.short_notes(prediction.rate)
        return case.link.columns | {
            "demodulator": case.label,
            "mcs": code.mcs.index,
            "code_rate": code.rate,
            "rate": code.k / code.mcs.vectors,
            "snr_db": snr.value,
            "stderr_db": snr.stderr,
            "method": SIMULATED if is_simulated else PREDICTED,
            "predicted_db": prediction.snr.value,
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
    return with_later_columns_last(pd.DataFrame(rows, columns=_COLUMNS))
