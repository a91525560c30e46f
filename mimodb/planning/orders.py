"""The points that a request asks for, for each kind of experiment."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import product
from math import ceil, floor

from mimodb.errors import MimodbError
from mimodb.inputs.codes import code_asset
from mimodb.limits import MIN_SNR
from mimodb.measure.outage import blocks_needed
from mimodb.planning.receiver import Receiver
from mimodb.simulation.ber import block_frames
from mimodb.simulation.channel_rates import RUN, block_channels
from mimodb.spec.curves import CALIBRATION_SAMPLES, Point, digest_of, listed
from mimodb.spec.records import Order

DEFAULT_SAMPLES = 100_000
MAX_SAMPLE_BITS = 1 << 24
_TYPICAL_VECTORS = 400  # for each channel of an adaptive outage point
_LIMIT_SEARCH_DB = 4


def _capacity(receiver: Receiver) -> Iterator[Order]:
    yield from _capacity_at(receiver, receiver.request.snr, max(receiver.request.samples, default=DEFAULT_SAMPLES))


def _capacity_at(receiver: Receiver, snrs: Iterable[float], samples: int) -> Iterator[Order]:
    curve, size = receiver.curve("capacity"), receiver.link.block_vectors
    for snr_db in snrs:
        yield Order(Point(curve, snr_db), ceil(samples / size), size * receiver.vector_cost, receiver.request.priority)


def _outage(receiver: Receiver) -> Iterator[Order]:
    request, link = receiver.request, receiver.link
    size = block_channels(link)
    blocks, epsilons = ceil(max(request.blocks) / size), request.epsilon or ([] if request.rate else [0.01])
    if max(request.rate, default=0) >= link.bits_per_vector:
        raise MimodbError(
            f"a rate must be below R0 = {link.bits_per_vector} bpcu on this link, got {max(request.rate):g}"
        )
    _check_epsilons(receiver, epsilons, blocks * size)
    rates, epsilon_list = listed(*request.rate), listed(*epsilons)
    is_exact = receiver.demodulator.name == "gaussian-bound"
    for samples in request.samples or [0]:
        most = MAX_SAMPLE_BITS // max(link.bits_per_vector, link.rx)
        if samples > most:
            raise MimodbError(f"--samples is the vectors for each channel, at most {most} here, got {samples}")
        samples += -samples % RUN
        settings = {"channel_samples": samples} if samples else {"aim_rates": rates, "aim_epsilons": epsilon_list}
        curve = receiver.curve("outage", **({} if is_exact else settings))
        cost = size * receiver.vector_cost * (10 if is_exact else samples or _TYPICAL_VECTORS)
        for snr_db in request.snr:
            asked = Order(Point(curve, snr_db), blocks, cost, request.priority, refine=request.refine)
            yield replace(asked, rates=rates, epsilons=epsilon_list)


def _check_epsilons(receiver: Receiver, epsilons: list[float], channels: int) -> None:
    key = digest_of(receiver.link.channel)
    for epsilon in epsilons:
        needed = blocks_needed(epsilon)
        if key and (distinct := receiver.library.with_data(key).dimension) < needed:
            raise MimodbError(f"epsilon {epsilon:g} needs {needed} distinct channels, and the file has {distinct}")
        if channels < needed:
            raise MimodbError(f"epsilon {epsilon:g} needs at least --blocks {needed}, got {channels}")


def _ber(receiver: Receiver) -> Iterator[Order]:
    request, demodulator = receiver.request, receiver.demodulator
    if not request.code:
        raise MimodbError("--kind ber needs --code ldpc:rate=R,length=N or --code alist:FILE")
    if demodulator.output == "bound":
        raise MimodbError(f"{demodulator} has no LLRs to decode; use a demodulator such as map")
    calibration = receiver.curve("capacity")
    if not all(request.no_correction):
        # Some SNRs further down come along, so that the capacity limit lies within the measured curve.
        lowest = floor(request.snr[0])
        below = map(float, range(max(lowest - _LIMIT_SEARCH_DB, MIN_SNR), lowest))
        yield from _capacity_at(receiver, [*below, *request.snr], CALIBRATION_SAMPLES)
    for text, iterations, uncorrected in product(request.code, request.iterations, request.no_correction):
        code = code_asset(text, demodulator.output == "hard", request.folder, receiver.library)
        curve = receiver.curve("ber", code=code.reference, iterations=iterations, correction=not uncorrected)
        frames = block_frames(code.length)
        blocks = ceil(max(request.frames) / frames)
        cost = (
            frames * code.length * ((receiver.vector_cost + 5e-7) / receiver.link.bits_per_vector + 5e-9 * iterations)
        )
        for snr_db in request.snr:
            source = None if uncorrected else Point(calibration, snr_db)
            yield Order(Point(curve, snr_db), blocks, cost, request.priority, max(request.frame_errors), source)


ORDERS: dict[str, Callable[[Receiver], Iterator[Order]]] = {"capacity": _capacity, "outage": _outage, "ber": _ber}
