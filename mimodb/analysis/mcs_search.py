"""`mcs`: calibrating codes, refining the capacities that they need, and simulating to verify."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import hypot, inf
from typing import Any

import pandas as pd

from mimodb.analysis.bler import BlerCurve, Frames
from mimodb.analysis.calibration import DEMODULATOR, first_guess
from mimodb.analysis.comparison import Comparison, Z
from mimodb.analysis.contender import Contender
from mimodb.analysis.mcs_table import Case, McsTable, bler_curves, mcs_frame
from mimodb.analysis.rounds import LESS_PRECISE, PRIORITY, TIME_LIMIT, UNFINISHED, Rounds
from mimodb.coding.nr.names import transport_block
from mimodb.demod.registry import parse
from mimodb.limits import MAX_FRAMES
from mimodb.planning.coding import coded_curves, codes_of, fadings_of
from mimodb.planning.orders import frames_at, refuse_bounds
from mimodb.planning.request import Request
from mimodb.spec.curves import BLOCK, FAST, Curve, Link, Point
from mimodb.spec.records import Order
from mimodb.worker.trials import TimeIsUp

USUAL_PRECISION = {FAST: 0.1, BLOCK: 0.2}  # dB; block fading takes thousands of channels even so
_ROUGH = 0.5  # dB; enough for the ergodic curve, from which block fading takes only the LLRs' variance
_SLACK = 1.1  # a rate moves a little with the last round
_NO_FRAMES = BlerCurve(pd.DataFrame(columns=["snr_db", "frames", "frame_errors"]))


@dataclass(frozen=True)
class _Goal:
    curve: Curve
    bler: float
    stderr_db: float
    guess: tuple[float, float]  # an SNR, and the dB for a probit
    least_frames: int = 0


class McsSearch:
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
        self._quasi_static: dict[tuple[Link, str], Contender] = {}
        self._stuck: set[tuple[Link, str]] = set()  # demodulators whose blocks do not get done

    def answer(self, verify: bool) -> pd.DataFrame:
        is_late = False
        try:
            self._identify()
            self._simulate(list(self._calibrations()))
            for fading in dict.fromkeys(case.fading for case in self._curves):
                self._refine_capacities(fading)
            if verify:
                self._simulate(list(self._verifications()))
                if self._match_channels():
                    self._simulate(list(self._verifications()))
        except TimeIsUp:
            is_late = True
        table = self._table()
        return mcs_frame([self._row(table, case, verify, is_late) for case in _in_order(list(self._curves))])

    def _allowed(self, fading: str) -> float:
        """The standard error in dB that sampling may leave."""
        return (self._precision or USUAL_PRECISION[fading]) / Z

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

    def _calibrations(self) -> Iterator[_Goal]:
        allowed = self._allowed(FAST)
        for plain, bler in dict.fromkeys((case.calibration, case.calibrated_at(self._bler)) for case in self._curves):
            yield _Goal(self._plain[plain], bler, allowed, first_guess(plain.block, bler))

    def _verifications(self) -> Iterator[_Goal]:
        """Under block fading, on all the channels that the prediction saw, so that the two differ by little else."""
        table = self._table()
        for case, curve in self._curves.items():
            found, width = table.prediction(case), first_guess(case.block, self._bler)[1]
            if found and found.snr.is_known:
                guess = found.snr.value, hypot(width, found.spread * found.decibels_a_bpcu)
                yield _Goal(curve, self._bler, self._allowed(case.fading), guess, found.channels)

    def _match_channels(self) -> bool:
        """Let predictions see all the channels that the frames met. Returns whether any had not."""
        table, orders = self._table(), []
        for case in self._curves:
            found, each = table.prediction(case), self._quasi_static.get((case.link, case.label))
            if found and found.need and each and case.fading == BLOCK and case in self._frames:
                frames = max(self._frames[case].spent.values())
                orders += [
                    each.order_for(snr_db, frames) for snr_db in found.need.bracket if frames > 1.1 * found.channels
                ]
        if orders:
            self._rounds.compute(orders)
        return bool(orders)

    def _simulate(self, goals: Sequence[_Goal]) -> None:
        last = None
        while True:
            self._table()
            orders = [
                order
                for goal in goals
                if (goal.curve.link, goal.curve.demodulator) not in self._stuck
                for snr_db, frames in self._next_frames(goal).items()
                for order in frames_at(
                    goal.curve, snr_db, frames, MAX_FRAMES, PRIORITY, transport_block(goal.curve.code).n
                )
            ]
            if orders in ([], last):
                return
            short = self._rounds.compute(last := orders)
            self._stuck |= {(point.curve.link, point.curve.demodulator) for point in short}

    def _next_frames(self, goal: _Goal) -> Frames:
        curve = self._frames.get(Case.of(goal.curve), _NO_FRAMES)
        return curve.next_frames(goal.bler, goal.stderr_db, goal.least_frames, goal.guess)

    def _refine_capacities(self, fading: str) -> None:
        precision = Z * self._allowed(fading)
        if fading == BLOCK:
            self._settle(fading, _ROUGH, None, McsTable.plain_rate)
        self._settle(fading, precision, self._bler if fading == BLOCK else None, McsTable.predicted_rate)

    def _settle(
        self, fading: str, precision: float, epsilon: float | None, rate: Callable[[McsTable, Case], float | None]
    ) -> None:
        comparison = Comparison(self._rounds, self._request, precision, epsilon)

        def rates() -> dict[Contender, list[float]]:
            table, found = McsTable(comparison.dataset, self._frames, self._bler), defaultdict(list)
            for case in self._curves:
                if case.fading == fading and (needed := rate(table, case)):
                    found[comparison.contenders[case.link, case.label]].append(round(needed, 3))
            return found

        comparison.settle(rates)
        if epsilon:
            self._quasi_static = comparison.contenders
        self._stuck |= {key for key, each in comparison.contenders.items() if each.obstacle}

    def _row(self, table: McsTable, case: Case, verify: bool, is_late: bool) -> dict[str, Any]:
        curve, found = self._frames.get(case), table.prediction(case)
        crossing = curve.crossing(self._bler) if verify and curve else None
        row, shortfall = table.row(case, crossing and crossing.snr), None
        sampling = crossing.snr.stderr if crossing else found.need.snr.stderr if found and found.need else inf
        if {(case.link, case.label), (case.calibration.link, DEMODULATOR)} & self._stuck:
            shortfall = UNFINISHED
        elif is_late and ((verify and not crossing) or not sampling <= self._allowed(case.fading)):
            shortfall = TIME_LIMIT
        elif not found:
            shortfall = "the code never has that BLER"
        elif verify and not crossing and found.snr.is_known:
            shortfall = "no simulated SNR has that BLER"
        elif sampling > _SLACK * self._allowed(case.fading):
            shortfall = LESS_PRECISE
        return row | {"note": "; ".join(filter(None, [row["note"], shortfall])) or None}


def _plain_curve(case: Case, seed: int) -> Curve:
    plain, own = case.calibration, parse(DEMODULATOR)
    curve = Curve("ber", plain.link, DEMODULATOR, "", seed, own.family, own.output, code=case.code)
    return replace(curve, iterations=case.iterations, decoder=case.decoder).with_demodulator_version(own.version)


def _in_order(cases: list[Case]) -> list[Case]:
    """A table for each set-up, in which the demodulators stand side by side for each MCS."""

    def setting(case: Case) -> tuple[object, ...]:
        link, mcs = replace(case.link, modulation="", bits_per_vector=0), case.block.mcs
        return link, mcs.table, mcs.prbs, case.fading, case.decoder, case.iterations

    settings = list(dict.fromkeys(map(setting, cases)))
    return sorted(cases, key=lambda case: (settings.index(setting(case)), case.block.mcs.index))
