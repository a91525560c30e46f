"""The table of the SNR that each MCS requires, as far as stored results determine it. Nothing is simulated here.

A code is first calibrated: decoding on a reference link, 1x1 Rayleigh fading, shows how much information per code bit
it needs. The predicted SNR is where a demodulator's capacity provides that much. A few decoded frames check the
prediction. If they refute it, or if it is too uncertain, an SNR that is simulated by decoding replaces it. With HARQ,
or without the correction of LLRs, every SNR is simulated.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import pandas as pd

from mimodb.analysis.nr.bler import BlerCurve
from mimodb.analysis.nr.calibration import Calibration
from mimodb.analysis.nr.case import Case, Target
from mimodb.analysis.nr.gaps import ReceiverSnr, gaps_to_best
from mimodb.analysis.nr.paired_frames import PairedFrames
from mimodb.analysis.nr.prediction import Prediction, Predictor
from mimodb.analysis.nr.prediction_check import PredictionCheck, check_of
from mimodb.analysis.rankings.ranking import why_unknown
from mimodb.analysis.results.curves import UNKNOWN, Measured
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.chain.link import LINK_COLUMNS, with_later_columns_last
from mimodb.spec.curves import BLOCK, Curve

UNCHECKED = "not checked by decoding"
PREDICTED, SIMULATED = "predicted", "simulated"
_MAX_LAYER_IMBALANCE = 0.02  # Layers count as equal if their information per code bit differs by at most this.
_COLUMNS = [
    *(*LINK_COLUMNS, "demodulator", "mcs", "code_rate", "rate", "snr_db", "stderr_db", "method", "predicted_db"),
    *("note", "bler", "fading", "mcs_table", "prbs", "transport_block_size", "decoder", "iterations"),
    *("gap_db", "gap_stderr_db", "harq", "throughput", "correction"),
]


def _runs_by_case(table: pd.DataFrame) -> dict[Case, pd.DataFrame]:
    """Split a table of coded points by case, without those from a superseded method or with iterative demodulation."""
    specs = [(Curve.of(dict(rows.iloc[0])), rows) for _, rows in table.groupby(BER_CURVE)]
    usable = [(spec, rows) for spec, rows in specs if spec.outer_iterations == 1 and not spec.is_outdated]
    return {Case.of(spec, rows.label.iloc[0]): rows for spec, rows in usable}


def bler_curves(dataset: Dataset | None, counts_transmissions: bool = False) -> dict[Case, BlerCurve]:
    """Return a dataset's BLER curves by case. `BlerCurve` explains `counts_transmissions`."""
    by_case = {} if dataset is None else _runs_by_case(dataset.error_rates)
    return {case: BlerCurve(rows, counts_transmissions) for case, rows in by_case.items()}


