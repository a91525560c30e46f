"""Quasi-static fading: the distribution of R_H, the system capacity given one channel."""

from collections.abc import Iterable

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.demod.registry import REGISTRY
from mimodb.files.packing import pack, unpack
from mimodb.measure.outage import ChannelRates, Distribution, blocks_needed
from mimodb.measure.posterior import posterior_biases
from mimodb.simulation.channel_rates import Simulation, aims_of, biases_of
from mimodb.spec.curves import Curve, numbers
from mimodb.spec.records import Estimates, StalePoint

__all__ = ["Simulation", "summarise"]

_OUTDATED = (
    "outdated: sampled by mimodb 1.0, which can be wrong where R_H varies little between channels or where LLRs "
    "saturate; enqueue it again"
)


def _is_posterior(curve: Curve) -> bool:
    """Whether its rates are means of the entropies that exact LLRs state, rather than estimates from histograms."""
    is_exact = curve.family == "Optimum" and REGISTRY[curve.demodulator.partition(":")[0]].is_posterior
    return is_exact and curve.link.has_exact_model and not curve.is_outdated


def summarise(stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
    curve, parts = stale.point.curve, [unpack(ChannelRates, tally) for tally in tallies]
    rates, stderrs, samples = np.hstack([[part.rates, part.stderrs, part.samples] for part in parts])
    key, width = digest_of(curve.link.channel), curve.link.bits_per_vector
    biases = biases_of(curve, samples)
    if _is_posterior(curve):
        biases = posterior_biases(rates, samples, width) + max(part.step for part in parts) / 2
    distribution = Distribution.of(
        rates,
        stderrs,
        biases,
        aims=aims_of(curve, rates),
        ceiling=width if samples.any() else np.inf,
        population=stale.assets[key].dimension if key else 0,
    )
    aims = curve.aims
    whole = {"blocks": len(rates), "vectors": sum(part.vectors for part in parts), "data": pack(distribution)}

    def row(target: dict[str, float], column: str, estimate: tuple[float, ...], aim: str) -> dict[str, object]:
        aimed = not aims or (aim, *target.values()) in aims
        return {**target, **dict(zip((column, "ci_low", "ci_high"), estimate, strict=True)), "aimed": aimed}

    epsilons = [epsilon for epsilon in numbers(stale.epsilons) if distribution.trials >= blocks_needed(epsilon)]
    return {
        "outage_distributions": [whole | {"note": _OUTDATED if curve.is_outdated else None}],
        "outage_estimates": [
            row({"rate": rate}, "outage", distribution.outage(rate), "aim_rates") for rate in numbers(stale.rates)
        ],
        "epsilon_estimates": [
            row({"epsilon": epsilon}, "capacity", distribution.capacity(epsilon), "aim_epsilons")
            for epsilon in epsilons
        ],
        "sketches": [
            {"epsilon": epsilon, "data": distribution.sketch(epsilon, rates).to_bytes()}
            for epsilon in epsilons
            if not aims or ("aim_epsilons", epsilon) in aims
        ],
    }
