"""Decoding frames in rounds, to calibrate codes, to check predicted SNRs, and to find SNRs by simulation.

A case is one row of the answer: a link, demodulator, code, decoder and kind of fading. A probit is a unit of Φ⁻¹(BLER),
where Φ is the standard normal distribution function.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from scipy.special import ndtr, ndtri

from mimodb.analysis.nr.bler import BlerCurve
from mimodb.analysis.nr.bler_search import BlerSearch, FramesBySnr
from mimodb.analysis.nr.calibration import first_guess, reference_information
from mimodb.analysis.nr.case import Case
from mimodb.analysis.results.inversion import LEVELLING_DB
from mimodb.chain.titles import link_title
from mimodb.coding.nr.names import transport_block
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.experiments.coded import ber_orders
from mimodb.options.limits import MAX_FRAMES, MAX_SNR
from mimodb.planning.snr_bracketing import SnrBracketer
from mimodb.search.mcs.question import McsQuestion
from mimodb.search.rounds import PRIORITY
from mimodb.simulation.trials import TrialFailed
from mimodb.spec.curves import BLOCK, FAST, Curve

_DEFAULT_FRAME_ERRORS = 4000  # At the default precision, an SNR gets at most this number / BLER frames.
_TRIAL_SHARE = 0.1  # the fraction of a block's vectors that one trial simulates

NextFrames = Callable[[BlerCurve], FramesBySnr]  # It returns what to decode next, given what has been decoded.
Guess = tuple[float, float]  # an SNR in dB, and the dB per probit near it


class FrameDecoding:
    """The rounds of decoding for one question. The methods that return a bool say whether they took new frames."""

    def __init__(self, question: McsQuestion) -> None:
        self._question = question
        self._guesses: dict[Case, Guess] = {}

    def calibrate(self) -> None:
        """Simulate each code on the reference link, until the SNR for its calibration BLER is precise."""
        question = self._question
        searches_by_bler: dict[float, dict[Curve, NextFrames]] = defaultdict(dict)
        for reference, bler in dict.fromkeys(
            (case.reference, case.calibration_bler(question.target.bler)) for case in question.predictable
        ):
            question.rounds.runner.check_time()
            guess = first_guess(reference.transport_block, bler)
            searches_by_bler[bler][question.references[reference]] = self._search(
                bler, question.allowed_stderr(FAST), guess
            )
        for searches in searches_by_bler.values():
            self._decode(searches)

    def check(self, cases: Iterable[Case]) -> bool:
        """Decode the frames that check the predictions of these cases."""
        table = self._question.load()
        return self._decode(
            {self._question.curves[case]: check.next_frames for case in cases if (check := table.check(case))}
        )

    def simulate(self, cases: Iterable[Case], verify: bool) -> bool:
        """Search for the SNRs of these cases by decoding.

        To `verify` a prediction under block fading, frames are sent over all the channels that the prediction is based
        on. The two SNRs then differ by little else than the error of the model.
        """
        question = self._question
        table = question.load()
        bler, counts_transmissions = question.target
        searches = {}
        for case in cases:
            allowed = question.allowed_stderr(case.fading, replaces_prediction=not verify)
            if prediction := table.prediction(case):
                db_per_probit = prediction.db_per_probit or first_guess(case.transport_block, bler)[1]
                guess = prediction.snr.value if prediction.snr.is_known else MAX_SNR, min(db_per_probit, LEVELLING_DB)
                searches[question.curves[case]] = self._search(bler, allowed, guess, prediction.channels * verify)
            elif not case.is_predictable(question.target):
                transmissions = case.harq if counts_transmissions else 1
                searches[question.curves[case]] = self._search(bler, allowed, self._guess(case), 0, transmissions)
        return self._decode(searches)

    def _guess(self, case: Case) -> Guess:
        """Return where the search for a case without a prediction starts. It comes from trials, and is cached.

        The capacity of as many transmissions as the target allows for a frame must provide what the code needs.
        """
        if case not in self._guesses:
            question = self._question
            bler, counts_transmissions = question.target
            transmissions = min(int(1 / (1 - bler)), case.harq) if counts_transmissions else case.harq
            reference_db, db_per_probit = first_guess(case.transport_block, 0.5)
            information = reference_information(case.link.modulation, round(reference_db, 1)).mean
            rate = information * case.link.bits_per_vector / transmissions
            bracketer = SnrBracketer(question.rounds.runner, parse(case.label), case.link, _TRIAL_SHARE)
            # Under block fading, the second outage probability is one probit away from the first, and gives the slope.
            epsilons = [max(bler, 0.01), float(ndtr(ndtri(max(bler, 0.01)) + 1))] if case.fading == BLOCK else [None]
            try:
                snrs = [bracketer.snr_for(rate, epsilon) for epsilon in epsilons]
            except TrialFailed as failure:
                raise MimodbError(f"{case.label} failed on {link_title(case.link)}: {failure}") from None
            known = [MAX_SNR if snr_db is None else snr_db for snr_db in snrs]
            self._guesses[case] = known[0], min(max(known[0] - known[-1], db_per_probit), LEVELLING_DB)
        return self._guesses[case]

    def _search(
        self, bler: float, stderr_db: float, guess: Guess, min_frames: int = 0, transmissions: int = 1
    ) -> NextFrames:
        """Return the search for the SNR of a BLER. `BlerSearch` explains the arguments.

        Near an error floor, no number of frames is enough. So if the user gave a precision, the search allows four
        times the frame errors that a diversity order of 1 needs, which is the flattest curve without a floor.
        """
        frame_errors = max(
            _DEFAULT_FRAME_ERRORS, 4 * (LEVELLING_DB / stderr_db) ** 2 if self._question.precision else 0
        )
        frame_limit = min(max(frame_errors / bler, min_frames), MAX_FRAMES)
        return BlerSearch(bler, stderr_db, *guess, min_frames, frame_limit, transmissions).next_frames

    def _decode(self, searches: Mapping[Curve, NextFrames]) -> bool:
        """Decode frames in rounds, until no search asks for more."""
        question = self._question
        previous = None
        frames_before = self._decoded_frames()
        while searches:
            table = question.load()
            orders = [
                order
                for curve, next_frames in searches.items()
                if (curve.link, curve.demodulator) not in question.unfinished
                for snr_db, frames in next_frames(table.bler_curve(Case.of(curve))).items()
                for order in ber_orders(curve, snr_db, frames, MAX_FRAMES, PRIORITY, transport_block(curve.code).n)
            ]
            if orders in ([], previous):
                break
            unfinished = question.rounds.compute(previous := orders)
            question.unfinished |= {(point.curve.link, point.curve.demodulator) for point in unfinished}
        return self._decoded_frames() > frames_before

    def _decoded_frames(self) -> float:
        """Return the total number of frames in the BLER curves that were loaded last."""
        return sum(curve.frames.sum() for curve in self._question.table.curves.values())