class McsTable:
    """The predicted and the simulated SNRs at which cases reach a target.

    `dataset` supplies the capacities. `curves` supplies the calibrations, and the decoded frames that check or replace
    predictions. By default, they are those of the dataset.
    """

    def __init__(self, dataset: Dataset | None, target: Target, curves: Mapping[Case, BlerCurve] | None = None) -> None:
        self._dataset = dataset
        self.curves = bler_curves(dataset, target.counts_transmissions) if curves is None else curves
        self._target = target
        self._bler = target.bler
        self.prediction = cache(self._prediction)

    @cached_property
    def _predictor(self) -> Predictor | None:
        return Predictor(self._dataset, self._bler) if self._dataset else None

    def calibration(self, case: Case) -> Calibration | None:
        """Return the calibration of a case's code, or None if its frames on the reference link do not give one."""
        bler = case.calibration_bler(self._bler)
        curve = self.curves.get(case.reference)
        crossing = curve and curve.crossing(bler)
        return Calibration.of(case.transport_block, bler, crossing.snr) if crossing else None

    def _prediction(self, case: Case) -> Prediction | None:
        """Return the prediction for a case, or None if it can have none, or if its code is not calibrated yet."""
        if not (case.is_predictable(self._target) and self._predictor and (calibration := self.calibration(case))):
            return None
        predict = self._predictor.under_block_fading if case.fading == BLOCK else self._predictor.under_fast_fading
        return predict(calibration, case.link, case.label)

    def reference_rate(self, case: Case) -> float | None:
        """Return the capacity in bpcu that the code would need if the LLRs were like those of the reference link."""
        calibration = self.calibration(case)
        return calibration.information.mean * case.link.bits_per_vector if calibration else None

    def predicted_rate(self, case: Case) -> float | None:
        """Return the capacity in bpcu that the code needs with the case's demodulator.

        Return None if there is no prediction, or if the SNR must be simulated anyway.
        """
        prediction = self.prediction(case)
        return prediction.rate if prediction and not self.needs_simulation(case) else None

    def bler_curve(self, case: Case) -> BlerCurve:
        """Return the BLER curve of a case, which is empty if no frames have been decoded."""
        return self.curves.get(case) or BlerCurve()

    def check(self, case: Case) -> PredictionCheck | None:
        """Return the check by decoding of a case's prediction, or None if there is nothing to check."""
        prediction = self.prediction(case)
        return check_of(prediction, self._bler, case.fading) if prediction else None

    def needs_simulation(self, case: Case) -> bool:
        """Return whether the case has no prediction, or one that is too uncertain or that decoded frames contradict."""
        if not case.is_predictable(self._target):
            return True
        if (prediction := self.prediction(case)) and prediction.is_too_uncertain:
            return True
        check = self.check(case) if case in self.curves else None
        return check is not None and check.is_refuted_by(self.bler_curve(case))

    def _is_replaced(self, case: Case) -> bool:
        """Return whether a simulation replaces the prediction. If there is one, that requires decoded frames."""
        return self.needs_simulation(case) and (case in self.curves or not case.is_predictable(self._target))

    def cases_to_check(self, cases: Iterable[Case]) -> list[Case]:
        """Return the cases whose prediction is to be checked by decoding.

        With equal layers a prediction's error changes smoothly with the code rate. So the lowest and the highest MCS of
        each modulation are checked, and the neighbours of any that is refuted. With unequal layers the error depends on
        which bits of the code meet the weak layer, so every MCS is checked.
        """
        groups = defaultdict(list)
        selected = []
        for case in sorted(filter(self.check, cases), key=lambda case: case.transport_block.mcs.index):
            groups[case.without_mcs].append(case)
        for group in groups.values():
            refuted = [index for index, case in enumerate(group) if self.needs_simulation(case)]
            indices = {0, len(group) - 1} | {index + step for index in refuted for step in (-1, 0, 1)}
            is_unequal = len(group) > 2 and self._has_unequal_layers(group[len(group) // 2])
            selected += [case for index, case in enumerate(group) if is_unequal or index in indices]
        return selected

    def _has_unequal_layers(self, case: Case) -> bool:
        prediction = self.prediction(case)
        assert self._predictor and prediction
        return self._predictor.layer_imbalance(case.link, case.label, prediction.rate) > _MAX_LAYER_IMBALANCE

    def unchecked(self, cases: Collection[Case]) -> set[Case]:
        """Return the predicted cases that still need a simulation, or whose group of MCSs has an unfinished check."""
        predicted = [case for case in cases if not self._is_replaced(case)]
        checks = {case: check for case in self.cases_to_check(cases) if (check := self.check(case))}
        groups = {case.without_mcs for case, check in checks.items() if check.next_frames(self.bler_curve(case))}
        return {case for case in predicted if case.without_mcs in groups or self.needs_simulation(case)}

    def rows(self, cases: Iterable[Case], verify: bool = False) -> dict[Case, dict[str, Any]]:
        """Return the `row` of each case, in the order given, with the added columns `gap_db` and `gap_stderr_db`.

        A gap is the row's SNR minus the lowest SNR among those of `cases` that differ from it only in the receiver. It
        is 0 ± 0 for the best receiver, and NaN for a row without an SNR.
        """
        rows = {case: self.row(case, verify) for case in cases}
        groups = defaultdict(list)
        for case in rows:
            groups[case.without_receiver].append(case)
        for group in groups.values():
            is_paired = sum(rows[case]["method"] == SIMULATED for case in group) > 1
            snrs = [self._receiver_snr(case, rows[case], is_paired) for case in group]
            for case, gap in zip(group, gaps_to_best(snrs), strict=True):
                rows[case] |= {"gap_db": gap.value, "gap_stderr_db": gap.stderr}
        return rows

    def _receiver_snr(self, case: Case, row: Mapping[str, Any], is_paired: bool) -> ReceiverSnr:
        """Return the SNR of a row with its prediction or, if it is simulated and `is_paired`, with its frames."""
        snr = Measured(row["snr_db"], row["stderr_db"])
        if row["method"] == PREDICTED:
            return ReceiverSnr(snr, self.prediction(case))
        if not (
            is_paired and self._dataset and case in self._runs and (crossing := self.curves[case].crossing(self._bler))
        ):
            return ReceiverSnr(snr)
        if snr != crossing.snr:  # The target lies on a level of the throughput.
            return ReceiverSnr(snr)
        runs = self._runs[case]
        return ReceiverSnr(
            snr, None, PairedFrames.of(self._dataset.store, runs, crossing, self._target.counts_transmissions)
        )

    @cached_property
    def _runs(self) -> dict[Case, pd.DataFrame]:
        """The dataset's coded points by case, with a row for each seed."""
        return _runs_by_case(self._dataset.ber) if self._dataset else {}

    def row(self, case: Case, verify: bool = False) -> dict[str, Any]:
        """Return a case's row of the table, without the gap to other receivers.

        The row has the predicted SNR, unless a simulation replaces it. With `verify`, it has the simulated SNR wherever
        there is one.
        """
        code = case.transport_block
        prediction = self.prediction(case) or Prediction(0)
        curve = self.bler_curve(case)
        is_replaced = self._is_replaced(case)
        crossing = curve.crossing(self._bler) if verify or is_replaced else None
        floor = curve.floor(self._bler) if is_replaced or (verify and prediction.snr.is_known) else None
        is_simulated = is_replaced or crossing is not None or floor is not None
        notes = []
        snr = crossing.snr if crossing else UNKNOWN if is_simulated else prediction.snr
        if floor is not None:
            notes = [
                f"throughput ceiling {1 - floor:.2g}"
                if self._target.counts_transmissions
                else f"BLER floor {floor:.2g}"
            ]
        elif level := curve.level(self._bler):
            snr = level
            notes = ["the throughput stays at the target over a range of SNRs"]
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
            **self._target.columns(case.harq),
            "fading": case.fading,
            "mcs_table": code.mcs.table,
            "prbs": code.mcs.prbs,
            "transport_block_size": code.k,
            "decoder": case.decoder,
            "iterations": case.iterations,
            "harq": case.harq,
            "correction": case.correction,
        }


def mcs_frame(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return the rows as a DataFrame with the columns of `mimodb mcs`. Other keys of a row are dropped."""
    return with_later_columns_last(pd.DataFrame(rows, columns=_COLUMNS).astype({"bler": float, "throughput": float}))
