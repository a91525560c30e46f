"""Quasi-static fading: the distribution of R_H, which is the system capacity given one channel.

A point is one demodulator on one link at one SNR. An order asks for some of its blocks, which are reproducible batches
of channels, and a tally is a block's stored raw result. The setting `blocks`, however, counts fading blocks, that is,
channels. Adaptive sampling gives more vectors to the channels near a curve's `aims`, its target rates and values of ε.
A trial is a small simulation that is not stored.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import ceil

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.demod.registry import REGISTRY, parse
from mimodb.errors import MimodbError
from mimodb.experiments.protocol import Experiment
from mimodb.files.packing import pack, unpack
from mimodb.inputs.assets import Library
from mimodb.measure.outage import ChannelRates, Distribution, channels_needed
from mimodb.measure.posterior import posterior_biases
from mimodb.planning import ranges
from mimodb.planning.cost import (
    COUNT_SECONDS,
    DRAW_SECONDS,
    PRODUCT_SECONDS,
    CostModel,
    drawing_seconds,
    observing_seconds,
    slot_seconds,
    snrs_of,
)
from mimodb.planning.links import setup_of
from mimodb.planning.receiver import Receiver, with_first_seed
from mimodb.planning.stopwatch import sample_adaptively
from mimodb.simulation.channel_rates import OutageSimulation, biases_of, block_channels, target_bands
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.streams import RandomStreams, subcarriers_of
from mimodb.simulation.trials import outage_tally
from mimodb.spec.curves import Curve, Point, format_numbers, parse_numbers
from mimodb.spec.records import Estimates, Order, StalePoint

MAX_SAMPLE_BITS = 1 << 24  # the most bits, or other entries of an array, for the vectors of one channel
_SUBCARRIER_SECONDS = 6e-9  # for one entry of a wideband channel's matrix
_BINNED, _UNBINNED = 0.7, 0.25  # the share of `COUNT_SECONDS` that an LLR takes with and without binning
_IN_BATCHES = 0.5  # the share of the usual time that transmission takes in a `StaticChannelBatch`
_TYPICAL_VECTORS = 400  # for each channel under adaptive sampling
_TRIAL_CHANNELS = 250
_OUTDATED = (
    "outdated: sampled by mimodb 1.0, whose result can be wrong if the capacity varies little between "
    "fading blocks or if the LLRs saturate; enqueue it again"
)


class Outage(Experiment):
    """The outage experiment, in which every channel carries many vectors.

    A block's tally is the R_H of each of its channels, with a standard error.
    """

    name = "outage"
    settings = frozenset({"samples", "blocks", "rate", "epsilon", "refine"})
    uninherited = frozenset({"samples"})  # A study's `samples` are vectors per point, but here they are per channel.

    def orders(self, receivers: list[Receiver]) -> Iterator[Order]:
        request = receivers[0].request
        link = receivers[0].link
        size = block_channels(link)
        max_samples = most_channel_samples(receivers[0])
        blocks = ceil(max(request.blocks) / size)
        epsilons = request.epsilon or ([] if request.rate else [0.01])
        if max(request.rate, default=0) >= link.bits_per_vector:
            raise MimodbError(
                f"a rate must be below R0 = {link.bits_per_vector} bpcu, the uncoded rate of this link, got "
                f"{max(request.rate):g}"
            )
        if max(request.samples, default=0) > max_samples:
            raise MimodbError(
                "with --kind outage, --samples is the number of vectors per fading block, which is at most "
                f"{max_samples} on this link, got {max(request.samples)}"
            )
        _check_epsilons(receivers[0], epsilons, blocks * size)
        snrs = request.snr or ranges.outage_snrs(with_first_seed(receivers), request.rate, epsilons, blocks * size)
        rates = format_numbers(*request.rate)
        epsilon_list = format_numbers(*epsilons)
        for receiver, samples in product(receivers, request.samples or [0]):
            samples += -samples % RUN  # Round up to whole runs of vectors that share a factorisation.
            settings = {"channel_samples": samples} if samples else {"aim_rates": rates, "aim_epsilons": epsilon_list}
            curve = receiver.curve("outage", **({} if receiver.demodulator.name == "gaussian-bound" else settings))
            for snr_db in snrs:
                order = Order(Point(curve, snr_db), blocks, priority=request.priority, refine=request.refine)
                yield replace(order, rates=rates, epsilons=epsilon_list)

    def priced(self, curve: Curve, orders: Sequence[Order], costs: CostModel, sharing: int) -> Iterator[Order]:
        link = curve.link
        size = block_channels(curve.link)
        demodulator = parse(curve.demodulator)
        # A tree search's slow vectors come from rare channels, of which a trial with repeats would see too few.
        is_wideband = subcarriers_of(link, costs.library.data_for(link)) > 1
        is_shared = not (is_wideband or (demodulator.has_uneven_cost and link.bits_per_vector > 16))
        seconds = costs.vector_seconds(curve, orders, RUN if is_shared else 1)
        seconds = seconds + (_SUBCARRIER_SECONDS * link.rx * link.layers if is_wideband else 0)
        is_binned = demodulator.output == "soft" and not (demodulator.is_posterior and link.has_exact_model)
        is_batched = not is_wideband and demodulator.takes_static_batches(setup_of(link, costs.library))
        seconds = seconds + COUNT_SECONDS * link.bits_per_vector * (_BINNED if is_binned else _UNBINNED)
        seconds = seconds + PRODUCT_SECONDS * link.rx * (link.layers + 4) * (_IN_BATCHES if is_batched else 1)
        seconds = seconds + slot_seconds(link, _TYPICAL_VECTORS) / _TYPICAL_VECTORS
        seconds = seconds + (observing_seconds(link) if link.interfering_streams else 0)
        vectors = np.full(len(orders), float(curve.channel_samples or 1))
        if curve.aims:
            stored = {snr_db: timing.block_vectors / size for snr_db, timing in costs.timings(curve).items()}
            trial = costs.trial(
                demodulator,
                link,
                outage_tally,
                (curve, _TRIAL_CHANNELS),
                seconds.max() * _TRIAL_CHANNELS * _TYPICAL_VECTORS,
            )
            vectors = sample_adaptively(
                snrs_of(orders), lambda snr: (tally := trial(snr)) and tally.vectors / _TRIAL_CHANNELS, stored
            )
        noise = curve.channel_samples * link.rx * DRAW_SECONDS + (drawing_seconds(link) + 1e-6 * link.rx) / sharing
        for order, cost in zip(orders, np.nan_to_num(vectors, nan=_TYPICAL_VECTORS) * seconds + noise, strict=True):
            yield replace(order, cost=float(size * cost))

    def block_budget(self, curve: Curve, library: Library) -> int:
        return block_channels(curve.link)

    def simulation(self, streams: RandomStreams) -> OutageSimulation:
        return OutageSimulation(streams)

    def estimates(self, stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
        curve = stale.point.curve
        parts = [unpack(ChannelRates, tally) for tally in tallies]
        rates, stderrs, samples = np.hstack([[part.rates, part.stderrs, part.samples] for part in parts])
        key = digest_of(curve.link.channel)
        width = curve.link.bits_per_vector
        biases = biases_of(curve, samples)
        if _is_posterior(curve):
            biases = posterior_biases(rates, samples, width) + max(part.step for part in parts) / 2
        distribution = Distribution.of(
            rates,
            stderrs,
            biases,
            aims=target_bands(curve, rates),
            ceiling=width if samples.any() else np.inf,
            population=stale.assets[key].dimension if key else 0,
        )
        aims = curve.aims
        summary = {"blocks": len(rates), "vectors": sum(part.vectors for part in parts), "data": pack(distribution)}

        def row(target: dict[str, float], column: str, estimate: tuple[float, ...], aim: str) -> dict[str, object]:
            aimed = not aims or (aim, *target.values()) in aims
            return {**target, **dict(zip((column, "ci_low", "ci_high"), estimate, strict=True)), "aimed": aimed}

        epsilons = [
            epsilon for epsilon in parse_numbers(stale.epsilons) if distribution.trials >= channels_needed(epsilon)
        ]
        return {
            "outage_distributions": [summary | {"note": _OUTDATED if curve.is_outdated else None}],
            "outage_estimates": [
                row({"rate": rate}, "outage", distribution.outage(rate), "aim_rates")
                for rate in parse_numbers(stale.rates)
            ],
            "epsilon_estimates": [
                row({"epsilon": epsilon}, "capacity", distribution.capacity(epsilon), "aim_epsilons")
                for epsilon in epsilons
            ],
            "sketches": [
                {"epsilon": epsilon, "data": distribution.paired_errors(epsilon, rates).to_bytes()}
                for epsilon in epsilons
                if not aims or ("aim_epsilons", epsilon) in aims
            ],
        }


def most_channel_samples(receiver: Receiver) -> int:
    """Return the most vectors that each channel may get, so that one channel's samples fit into memory."""
    link = receiver.link
    is_flat = subcarriers_of(link, receiver.library.data_for(link)) == 1
    return MAX_SAMPLE_BITS // max(link.bits_per_vector, link.rx * (1 if is_flat else link.layers))


def _check_epsilons(receiver: Receiver, epsilons: list[float], channels: int) -> None:
    """Raise a `MimodbError` if there are too few channels, or too few distinct ones in a file, for some ε."""
    key = digest_of(receiver.link.channel)
    for epsilon in epsilons:
        needed = channels_needed(epsilon)
        if key and (distinct := receiver.library.with_data(key).dimension) < needed:
            raise MimodbError(
                f"epsilon {epsilon:g} needs {needed} distinct channels, and the file has {distinct}; use a file with "
                "more channels, or a less extreme --epsilon"
            )
        if channels < needed:
            raise MimodbError(f"epsilon {epsilon:g} needs at least --blocks {needed}, got {channels}")


def _is_posterior(curve: Curve) -> bool:
    """Return whether the curve's rates are mean entropies of exact LLRs, rather than estimates from histograms."""
    is_exact = curve.family == "Optimum" and REGISTRY[curve.demodulator.partition(":")[0]].is_posterior
    return is_exact and curve.link.has_exact_model and not curve.is_outdated
