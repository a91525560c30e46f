"""A plug-in's behaviour: its LLRs for some fixed vectors, and whether two sets of them come from one demodulator."""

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

ANCHOR_SNR = 15.0  # probed on every link, so that databases with different SNRs have a probe in common
_LLRS, _LEAST_VECTORS, _MOST_VECTORS = 2048, 32, 256
_RANDOM_RUNS = 8
_ROUNDING = 1e-3  # relative; far above what another CPU or library does to float32
_TIPPED_SHARE = 0.01  # of the vectors, in which rounding may tip a decision
_MOVED_SHARE = 1e-4
_CHANCE = 5.0  # standard errors


def _observation(link: Link, snr_db: float, assets: Mapping[str, bytes]) -> Observation:
    """Up to two symbols of each vector lie about halfway to a neighbour, where even hard demodulators differ."""
    count = min(max(_LLRS // link.bits_per_vector, _LEAST_VECTORS), _MOST_VECTORS)
    streams = RandomStreams("capacity", link, 0, 2**40, assets)
    fading, points, rng = streams.fading(count, 0), streams.alphabet.points, streams.rng("windows")
    labels = streams.alphabet.labels(streams.bits(count))
    nearest = np.argsort(np.abs(points[:, None] - points).round(9), axis=1, kind="stable")[:, 1]
    shares = np.zeros(labels.shape)
    np.put_along_axis(shares, rng.integers(link.tx, size=(count, 2)), rng.uniform(0.3, 0.7, (count, 2)), axis=1)
    x = points[labels] + shares * (points[nearest[labels]] - points[labels])
    return Transmission(fading, x[:, None], streams.noise(count)[:, None], streams.alphabet).observe(snr_db)


def behaviour(demodulator: Demodulator, link: Link, snr_db: float, assets: Mapping[str, bytes]) -> bytes:
    """LLRs of the shape (runs, vectors, R0): one run if a second gives the same, and several if it is random."""
    seen = _observation(link, snr_db, assets)
    prior = np.zeros((len(seen.y), 1, link.bits_per_vector))
    if demodulator.gives_plugin_priors:
        prior[1::2] = np.random.default_rng(0).normal(0, 3, prior[1::2].shape)

    def run() -> np.ndarray:
        return demodulator.llrs_given(seen, prior)[:, 0]

    runs = [run(), run()]
    if not _distances(np.array(runs)).any():
        return npy_bytes(np.array(runs[:1]))
    return npy_bytes(np.array(runs + [run() for _ in range(_RANDOM_RUNS - 2)]))


def _distances(runs: np.ndarray) -> np.ndarray:
    """Between each two runs for each vector, from 0 to 1 whatever the LLRs' scale and offset."""
    centred = runs.astype(float) - np.median(runs)
    size = np.abs(centred) + np.median(np.abs(centred)) / 2 + 1e-300
    relative = np.abs(centred[:, None] - centred) / (size[:, None] + size)
    return np.where(relative > _ROUNDING / 2, relative, 0).mean(axis=3)


def is_same(first: bytes, second: bytes) -> bool:
    """But for rounding or, if they are random, by an energy test: runs differ no more between the two than within."""
    a, b = npy_view(first), npy_view(second)
    distances, split = _distances(np.concatenate([a, b])), len(a)
    within = [
        part.sum(axis=(0, 1)) / max(len(part) * (len(part) - 1), 1)
        for part in (distances[:split, :split], distances[split:, split:])
    ]
    excess = 2 * distances[:split, split:].mean(axis=(0, 1)) - sum(within)
    if len(a) == len(b) == 1:
        return bool(np.count_nonzero(excess) <= _TIPPED_SHARE * len(excess))
    return bool(excess.sum() <= _CHANCE * np.sqrt(len(excess)) * excess.std())


def is_same_histogram(first: bytes, second: bytes) -> bool:
    """Whether two tallies of one block are equal, but for the few LLRs that rounding moves to another bin."""
    a, b = unpack(Histogram, first), unpack(Histogram, second)
    moved = np.abs((a + replace(b, counts=-b.counts)).counts).sum() / 2
    return a.depth == b.depth and bool(moved <= _MOVED_SHARE * a.counts.sum())


def name_of(data: bytes, taken: set[str]) -> str:
    """A version for this behaviour. It hashes the LLRs' leading bits, so other databases mostly come to the same."""
    hasher = hashlib.sha256((npy_view(data)[0].view(np.uint32) >> 19).tobytes())
    while (name := hasher.hexdigest()[:12]) in taken:
        hasher.update(b"+")
    return name
