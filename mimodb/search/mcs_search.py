"""`mcs`: calibrating codes, refining the capacities that they need, and decoding to check or replace predictions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from math import inf
from typing import Any

import pandas as pd

from mimodb.analysis.nr.bler import BlerCurve
from mimodb.analysis.nr.bler_search import BlerSearch, Frames
from mimodb.analysis.nr.calibration import DEMODULATOR, first_guess
from mimodb.analysis.nr.mcs_table import SIMULATED, UNCHECKED, Case, McsTable, bler_curves, mcs_frame
from mimodb.analysis.results.inversion import LEVELLING_DB, Z
from mimodb.chain.link import Link
from mimodb.coding.nr.names import transport_block
from mimodb.demod.registry import parse
from mimodb.experiments.coded import frames_at, refuse_bounds
from mimodb.options.limits import MAX_FRAMES, MAX_SNR
from mimodb.planning.coding import coded_curves, codes_of, fadings_of
from mimodb.planning.request import Request
from mimodb.search.comparison import Comparison
from mimodb.search.curve_search import CurveSearch
from mimodb.search.rounds import PRIORITY, Rounds, Shortfall, marked
from mimodb.spec.curves import BLOCK, FAST, Curve, Point
from mimodb.spec.records import Order
from mimodb.worker.trials import TimeIsUp

USUAL_PRECISION = {FAST: 0.1, BLOCK: 0.2}  # dB; block fading takes thousands of channels even so
_ROUGH = 0.5  # dB; enough for the ergodic curve, from which block fading takes only the LLRs' variance
_SLACK = 1.1  # a rate moves a little with the last round
_USUAL_LOSSES = 4000  # the most lost frames that an SNR waits for at the usual precision

NextFrames = Callable[[BlerCurve], Frames]  # what to decode next, given what has been decoded


class McsSearch:
    """Computes, round by round, what the table of a request needs."""

    def __init__(self, rounds: Rounds, request: Request, bler: float, precision: float | None) -> None:
        self._rounds, self._request, self._bler, self._precision = rounds, request, bler, precision
        refuse_bounds(receivers := rounds.receivers(request))
        self._curves = {
            Case.of(curve): curve
            for each in receivers
            for code, fading in product(list(codes_of(each)), fadings_of(each))
            for curve in coded_curves(each, code.reference, fading)
        }
        self._plain = {case.calibration: _plain_curve(case, curve.seed) for case, curve in self._curves.items()}
        self._frames: dict[Case, BlerCurve] = {}
        self._quasi_static: dict[tuple[Link, str], CurveSearch] = {}
        self._stuck: set[tuple[Link, str]] = set()  # demodulators whose blocks do not get done

    def answer(self, verify: bool) -> pd.DataFrame:
        """Return the table. With `verify`, every SNR is simulated, and otherwise those whose prediction will not do."""
        is_late = False
        try:
            self._identify()
            self._calibrate()
            self._predict()
            if verify:
                self._verify()
            else:
                self._check_predictions()
        except TimeIsUp:
            is_late = True
        table = self._table()
        unchecked = set() if verify or not is_late else table.unchecked(self._curves)
        rows = [self._row(table, case, verify, is_late, case in unchecked) for case in _in_order(list(self._curves))]
        return marked(mcs_frame(rows), any(row["is_unfinished"] for row in rows))

    def _allowed(self, fading: str, replaces_prediction: bool = False) -> float:
        """Return the standard error in dB that sampling may leave.

        A simulation has no error of a model. So unless a precision is given, one that `replaces_prediction` may leave
        twice as much, which is about the whole error of the predictions beside it.
        """
        return (self._precision or USUAL_PRECISION[fading] * (2 if replaces_prediction else 1)) / Z

    def _identify(self) -> None:
        """Give plug-ins the versions that their results have."""
        subjects = {(curve.link, curve.demodulator): curve for curve in self._curves.values()}
        orders = self._rounds.ordering.identified([Order(Point(each.ergodic, 0.0), 1) for each in subjects.values()])
        versions = {key: order.point.curve.demodulator_version for key, order in zip(subjects, orders, strict=True)}
        for case, curve in self._curves.items():
            self._curves[case] = curve.with_demodulator_version(versions[case.link, case.label])

    def _table(self) -> McsTable:
        dataset = self._rounds.dataset([*self._plain.values(), *self._curves.values()])
        self._frames = bler_curves(dataset)
        return McsTable(dataset, self._frames, self._bler)

    def _searcher(self, bler: float, stderr_db: float, guess: tuple[float, float], least: int = 0) -> NextFrames:
        """Return the search for the SNR of a BLER, from a `guess` of that SNR and of the dB for a probit.

        Near a floor no number of frames is enough. So for a precision that was asked for, the search allows four times
        the lost frames that a diversity order of 1 needs, which is the flattest curve without a floor.
        """
        losses = max(_USUAL_LOSSES, 4 * (LEVELLING_DB / stderr_db) ** 2 if self._precision else 0)
        return BlerSearch(bler, stderr_db, *guess, least, min(max(losses / bler, least), MAX_FRAMES)).next_frames

    def _calibrate(self) -> None:
        targets: dict[float, dict[Curve, NextFrames]] = defaultdict(dict)
        for plain, bler in dict.fromkeys((case.calibration, case.calibrated_at(self._bler)) for case in self._curves):
            self._rounds.runner.check_time()
            guess = first_guess(plain.block, bler)
            targets[bler][self._plain[plain]] = self._searcher(bler, self._allowed(FAST), guess)
        for searches in targets.values():
            self._decode(searches)

    def _predict(self) -> None:
        for fading in dict.fromkeys(case.fading for case in self._curves):
            self._refine_capacities(fading)

    def _check_predictions(self) -> None:
        """The capacity points that correct the frames' LLRs move the predictions a little, so this repeats."""
        while self._check(self._table().due_checks(self._curves)) or self._replace_predictions(False):
            self._predict()

    def _replace_predictions(self, verify: bool) -> bool:
        return self._simulate(filter(self._table().needs_simulation, self._curves), verify)

    def _verify(self) -> None:
        table = self._table()
        predicted = [case for case in self._curves if (found := table.prediction(case)) and found.snr.is_known]
        self._simulate(predicted, True)
        if self._match_channels():
            self._simulate(predicted, True)
        self._check(case for case in self._curves if case not in predicted)
        self._replace_predictions(True)

    def _check(self, cases: Iterable[Case]) -> bool:
        table = self._table()
        return self._decode({self._curves[case]: check.next_frames for case in cases if (check := table.check(case))})

    def _simulate(self, cases: Iterable[Case], verify: bool) -> bool:
        """Search for the SNRs of these cases by decoding, and return whether that took any new frames.

        To `verify` a prediction under block fading, the frames meet all the channels that it saw, so that the two
        differ by little else.
        """
        table, searches = self._table(), {}
        for case in cases:
            if prediction := table.prediction(case):
                width = prediction.width or first_guess(case.block, self._bler)[1]
                guess = prediction.snr.value if prediction.snr.is_known else MAX_SNR, min(width, LEVELLING_DB)
                least = prediction.channels if verify else 0
                allowed = self._allowed(case.fading, replaces_prediction=not verify)
                searches[self._curves[case]] = self._searcher(self._bler, allowed, guess, least)
        return self._decode(searches)

    def _match_channels(self) -> bool:
        """Let predictions see all the channels that the frames met. Returns whether any had not."""
        table, orders = self._table(), []
        for case in self._curves:
            found, each = table.prediction(case), self._quasi_static.get((case.link, case.label))
            if found and found.required_snr and each and case.fading == BLOCK and case in self._frames:
                frames = max(self._frames[case].spent.values())
                orders += [
                    each.order_for(snr_db, frames)
                    for snr_db in found.required_snr.bracket
                    if frames > 1.1 * found.channels
                ]
        if orders:
            self._rounds.compute(orders)
        return bool(orders)

    def _decode(self, searches: Mapping[Curve, NextFrames]) -> bool:
        """Decode frames in rounds, until no search asks for more. Return whether there are new frames."""
        last, before = None, self._decoded_frames()
        while searches:
            table = self._table()
            orders = [
                order
                for curve, next_frames in searches.items()
                if (curve.link, curve.demodulator) not in self._stuck
                for snr_db, frames in next_frames(table.frames(Case.of(curve))).items()
                for order in frames_at(curve, snr_db, frames, MAX_FRAMES, PRIORITY, transport_block(curve.code).n)
            ]
            if orders in ([], last):
                break
            short = self._rounds.compute(last := orders)
            self._stuck |= {(point.curve.link, point.curve.demodulator) for point in short}
        return self._decoded_frames() > before

    def _decoded_frames(self) -> float:
        return sum(curve.frames.sum() for curve in self._frames.values())

    def _refine_capacities(self, fading: str) -> None:
        precision = Z * self._allowed(fading)
        if fading == BLOCK:
            self._settle(fading, _ROUGH, None, McsTable.plain_rate)
        self._settle(fading, precision, self._bler if fading == BLOCK else None, McsTable.predicted_rate)

    def _settle(
        self, fading: str, precision: float, epsilon: float | None, rate: Callable[[McsTable, Case], float | None]
    ) -> None:
        comparison = Comparison(self._rounds, self._request, precision, epsilon)

        def rates() -> dict[CurveSearch, list[float]]:
            table, found = McsTable(comparison.dataset, self._frames, self._bler), defaultdict(list)
            for case in self._curves:
                if case.fading == fading and (needed := rate(table, case)):
                    found[comparison.searches[case.link, case.label]].append(round(needed, 3))
            return found

        comparison.settle(rates)
        if epsilon:
            self._quasi_static = comparison.searches
        self._stuck |= {key for key, each in comparison.searches.items() if each.obstacle}

    def _row(self, table: McsTable, case: Case, verify: bool, is_late: bool, is_unchecked: bool) -> dict[str, Any]:
        row, prediction = table.row(case, verify), table.prediction(case)
        shortfall: str | None = None
        is_simulated, required_snr = row["method"] == SIMULATED, prediction and prediction.required_snr
        sampling = row["stderr_db"] if is_simulated else required_snr.snr.stderr if required_snr else inf
        allowed = self._allowed(case.fading, is_simulated and not verify)
        if {(case.link, case.label), (case.calibration.link, DEMODULATOR)} & self._stuck:
            shortfall = Shortfall.UNFINISHED
        elif is_late and (is_unchecked or (verify and not is_simulated) or not sampling <= allowed):
            shortfall = Shortfall.TIME_LIMIT
        elif not prediction:
            shortfall = "the code never has that BLER"
        elif verify and not is_simulated and prediction.snr.is_known:
            shortfall = "no simulated SNR has that BLER"
        elif sampling > _SLACK * allowed:
            shortfall = Shortfall.LESS_PRECISE
        notes = row["note"], shortfall, UNCHECKED if is_unchecked else None
        return row | {
            "note": "; ".join(filter(None, notes)) or None,
            "is_unfinished": shortfall is Shortfall.UNFINISHED,
        }


def _plain_curve(case: Case, seed: int) -> Curve:
    plain, own = case.calibration, parse(DEMODULATOR)
    curve = Curve("ber", plain.link, DEMODULATOR, "", seed, own.family, own.output, code=case.code)
    return replace(curve, iterations=case.iterations, decoder=case.decoder).with_demodulator_version(own.version)


def _in_order(cases: list[Case]) -> list[Case]:
    """A table for each set-up, in which the demodulators stand side by side for each MCS."""

    def setting(case: Case) -> tuple[object, ...]:
        link, mcs = replace(case.link, modulation="", bits_per_vector=0), case.block.mcs
        return link, mcs.table, mcs.prbs, case.fading, case.decoder, case.iterations

    tables = defaultdict(list)
    for case in cases:
        tables[setting(case)].append(case)
    return [case for table in tables.values() for case in sorted(table, key=lambda case: case.block.mcs.index)]
