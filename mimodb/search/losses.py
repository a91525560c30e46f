"""The search behind `mimodb losses`, which computes the capacity curve of every step, and the SNR of a real code.

A breakdown is one receiver with one target. A step is a capacity curve that has the receiver's losses up to some stage.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

from mimodb.analysis.losses import CODE_STAGE, MAX_SUMMED_BITS, Breakdown, LossTable, loss_frame
from mimodb.analysis.nr.case import Target
from mimodb.analysis.rankings.ranking import check_rates
from mimodb.analysis.results.inversion import Z
from mimodb.chain.titles import link_title
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError, note
from mimodb.planning.receiver import Receiver
from mimodb.planning.request import Request
from mimodb.search.comparison import Comparison
from mimodb.search.curve_search import CurveSearch
from mimodb.search.mcs.question import McsQuestion
from mimodb.search.mcs.search import McsSearch
from mimodb.search.rounds import Answer, Rounds, Shortfall, outcome_of
from mimodb.spec.requests import Outcome
from mimodb.worker.trials import TimeIsUp

_ERGODIC_PRECISION, _OUTAGE_PRECISION = 0.05, 0.2  # the defaults, in dB


class LossSearch:
    """The search for the losses of a request's receivers, at some `rates` in bpcu or else for the request's MCSs.

    `probability` is the outage probability for the rates, or None for fast fading. For MCSs, it is the target BLER.
    `precision` is the half-width in dB of the 95% interval of each step's SNR. None selects the default.
    """

    def __init__(
        self,
        rounds: Rounds,
        request: Request,
        rates: Sequence[float],
        probability: float | None,
        precision: float | None,
    ) -> None:
        self._rounds = rounds
        self._request = request
        self._precision = precision
        self._bler = probability if request.mcs else None
        for curve in rounds.imported_curves(request):
            raise MimodbError(
                f"{curve.demodulator} has only imported LLRs, so its steps cannot be simulated; use `mimodb "
                "compare` with the bounds"
            )
        self._coded = McsQuestion(rounds, request, Target(self._bler), precision) if self._bler else None
        if self._coded and self._bler:
            breakdowns = [Breakdown.of_case(case, self._bler) for case in self._coded.cases]
        else:
            receivers = rounds.receivers(request)
            check_rates(rates, [receiver.link for receiver in receivers])
            for receiver in receivers:
                if receiver.demodulator.output == "bound":
                    raise receiver.demodulator.refusal("is already one of the steps; give a demodulator such as mmse")
            breakdowns = [
                Breakdown(receiver.link, str(receiver.demodulator), rate, probability)
                for rate in rates
                for receiver in receivers
            ]
        self._breakdowns = list(dict.fromkeys(breakdowns))

    @property
    def question(self) -> dict[str, Any]:
        return {
            "kind": "losses",
            "bler": self._bler,
            "precision": self._precision,
            "seeds": self._request.seed,
            # The last item holds the fields of the case after its link and its label.
            "breakdowns": [
                [link.key, demodulator, rate, epsilon, case and case[2:]]
                for link, demodulator, rate, epsilon, case in self._breakdowns
            ],
        }

    def answer(self) -> Answer:
        """Simulate until the SNRs of all steps are precise or time runs out, and return the table."""
        self._note_missing_steps()
        comparisons = {
            epsilon: Comparison(
                self._rounds, self._request, self._precision_for(epsilon), epsilon, variants=self._steps
            )
            for epsilon in dict.fromkeys(breakdown.epsilon for breakdown in self._breakdowns)
        }
        is_timed_out = True
        with suppress(TimeIsUp):
            for epsilon, comparison in comparisons.items():
                comparison.run_rounds(partial(self._rates, comparison, epsilon))
            is_timed_out = False
        coded = self._coded and McsSearch(self._coded, verify=False).answer()
        is_timed_out |= bool(coded and coded.outcome is Outcome.TIME_LIMIT)
        curves = [curve for comparison in comparisons.values() for curve in comparison.curves]
        curves += [*self._coded.references.values(), *self._coded.curves.values()] if self._coded else []
        table = LossTable(self._rounds.dataset(curves), self._bler)
        searches = [search for comparison in comparisons.values() for search in comparison.searches.values()]
        is_unfinished = any(search.unfinished_reason for search in searches) or bool(coded and coded.is_unfinished)
        shortfall = Shortfall.UNFINISHED if is_unfinished else Shortfall.TIME_LIMIT if is_timed_out else None
        rows = [self._with_shortfall(row, shortfall) for breakdown in self._breakdowns for row in table.rows(breakdown)]
        point_ids = [
            id_ for epsilon in comparisons for series in table.curves(epsilon).values() for id_ in series.run_ids
        ]
        point_ids += coded.point_ids if coded else []
        return Answer(loss_frame(rows), outcome_of(is_timed_out, is_unfinished), point_ids, is_unfinished)

    def _precision_for(self, epsilon: float | None) -> float:
        return self._precision or (_OUTAGE_PRECISION if epsilon else _ERGODIC_PRECISION)

    def _note_missing_steps(self) -> None:
        """Tell the user of the links on which some steps are left out."""
        missing = defaultdict[str, dict[str, None]](dict)
        for step in (step for breakdown in self._breakdowns for step in breakdown.steps if not step.is_computable):
            missing[link_title(step.link.without_receiver)][step.stage] = None
        for title, stages in missing.items():
            note(
                f"on {title}, the steps {' and '.join(stages)} are left out, since they take too long beyond "
                f"{MAX_SUMMED_BITS} bits per vector; the demodulator's loss includes theirs"
            )

    @staticmethod
    def _steps(receiver: Receiver) -> Iterator[Receiver]:
        """Yield a receiver for each step that leads to this one."""
        for step in Breakdown(receiver.link, str(receiver.demodulator), 0.0, None).steps:
            if step.is_computable:
                yield replace(receiver, link=step.link, demodulator=parse(step.demodulator))

    def _rates(self, comparison: Comparison, epsilon: float | None) -> dict[CurveSearch, list[float]]:
        """Return the target rates of each step that has this outage probability."""
        rates = defaultdict(list)
        for breakdown in self._breakdowns:
            for step in breakdown.steps if breakdown.epsilon == epsilon else ():
                if step.is_computable:
                    rates[comparison.searches[step.link, step.demodulator]].append(breakdown.rate)
        return rates

    def _with_shortfall(self, row: dict[str, Any], reason: Shortfall | None) -> dict[str, Any]:
        """Return the row, with a note if its SNR is less precise than requested. `reason` is why work was cut short."""
        allowed = inf if row["stage"] == CODE_STAGE else 1.1 * self._precision_for(row["epsilon"]) / Z
        if row["stage"] == CODE_STAGE or not row["stderr_db"] <= allowed:
            reason = reason or (Shortfall.LESS_PRECISE if row["stderr_db"] > allowed else None)
            return row | {"note": "; ".join(filter(None, [row["note"], reason])) or None}
        return row
