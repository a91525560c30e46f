"""The steps of `mimodb mcs`, which finds the SNR that each MCS requires for a target BLER or throughput.

It first calibrates each code, by measuring on a reference link how much information the code needs. It then refines the
capacity curves at those rates, which predicts the SNRs, and decodes frames to check or replace the predictions. A case
is one row of the answer: a link, demodulator, code, decoder and kind of fading.
"""

from math import inf, isnan
from typing import Any

from mimodb.analysis.nr.calibration import REFERENCE_DEMODULATOR
from mimodb.analysis.nr.case import Case
from mimodb.analysis.nr.mcs_table import SIMULATED, UNCHECKED, mcs_frame
from mimodb.search.imported import NEEDS_FAST_FADING, NOT_IMPORTED
from mimodb.search.mcs.capacities import CapacityRefinement
from mimodb.search.mcs.decoding import FrameDecoding
from mimodb.search.mcs.question import McsQuestion
from mimodb.search.rounds import Answer, Shortfall, outcome_of
from mimodb.spec.curves import BLOCK
from mimodb.worker.trials import TimeIsUp

_SLACK = 1.1  # An error may exceed its limit by this factor, since the last round moves the required rate a little.


class McsSearch:
    """The search that computes, round by round, the SNR at which each case of a question reaches its target.

    With `verify`, every SNR is simulated. Otherwise only those are that have no prediction, or one that is refuted or
    too uncertain.
    """

    def __init__(self, asked: McsQuestion, verify: bool) -> None:
        self._asked = asked
        self._verifies = verify
        self._decoding = FrameDecoding(asked)
        self._capacities = CapacityRefinement(asked)

    @property
    def question(self) -> dict[str, Any]:
        asked = self._asked
        return {
            "kind": "mcs",
            "target": asked.target,
            "verify": self._verifies,
            "precision": asked.precision,
            "seeds": asked.request.seed,
            "cases": [case._replace(link=case.link.key) for case in asked.cases],  # type: ignore[arg-type]
        }

    def answer(self) -> Answer:
        """Run the search until it ends or time runs out, and return the table."""
        asked = self._asked
        is_timed_out = False
        try:
            asked.identify_versions()
            self._decoding.calibrate()
            self._capacities.refine()
            if self._verifies:
                self._verify()
            else:
                self._check_predictions()
        except TimeIsUp:
            is_timed_out = True
        table = asked.load()
        unchecked = set() if self._verifies or not is_timed_out else table.unchecked(asked.curves)
        rows = [
            self._imported_row(case, row)
            if case in asked.imported
            else self._row(case, row, is_timed_out, case in unchecked)
            for case, row in table.rows(asked.cases, self._verifies).items()
        ]
        is_unfinished = any(row.get("is_unfinished") for row in rows)
        return Answer(mcs_frame(rows), outcome_of(is_timed_out, is_unfinished), self._point_ids(), is_unfinished)

    def _point_ids(self) -> list[int]:
        """Return the ids of the stored points that the table rests on."""
        if (dataset := self._asked.dataset) is None:
            return []
        coded = dataset.ber[dataset.ber.code.isin({case.code for case in self._asked.cases})]
        tables = [dataset.capacity, coded, *([dataset.outage] if self._capacities.outage_searches else [])]
        return [id_ for table in tables for id_ in table.point_id.tolist()]

    def _check_predictions(self) -> None:
        """Check predictions by decoding, and replace those that fail, until no new frames are needed.

        Decoding adds capacity points for the correction of its LLRs. They move the predictions a little, so the
        predictions are refined again after each pass.
        """
        asked = self._asked
        while self._decoding.check(asked.load().cases_to_check(asked.curves)) or self._replace_predictions():
            self._capacities.refine()

    def _replace_predictions(self) -> bool:
        """Simulate the SNRs that have no usable prediction, and return whether that took new frames."""
        return self._decoding.simulate(filter(self._asked.load().needs_simulation, self._asked.curves), self._verifies)

    def _verify(self) -> None:
        """Simulate every predicted SNR. Check the cases without one, and simulate those whose check fails."""
        table = self._asked.load()
        cases = self._asked.curves
        predicted = [case for case in cases if (prediction := table.prediction(case)) and prediction.snr.is_known]
        self._decoding.simulate(predicted, True)
        if self._capacities.match_channels():
            self._decoding.simulate(predicted, True)
        self._decoding.check(case for case in cases if case not in predicted)
        self._replace_predictions()

    def _imported_row(self, case: Case, row: dict[str, Any]) -> dict[str, Any]:
        """Return the row of an imported receiver, with a note on what its LLRs cannot give."""
        prediction = self._asked.table.prediction(case)
        is_stored = prediction is None or prediction.required_snr is not None
        remark = NEEDS_FAST_FADING if case.fading == BLOCK else f"imported; {UNCHECKED}" if is_stored else NOT_IMPORTED
        return row | {"note": "; ".join(filter(None, [row["note"], remark]))}

    def _row(self, case: Case, row: dict[str, Any], is_timed_out: bool, is_unchecked: bool) -> dict[str, Any]:
        """Return a case's row, with a note that says why its SNR is missing, imprecise or unchecked."""
        asked = self._asked
        verify = self._verifies
        prediction = asked.table.prediction(case)
        shortfall: str | None = None
        is_simulated = row["method"] == SIMULATED
        required_snr = prediction and prediction.required_snr
        stderr = row["stderr_db"] if is_simulated else required_snr.snr.stderr if required_snr else inf
        allowed = asked.allowed_stderr(case.fading, is_simulated and not verify)
        if {(case.link, case.label), (case.reference.link, REFERENCE_DEMODULATOR)} & asked.unfinished:
            shortfall = Shortfall.UNFINISHED
        elif is_timed_out and (is_unchecked or (verify and not is_simulated) or not stderr <= allowed):
            shortfall = Shortfall.TIME_LIMIT
        elif not (prediction or is_simulated):
            shortfall = "the code never has that BLER"
        elif (
            (isnan(stderr) and not row["note"]) if is_simulated else (verify and prediction and prediction.snr.is_known)
        ):
            shortfall = "no simulated SNR has that BLER"
        elif stderr > _SLACK * allowed:
            shortfall = Shortfall.LESS_PRECISE
        notes = row["note"], shortfall, UNCHECKED if is_unchecked else None
        return row | {
            "note": "; ".join(filter(None, notes)) or None,
            "is_unfinished": shortfall is Shortfall.UNFINISHED,
        }
