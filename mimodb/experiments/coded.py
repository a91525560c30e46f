"""Bit and frame error rates behind a real decoder.

A point is one demodulator and code on one link at one SNR. An order asks for some of its blocks, which are reproducible
batches of frames, and a tally is a block's stored raw result. A trial is a small simulation that is not stored. LLRs
are corrected to true log-odds with the histogram of the capacity point at the same SNR.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import ceil, floor, inf, log10
from typing import Any

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.coding.nr.names import standard_code
from mimodb.coding.nr.transport import TransportBlock
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.experiments.capacity import capacity_orders
from mimodb.experiments.protocol import Experiment
from mimodb.files.packing import unpack
from mimodb.inputs.assets import Library
from mimodb.inputs.codes import stored_code
from mimodb.measure.intervals import error_rates
from mimodb.measure.throughput import HarqCounts
from mimodb.options.limits import MIN_SNR
from mimodb.planning import ranges
from mimodb.planning.coding import coded_curves, codes_of, fadings_of
from mimodb.planning.cost import (
    COUNT_SECONDS,
    PRIOR_SECONDS,
    CostModel,
    drawing_seconds,
    observing_seconds,
    slot_seconds,
    snrs_of,
)
from mimodb.planning.receiver import Receiver
from mimodb.planning.request import Request
from mimodb.simulation.ber import CodedSimulation, FrameErrors, joined
from mimodb.simulation.frames import block_frames
from mimodb.simulation.reception import reference_vectors
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.trials import ergodic_rate
from mimodb.spec.curves import BLOCK, CORRECTION_SAMPLES, FAST, Curve, Point
from mimodb.spec.records import Asset, Estimates, Order, StalePoint

_LIMIT_SEARCH_DB = 4  # Capacity is also measured this far below the lowest SNR.
_RAREST_OUTAGE = 1e-4  # Under block fading, the default SNRs reach no lower outage probability.
_DECODE_SECONDS = 3e-9  # for one code bit in one iteration
_STANDARD_EDGES = 1.6  # NR's parity-check matrices have this many times as many ones per sent bit as other codes.
_BATCHED_FRAMES = 4  # At most this many blocks of frames share their random numbers in one process.
_TRIAL_VECTORS = 500
_TRIAL_UNCERTAINTY = 0.03  # the uncertainty of a trial's rate, in bits per code bit
_OLD_CORRECTION = (
    "corrected these LLRs with a method that can lose decodable frames, mainly at high SNR, with one "
    "strong layer or with a list demodulator"
)
_OLD_CYCLE = (
    "used the file's channels in a repeating order, so the confidence intervals are too narrow if each "
    "channel was used many times"
)


class CodedErrors(Experiment):
    """The coded BER experiment. A block's tally is the number of wrong message bits in each frame."""

    name = "ber"
    settings = frozenset(
        {"code", "code_variable", "lifting", "punctured", "mcs", "mcs_table", "frames", "frame_errors", "fading"}
        | {"decoder", "iterations", "outer_iterations", "no_correction", "harq"}
    )

    def check(self, request: Request) -> None:
        if "mcs_table" in request.model_fields_set and not request.mcs:
            raise MimodbError("--mcs-table needs --mcs")
        if request.mcs and request.code:
            raise MimodbError("--mcs sets the code, so give only one of --mcs and --code")
        if max(request.harq) > 1:
            if max(request.outer_iterations) > 1:
                raise MimodbError("--harq and --outer-iterations cannot be combined; give only one of them")
            if others := [code for code in request.code if not standard_code(code)]:
                raise MimodbError(f"--harq needs the redundancy versions of --mcs or of an nr code, got {others[0]}")

    def orders(self, receivers: list[Receiver]) -> Iterator[Order]:
        request = receivers[0].request
        if not (request.code or request.mcs):
            raise MimodbError(
                "--kind ber needs --code or --mcs; a code is ldpc:rate=R,length=N, nr:k=K,n=N or file:PATH"
            )
        refuse_bounds(receivers)
        for receiver in receivers if max(request.outer_iterations) > 1 else ():
            receiver.demodulator.check_priors()
        for receiver in receivers:
            for code, fading in product(codes_of(receiver), fadings_of(receiver)):
                yield from _orders_for_code(receiver, code, fading)

    def priced(self, curve: Curve, orders: Sequence[Order], costs: CostModel, sharing: int) -> Iterator[Order]:
        """Yield the orders with their costs, and with the number of blocks after which they are likely to stop.

        The decoder's iterations and the early stop are predicted from the margin between the capacity and the code
        rate.
        """
        link = curve.link
        code = stored_code(curve.code, costs.library)
        frames = block_frames(code.length)
        width = link.bits_per_vector
        seconds = costs.vector_seconds(curve, orders)
        trial = costs.trial(
            parse(curve.demodulator), link, ergodic_rate, (_TRIAL_VECTORS,), seconds.max() * _TRIAL_VECTORS
        )
        rates = np.array([(trial(snr_db) or [np.nan])[0] for snr_db in snrs_of(orders)])
        # The last two terms are a rough gap to capacity, in bits per code bit, which is larger for a short code.
        needed = code.dimension / code.length + 0.02 + 1.5 / np.sqrt(code.length)
        margins = rates / width - needed
        decoding = _DECODE_SECONDS * (1 if code.digest else _STANDARD_EDGES)
        vectors = code.length / width
        if curve.fading == BLOCK and curve.correction:
            vectors += reference_vectors(ceil(vectors))
        drawing = drawing_seconds(link) / (1 if curve.fading == BLOCK else min(sharing, _BATCHED_FRAMES))
        for order, vector_seconds, margin in zip(orders, seconds, margins, strict=True):
            iterations = min(curve.iterations, 2 + 1 / margin) if margin > 0 else curve.iterations
            bit_seconds = (
                (vector_seconds + drawing + observing_seconds(link)) * vectors / code.length
                + slot_seconds(link, code.length / width) / code.length
                + 3 * COUNT_SECONDS
                + decoding * iterations
            )
            # Further passes are expected only where the first is unlikely to decode, and then 70% of them.
            more_passes = (curve.outer_iterations - 1) * (0 if margin > 0 and iterations < curve.iterations else 0.7)
            bit_seconds += more_passes * (bit_seconds + 2 * PRIOR_SECONDS)
            information = margin + needed
            bit_seconds *= min(needed / information + 0.5, curve.harq) if 0 < information < 2 * needed else 1
            is_lost = curve.harq * information < needed - _TRIAL_UNCERTAINTY and not more_passes
            likely_blocks = ceil(2 * order.frame_errors / frames) if is_lost else inf
            yield replace(order, cost=float(frames * code.length * bit_seconds), likely_blocks=likely_blocks)

    def block_budget(self, curve: Curve, library: Library) -> int:
        return block_frames(stored_code(curve.code, library).length)

    def simulation(self, streams: RandomStreams) -> CodedSimulation:
        return CodedSimulation(streams)

    def estimates(self, stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
        errors, sent = joined(unpack(FrameErrors, tally) for tally in tallies)
        curve = stale.point.curve
        if code := standard_code(curve.code):
            k, n = code.k, code.n
        else:
            stored = stale.assets[digest_of(curve.code) or ""]
            k, n = stored.dimension, stored.length
        counts: dict[str, Any] = {
            "frames": len(errors),
            "frame_errors": int(np.count_nonzero(errors)),
            "bit_errors": int(errors.sum()),
            "squared_errors": float(np.square(errors, dtype=float).sum()),
            "worst_frame": int(errors.max()),
        }
        row = {
            "code_length": n,
            "code_rate": k / n,
            "ebn0_db": stale.point.snr_db - 10 * log10(k / n * curve.link.bits_per_vector),
            "mcs": code.mcs.index if isinstance(code, TransportBlock) else None,
            "note": _why_outdated(curve) if curve.is_outdated else None,
        }
        transmissions = {"transmissions": int(sent.sum()), "squared_transmissions": int(sent @ sent)}
        harq = HarqCounts(curve.harq, len(errors), counts["frame_errors"], **transmissions)
        return {"ber_estimates": [row | counts | error_rates(k, **counts) | transmissions | harq.estimates]}


def refuse_bounds(receivers: list[Receiver]) -> None:
    """Raise a `MimodbError` if a receiver is a capacity bound, which has no LLRs to decode."""
    if bounds := [receiver.demodulator for receiver in receivers if receiver.demodulator.output == "bound"]:
        raise MimodbError(
            f"{bounds[0]} is a capacity bound and has no LLRs, so it has no error rate; use a demodulator such as map"
        )


def _orders_for_code(receiver: Receiver, code: Asset, fading: str) -> Iterator[Order]:
    """Yield the orders for one receiver, code and kind of fading, including the capacity points that they need."""
    request = receiver.request
    curves = list(coded_curves(receiver, code.reference, fading))
    frames = max(request.frames)
    min_outage = min(max(1 / frames, _RAREST_OUTAGE), 0.1) if fading == BLOCK else None
    snrs = request.snr or ranges.waterfall_snrs(receiver, code.dimension / code.length, code.length, min_outage)
    if not all(request.no_correction) and fading == FAST:
        # Capacity is measured at some lower SNRs too, so that the capacity limit lies within the measured curve.
        lowest = floor(snrs[0])
        below = map(float, range(max(lowest - _LIMIT_SEARCH_DB, MIN_SNR), lowest))
        yield from capacity_orders(receiver, below, CORRECTION_SAMPLES)
    for curve, snr_db in product(curves, snrs):
        yield from ber_orders(curve, snr_db, frames, max(request.frame_errors), request.priority, code.length)


def ber_orders(curve: Curve, snr_db: float, frames: float, errors: int, priority: int, length: int) -> list[Order]:
    """Return the order for a BER point, preceded by that of the capacity point that corrects its LLRs, if any.

    The point stops after `frames` frames or `errors` frame errors. `length` is the code length in bits.
    """
    order = Order(Point(curve, snr_db), ceil(frames / block_frames(length)), priority=priority, frame_errors=errors)
    if not curve.correction:
        return [order]
    source = Point(curve.ergodic, snr_db)
    return [Order(source, curve.correction_blocks, priority=priority), replace(order, correction_source=source)]


def _why_outdated(curve: Curve) -> str:
    """Return the note that tells the user why an earlier release's result should be computed again."""
    reasons = [_OLD_CORRECTION] * curve.corrects_soft_llrs + [_OLD_CYCLE] * curve.picks_stored_channels
    return f"outdated: mimodb 1.1 or earlier {'. It also '.join(reasons)}; enqueue it again"
