"""What a call of `mimodb mcs` asks for, and how far the stored results have got.

A case is one row of the answer: a link, demodulator, code, decoder and kind of fading. Its reference is the same code
and decoder on the link on which codes are calibrated.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import product

from mimodb.analysis.nr.calibration import REFERENCE_DEMODULATOR
from mimodb.analysis.nr.case import Case, Target
from mimodb.analysis.nr.mcs_table import McsTable
from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.inversion import Z
from mimodb.chain.link import Link
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.experiments.coded import refuse_bounds
from mimodb.planning.coding import coded_curves, codes_of, fadings_of
from mimodb.planning.receiver import Receiver
from mimodb.planning.request import Request
from mimodb.search.rounds import Rounds
from mimodb.spec.curves import BLOCK, FAST, Curve, Point
from mimodb.spec.records import Order

DEFAULT_PRECISION = {FAST: 0.1, BLOCK: 0.2}  # in dB. Block fading needs thousands of channels even at this precision.


class McsQuestion:
    """The cases of a request with their coded curves, and the table that the stored results give for them.

    `precision` limits the half-width in dB of the 95% interval of the sampling error. None selects the default.
    """

    def __init__(self, rounds: Rounds, request: Request, target: Target, precision: float | None) -> None:
        self.rounds = rounds
        self.request = request
        self.target = target
        self.precision = precision
        refuse_bounds(receivers := rounds.receivers(request))
        self.curves = {Case.of(curve): curve for receiver in receivers for curve in _coded_curves(receiver)}
        # An imported receiver has no frames to decode. Its cases are those of any demodulator on its link.
        self.imported = {
            Case.of(curve, imported.demodulator): imported
            for imported in rounds.imported_curves(request)
            for receiver in rounds.receivers(request.model_copy(update={"demod": ["mmse"]}))
            if receiver.link == imported.link
            for curve in _coded_curves(receiver)
        }
        for case in self.imported:
            if not case.is_predictable(target):
                raise MimodbError(
                    f"{case.label} has only imported LLRs, so its SNR can only be predicted; that excludes --harq, "
                    "--no-correction and a --throughput below 0.5"
                )
        self.cases = _in_table_order([*self.curves, *self.imported])
        self.predictable = [case for case in self.cases if case.is_predictable(target)]
        self.references = {case.reference: _reference_curve(case, request.seed[0]) for case in self.predictable}
        self.unfinished: set[tuple[Link, str]] = set()  # the links and demodulators whose blocks could not be computed
        self.dataset: Dataset | None = None
        self.table = McsTable(None, target)

    def allowed_stderr(self, fading: str, replaces_prediction: bool = False) -> float:
        """Return the standard error in dB that sampling may leave.

        A simulation has no model error. So unless a precision is given, a simulation that `replaces_prediction` may
        leave twice as much, which is about the total error of the predictions in the other rows.
        """
        return (self.precision or DEFAULT_PRECISION[fading] * (2 if replaces_prediction else 1)) / Z

    def identify_versions(self) -> None:
        """Give the curves of plug-in demodulators the versions under which their results are stored."""
        curves = {(curve.link, curve.demodulator): curve for curve in self.curves.values()}
        orders = self.rounds.ordering.identified([Order(Point(curve.ergodic, 0.0), 1) for curve in curves.values()])
        versions = {key: order.point.curve.demodulator_version for key, order in zip(curves, orders, strict=True)}
        for case, curve in self.curves.items():
            self.curves[case] = curve.with_demodulator_version(versions[case.link, case.label])

    def load(self) -> McsTable:
        """Read the stored results into `dataset` and `table`, and return the table."""
        self.dataset = self.rounds.dataset([*self.references.values(), *self.curves.values(), *self.imported.values()])
        self.table = McsTable(self.dataset, self.target)
        return self.table


def _coded_curves(receiver: Receiver) -> list[Curve]:
    """Return a receiver's coded curves, for each code, kind of fading and decoder of its request."""
    pairs = product(list(codes_of(receiver)), fadings_of(receiver))
    return [curve for code, fading in pairs for curve in coded_curves(receiver, code.reference, fading)]


def _reference_curve(case: Case, seed: int) -> Curve:
    """Return the coded curve that calibrates a case's code and decoder on the reference link."""
    reference = case.reference
    demodulator = parse(REFERENCE_DEMODULATOR)
    curve = Curve(
        "ber", reference.link, REFERENCE_DEMODULATOR, "", seed, demodulator.family, demodulator.output, code=case.code
    )
    return replace(curve, iterations=case.iterations, decoder=case.decoder).with_demodulator_version(
        demodulator.version
    )


def _in_table_order(cases: list[Case]) -> list[Case]:
    """Group the cases by set-up, and sort each group by MCS, so that the receivers of one MCS are adjacent."""

    def setup_key(case: Case) -> tuple[object, ...]:
        link = replace(case.link.without_receiver, modulation="", bits_per_vector=0)
        mcs = case.transport_block.mcs
        return link, mcs.table, mcs.prbs, case.fading, case.decoder, case.iterations, case.harq, case.correction

    groups = defaultdict(list)
    for case in cases:
        groups[setup_key(case)].append(case)
    return [
        case for group in groups.values() for case in sorted(group, key=lambda case: case.transport_block.mcs.index)
    ]
