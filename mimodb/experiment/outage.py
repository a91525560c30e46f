"""Quasi-static fading: the distribution of R_H, the system capacity given one channel."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from mimodb.errors import MimodbError
from mimodb.experiment.sequential import RUN, Simulation, aims_of, biases_of, block_channels
from mimodb.experiment.spec import Curve, Point, digest_of, listed, numbers
from mimodb.experiment.subject import Subject
from mimodb.experiment.work import Estimates, Order, Pending
from mimodb.files.packing import pack, unpack
from mimodb.measure.outage import ChannelRates, Distribution, blocks_needed

__all__ = ["Simulation", "orders", "reuse", "summarise"]

MAX_SAMPLE_BITS = 1 << 24
_TYPICAL_VECTORS = 400
_OUTDATED = (
    "outdated: sampled by mimodb 1.0, which can be wrong where R_H varies little between channels or where LLRs "
    "saturate; enqueue it again"
)


def orders(subject: Subject) -> Iterator[Order]:
    request, link = subject.request, subject.link
    size = block_channels(link)
    blocks, epsilons = ceil(max(request.blocks) / size), request.epsilon or ([] if request.rate else [0.01])
    if max(request.rate, default=0) >= link.bits_per_vector:
        raise MimodbError(
            f"a rate must be below R0 = {link.bits_per_vector} bpcu on this link, got {max(request.rate):g}"
        )
    _check_epsilons(subject, epsilons, blocks * size)
    rates, epsilon_list = listed(*request.rate), listed(*epsilons)
    is_exact = subject.demodulator.name == "gaussian-bound"
    for samples in request.samples or [0]:
        most = MAX_SAMPLE_BITS // max(link.bits_per_vector, link.rx)
        if samples > most:
            raise MimodbError(f"--samples is the vectors for each channel, at most {most} here, got {samples}")
        samples += -samples % RUN
        settings = {"channel_samples": samples} if samples else {"aim_rates": rates, "aim_epsilons": epsilon_list}
        curve = subject.curve("outage", **({} if is_exact else settings))
        cost = size * subject.vector_cost * (10 if is_exact else samples or _TYPICAL_VECTORS)
        for snr_db in request.snr:
            asked = Order(Point(curve, snr_db), blocks, cost, request.priority, refine=request.refine)
            yield replace(asked, rates=rates, epsilons=epsilon_list)


def _check_epsilons(subject: Subject, epsilons: list[float], channels: int) -> None:
    key = digest_of(subject.link.channel)
    for epsilon in epsilons:
        needed = blocks_needed(epsilon)
        if key and (distinct := subject.library.with_data(key).dimension) < needed:
            raise MimodbError(f"epsilon {epsilon:g} needs {needed} distinct channels, and the file has {distinct}")
        if channels < needed:
            raise MimodbError(f"epsilon {epsilon:g} needs at least --blocks {needed}, got {channels}")


def unaimed(point: Point) -> Point:
    """The same for all points that see the same channels with the same demodulator."""
    return Point(replace(point.curve, aim_rates="", aim_epsilons=""), point.snr_db)


def _aims(curve: Curve) -> set[tuple[str, float]]:
    return {(key, value) for key in ("aim_rates", "aim_epsilons") for value in numbers(getattr(curve, key))}


def reuse(order: Order, siblings: Iterable[tuple[Point, int]]) -> Order:
    """Answer from a stored point if it was aimed at the same targets or, unless refining, has enough blocks."""
    ranked = sorted(siblings, key=lambda sibling: -sibling[1])
    aimed = [point for point, _ in ranked if _aims(point.curve) >= _aims(order.point.curve)]
    enough = [point for point, blocks in ranked if blocks >= order.blocks and not order.refine]
    return replace(order, point=[*aimed, *enough, order.point][0])


def summarise(pending: Pending, tallies: Iterable[bytes]) -> Estimates:
    curve, parts = pending.point.curve, [unpack(ChannelRates, tally) for tally in tallies]
    rates, stderrs, samples = np.hstack([[part.rates, part.stderrs, part.samples] for part in parts])
    key = digest_of(curve.link.channel)
    distribution = Distribution.of(
        rates,
        stderrs,
        biases_of(curve, samples),
        aims=aims_of(curve, rates),
        ceiling=curve.link.bits_per_vector if samples.any() else np.inf,
        population=pending.assets[key].dimension if key else 0,
    )
    aims = _aims(curve)
    whole = {"blocks": len(rates), "vectors": sum(part.vectors for part in parts), "data": pack(distribution)}

    def row(target: dict[str, float], column: str, estimate: tuple[float, ...], aim: str) -> dict[str, object]:
        aimed = not aims or (aim, *target.values()) in aims
        return {**target, **dict(zip((column, "ci_low", "ci_high"), estimate, strict=True)), "aimed": aimed}

    return {
        "outage_distributions": [whole | {"note": _OUTDATED if curve.is_outdated else None}],
        "outage_estimates": [
            row({"rate": rate}, "outage", distribution.outage(rate), "aim_rates") for rate in numbers(pending.rates)
        ],
        "epsilon_estimates": [
            row({"epsilon": epsilon}, "capacity", distribution.capacity(epsilon), "aim_epsilons")
            for epsilon in numbers(pending.epsilons)
            if distribution.trials >= blocks_needed(epsilon)
        ],
    }
