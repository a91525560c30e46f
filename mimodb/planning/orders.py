"""The points that a request asks for, for each kind of experiment."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from math import ceil, floor

from mimodb.chain.identity import digest_of
from mimodb.errors import MimodbError
from mimodb.measure.outage import blocks_needed
from mimodb.options.limits import MIN_SNR
from mimodb.planning import ranges
from mimodb.planning.coding import coded_curves, codes_of, fadings_of
from mimodb.planning.receiver import Receiver
from mimodb.simulation.ber import block_frames
from mimodb.simulation.channel_rates import block_channels
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.streams import subcarriers_of
from mimodb.spec.curves import BLOCK, CORRECTION_SAMPLES, ERASURE, FAST, GAUSSIAN, Curve, Point, listed
from mimodb.spec.records import Asset, Order

DEFAULT_SAMPLES, DEFAULT_EXIT_SAMPLES = 100_000, 20_000
MAX_SAMPLE_BITS = 1 << 24
_LIMIT_SEARCH_DB = 4
_RAREST_OUTAGE = 1e-4


def _capacity(rivals: list[Receiver]) -> Iterator[Order]:
    request = rivals[0].request
    snrs = request.snr or ranges.whole_curves(_one_seed(rivals))
    for receiver in rivals:
        yield from _capacity_at(receiver, snrs, max(request.samples, default=DEFAULT_SAMPLES))


def _one_seed(rivals: list[Receiver]) -> list[Receiver]:
    return [each for each in rivals if each.seed == rivals[0].seed]


def _capacity_at(receiver: Receiver, snrs: Iterable[float], samples: int) -> Iterator[Order]:
    curve, blocks = receiver.curve("capacity"), ceil(samples / receiver.link.block_vectors)
    for snr_db in snrs:
        yield Order(Point(curve, snr_db), blocks, priority=receiver.request.priority)


def _exit(rivals: list[Receiver]) -> Iterator[Order]:
    """With the capacity points, over which iterating gains."""
    request = rivals[0].request
    for receiver in rivals:
        receiver.demodulator.check_priors()
    snrs = request.snr or ranges.whole_curves(_one_seed(rivals), with_feedback=True)
    for receiver in rivals:
        for order in _capacity_at(receiver, snrs, max(request.samples, default=DEFAULT_EXIT_SAMPLES)):
            for prior in [*request.prior] or (GAUSSIAN, ERASURE):
                yield replace(order, point=Point(receiver.curve("exit", prior=prior), order.point.snr_db))
            yield order


def most_channel_samples(receiver: Receiver) -> int:
    link = receiver.link
    is_flat = subcarriers_of(link, receiver.library.data_for(link)) == 1
    return MAX_SAMPLE_BITS // max(link.bits_per_vector, link.rx * (1 if is_flat else link.tx))


def _outage(rivals: list[Receiver]) -> Iterator[Order]:
    request, link = rivals[0].request, rivals[0].link
    size, most = block_channels(link), most_channel_samples(rivals[0])
    blocks, epsilons = ceil(max(request.blocks) / size), request.epsilon or ([] if request.rate else [0.01])
    if max(request.rate, default=0) >= link.bits_per_vector:
        raise MimodbError(
            f"a rate must be below R0 = {link.bits_per_vector} bpcu on this link, got {max(request.rate):g}"
        )
    if max(request.samples, default=0) > most:
        raise MimodbError(f"--samples is the vectors for each channel, at most {most} here, got {max(request.samples)}")
    _check_epsilons(rivals[0], epsilons, blocks * size)
    snrs = request.snr or ranges.outage_curves(_one_seed(rivals), request.rate, epsilons, blocks * size)
    rates, epsilon_list = listed(*request.rate), listed(*epsilons)
    for receiver, samples in product(rivals, request.samples or [0]):
        samples += -samples % RUN
        settings = {"channel_samples": samples} if samples else {"aim_rates": rates, "aim_epsilons": epsilon_list}
        curve = receiver.curve("outage", **({} if receiver.demodulator.name == "gaussian-bound" else settings))
        for snr_db in snrs:
            asked = Order(Point(curve, snr_db), blocks, priority=request.priority, refine=request.refine)
            yield replace(asked, rates=rates, epsilons=epsilon_list)


def _check_epsilons(receiver: Receiver, epsilons: list[float], channels: int) -> None:
    key = digest_of(receiver.link.channel)
    for epsilon in epsilons:
        needed = blocks_needed(epsilon)
        if key and (distinct := receiver.library.with_data(key).dimension) < needed:
            raise MimodbError(f"epsilon {epsilon:g} needs {needed} distinct channels, and the file has {distinct}")
        if channels < needed:
            raise MimodbError(f"epsilon {epsilon:g} needs at least --blocks {needed}, got {channels}")


def _ber(rivals: list[Receiver]) -> Iterator[Order]:
    request = rivals[0].request
    if not (request.code or request.mcs):
        raise MimodbError("--kind ber needs --code, such as ldpc:rate=R,length=N, nr:k=K,n=N or file:PATH, or --mcs")
    refuse_bounds(rivals)
    for receiver in rivals if max(request.outer_iterations) > 1 else ():
        receiver.demodulator.check_priors()
    for receiver in rivals:
        for code, fading in product(codes_of(receiver), fadings_of(receiver)):
            yield from _coded(receiver, code, fading)


def refuse_bounds(rivals: list[Receiver]) -> None:
    if bounds := [each.demodulator for each in rivals if each.demodulator.output == "bound"]:
        raise MimodbError(f"{bounds[0]} has no LLRs to decode; use a demodulator such as map")


def _coded(receiver: Receiver, code: Asset, fading: str) -> Iterator[Order]:
    request, curves = receiver.request, list(coded_curves(receiver, code.reference, fading))
    frames = max(request.frames)
    rarest = min(max(1 / frames, _RAREST_OUTAGE), 0.1) if fading == BLOCK else None
    snrs = request.snr or ranges.waterfall(receiver, code.dimension / code.length, code.length, rarest)
    if not all(request.no_correction) and fading == FAST:
        # Some SNRs further down come along, so that the capacity limit lies within the measured curve.
        lowest = floor(snrs[0])
        below = map(float, range(max(lowest - _LIMIT_SEARCH_DB, MIN_SNR), lowest))
        yield from _capacity_at(receiver, below, CORRECTION_SAMPLES)
    for curve, snr_db in product(curves, snrs):
        yield from frames_at(curve, snr_db, frames, max(request.frame_errors), request.priority, code.length)


def frames_at(curve: Curve, snr_db: float, frames: float, errors: int, priority: int, length: int) -> list[Order]:
    """A BER point with a code of this `length`, after the capacity point whose histogram corrects its LLRs."""
    order = Order(Point(curve, snr_db), ceil(frames / block_frames(length)), priority=priority, frame_errors=errors)
    if not curve.correction:
        return [order]
    source = Point(curve.ergodic, snr_db)
    return [Order(source, curve.correction_blocks, priority=priority), replace(order, correction_source=source)]


# Each takes the receivers of one request on one link.
ORDERS: dict[str, Callable[[list[Receiver]], Iterator[Order]]] = {
    "capacity": _capacity,
    "outage": _outage,
    "ber": _ber,
    "exit": _exit,
}
