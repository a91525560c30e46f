"""Refining the capacity curves from which the SNRs of MCSs are predicted.

A case is one row of the answer: a link, demodulator, code, decoder and kind of fading.
"""

from collections import defaultdict
from collections.abc import Callable

from mimodb.analysis.nr.case import Case
from mimodb.analysis.nr.mcs_table import McsTable
from mimodb.analysis.results.inversion import Z
from mimodb.chain.link import Link
from mimodb.search.comparison import Comparison
from mimodb.search.curve_search import CurveSearch
from mimodb.search.mcs.question import McsQuestion
from mimodb.spec.curves import BLOCK

_ROUGH_PRECISION = 0.5  # in dB. It suffices for the ergodic curve, from which block fading takes only LLR variances.


class CapacityRefinement:
    """The rounds that simulate the capacities for one question."""

    def __init__(self, question: McsQuestion) -> None:
        self._question = question
        self._cases = [case for case in question.predictable if case in question.curves]
        self.outage_searches: dict[tuple[Link, str], CurveSearch] = {}

    def refine(self) -> None:
        """Refine the ergodic capacities for fast fading, and the ε-capacities at ε = BLER for block fading."""
        question = self._question
        for fading in dict.fromkeys(case.fading for case in self._cases):
            precision = Z * question.allowed_stderr(fading)
            if fading == BLOCK:
                self._compare(fading, _ROUGH_PRECISION, None, McsTable.reference_rate)
            self._compare(fading, precision, question.target.bler if fading == BLOCK else None, McsTable.predicted_rate)

    def _compare(
        self, fading: str, precision: float, epsilon: float | None, rate_of: Callable[[McsTable, Case], float | None]
    ) -> None:
        """Refine the capacity curves to ±`precision` dB, at the rate that `rate_of` gives each case with this fading.

        With an `epsilon`, the curves are ε-capacities.
        """
        question = self._question
        comparison = Comparison(question.rounds, question.request, precision, epsilon)

        def target_rates() -> dict[CurveSearch, list[float]]:
            table = McsTable(comparison.dataset, question.target, question.table.curves)
            rates = defaultdict(list)
            for case in self._cases:
                if case.fading == fading and (rate := rate_of(table, case)):
                    rates[comparison.searches[case.link, case.label]].append(round(rate, 3))
            return rates

        comparison.run_rounds(target_rates)
        if epsilon:
            self.outage_searches = comparison.searches
        question.unfinished |= {key for key, search in comparison.searches.items() if search.unfinished_reason}

    def match_channels(self) -> bool:
        """Extend the outage results behind block-fading predictions to all the channels that frames were sent over.

        Return whether any had to be extended. Those that are within a factor of 1.1 of enough are left as they are.
        """
        table = self._question.load()
        orders = []
        for case in self._cases:
            prediction = table.prediction(case)
            search = self.outage_searches.get((case.link, case.label))
            if prediction and prediction.required_snr and search and case.fading == BLOCK and case in table.curves:
                frames = max(table.curves[case].frames_by_snr.values())
                orders += [
                    search.order_for(snr_db, frames)
                    for snr_db in prediction.required_snr.bracket
                    if frames > 1.1 * prediction.channels
                ]
        if orders:
            self._question.rounds.compute(orders)
        return bool(orders)
