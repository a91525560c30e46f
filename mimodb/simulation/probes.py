"""Probes, which are a plug-in's LLRs for fixed test vectors. They show whether its behaviour has changed.

A plug-in is a user's demodulator. R0 is the number of code bits in a vector, and `assets` holds the link's stored
channel and constellation files by their hashes.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator, Observation
from mimodb.files.packing import npy_bytes, npy_view, unpack
from mimodb.measure.histogram import Histogram
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.transmit import Transmission

ANCHOR_SNR = 15.0  # This SNR in dB is probed on every link, so that databases with different SNRs share a probe.
_PROBE_LLRS = 2048
_LEAST_VECTORS, _MOST_VECTORS = 32, 256
_RANDOM_RUNS = 8  # A random demodulator is run this many times on the test vectors.
_ROUNDING = 1e-3  # This relative tolerance is far above the float32 differences between CPUs or libraries.
_FLIPPED_SHARE = 0.01  # the share of the vectors in which rounding may flip a decision
_MOVED_SHARE = 1e-4  # the share of the LLRs that rounding may move to another bin
_MAX_STDERRS = 5.0  # Random probes count as different beyond this many standard errors.


def _observation(link: Link, snr_db: float, assets: Mapping[str, bytes]) -> Observation:
    """Return the fixed test vectors for a link and an SNR.

    Up to two symbols of every vector lie about halfway to a neighbouring point, where even hard demodulators differ.
    """
    count = min(max(_PROBE_LLRS // link.bits_per_vector, _LEAST_VECTORS), _MOST_VECTORS)
    # No stored batch of samples has the number 2**40, so the test vectors are independent of all results.
    # They pass no channel estimator of a slot, which might be a plug-in that changes by itself.
    streams = RandomStreams("capacity", link.with_exact_model if link.dmrs else link, 0, 2**40, assets)
    fading = streams.fading(count, 0)
    points = streams.alphabet.points
    rng = streams.rng("windows")
    labels = streams.alphabet.labels(streams.bits(count))
    nearest = np.argsort(np.abs(points[:, None] - points).round(9), axis=1, kind="stable")[:, 1]
    shares = np.zeros(labels.shape)
    np.put_along_axis(shares, rng.integers(link.layers, size=(count, 2)), rng.uniform(0.3, 0.7, (count, 2)), axis=1)
    x = points[labels] + shares * (points[nearest[labels]] - points[labels])
    return Transmission(fading, x[:, None], streams.noise(count)[:, None], streams.alphabet).observe(snr_db)


def compute_probe(demodulator: Demodulator, link: Link, snr_db: float, assets: Mapping[str, bytes]) -> bytes:
    """Return the demodulator's LLRs for the test vectors, shape (runs, vectors, R0), as the bytes of a .npy file.

    There is one run if a second run gives the same LLRs, and there are several if the demodulator is random.
    """
    observation = _observation(link, snr_db, assets)
    prior = np.zeros((len(observation.y), 1, link.bits_per_vector))
    if demodulator.gives_plugin_priors:
        prior[1::2] = np.random.default_rng(0).normal(0, 3, prior[1::2].shape)

    def run() -> np.ndarray:
        return demodulator.llrs_given(observation, prior)[:, 0]

    runs = [run(), run()]
    if not _distances(np.array(runs)).any():
        return npy_bytes(np.array(runs[:1]))
    return npy_bytes(np.array(runs + [run() for _ in range(_RANDOM_RUNS - 2)]))


def _distances(runs: np.ndarray) -> np.ndarray:
    """Return the distance between every two runs for every vector, shape (runs, runs, vectors).

    It lies between 0 and 1, does not depend on the scale or the offset of the LLRs, and ignores rounding errors.
    """
    centred = runs.astype(float) - np.median(runs)
    size = np.abs(centred) + np.median(np.abs(centred)) / 2 + 1e-300
    relative = np.abs(centred[:, None] - centred) / (size[:, None] + size)
    return np.where(relative > _ROUNDING / 2, relative, 0).mean(axis=3)


def is_same_probe(first: bytes, second: bytes) -> bool:
    """Return whether two probes come from the same demodulator.

    Deterministic probes must be equal except for rounding. Random probes must pass an energy-distance test: their runs
    differ no more between the two probes than within them.
    """
    a, b = npy_view(first), npy_view(second)
    distances = _distances(np.concatenate([a, b]))
    split = len(a)
    within = [
        part.sum(axis=(0, 1)) / max(len(part) * (len(part) - 1), 1)
        for part in (distances[:split, :split], distances[split:, split:])
    ]
    excess = 2 * distances[:split, split:].mean(axis=(0, 1)) - sum(within)
    if len(a) == len(b) == 1:
        return bool(np.count_nonzero(excess) <= _FLIPPED_SHARE * len(excess))
    return bool(excess.sum() <= _MAX_STDERRS * np.sqrt(len(excess)) * excess.std())


def is_same_histogram(first: bytes, second: bytes) -> bool:
    """Return whether two packed histograms of the same samples are equal, except for a few LLRs that rounding moves."""
    a, b = unpack(Histogram, first), unpack(Histogram, second)
    moved = np.abs((a + replace(b, counts=-b.counts)).counts).sum() / 2
    return a.depth == b.depth and bool(moved <= _MOVED_SHARE * a.counts.sum())


def version_name_of(data: bytes, taken: set[str]) -> str:
    """Return a version name for the probe `data` that is not among the `taken` names.

    The name is a hash of the leading bits of the LLRs, so other databases usually arrive at the same one.
    """
    hasher = hashlib.sha256((npy_view(data)[0].view(np.uint32) >> 19).tobytes())
    while (name := hasher.hexdigest()[:12]) in taken:
        hasher.update(b"+")
    return name
