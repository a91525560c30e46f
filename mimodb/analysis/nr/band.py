"""Code blocks fill a wide band frequency first, so they see different parts of it, and the worst one decides."""

from collections.abc import Mapping

import numpy as np

from mimodb.chain.link import Link
from mimodb.coding.nr.transport import TransportBlock
from mimodb.phy.channel import noise_variance
from mimodb.simulation.reception import subcarrier_cycle
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.trials import TRIAL_BLOCK

_BLOCKS, _SUBCARRIERS = 256, 288


class Band:
    """How information varies across it, going by the capacity with Gaussian inputs on some fading blocks."""

    def __init__(self, link: Link, snr_db: float, assets: Mapping[str, bytes]) -> None:
        blocks = RandomStreams("outage", link, 0, TRIAL_BLOCK, assets).fading_blocks(_BLOCKS, 0)
        chosen = np.unique(subcarrier_cycle(blocks.subcarriers, _SUBCARRIERS))
        channels = (blocks.at(block, chosen).h for block in np.arange(_BLOCKS)[:, None])
        grams = (h.conj().mT @ h / (link.tx * noise_variance(snr_db)) for h in channels)
        self._subcarriers = blocks.subcarriers
        self._capacities = np.array([np.linalg.slogdet(np.eye(link.tx) + gram)[1] for gram in grams])

    def offsets(self, code: TransportBlock) -> np.ndarray:
        """Each code block's information less the band's, in the latter's standard deviations: (samples, blocks)."""
        vectors, sampled = np.arange(code.mcs.vectors), self._capacities.shape[1]
        subcarriers = np.resize(subcarrier_cycle(self._subcarriers, len(vectors)), len(vectors))
        seen = np.zeros((sampled, code.count))
        np.add.at(seen, (subcarriers * sampled // self._subcarriers, vectors * code.count // len(vectors)), 1)
        whole = self._capacities.mean(axis=1, keepdims=True)
        return (self._capacities @ (seen / seen.sum(axis=0)) - whole) / max(whole.std(), 1e-9)
