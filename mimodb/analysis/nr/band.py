"""How much the code blocks of a transport block differ in their information on a wideband channel.

Code blocks fill the band frequency first, so they see different parts of it. The worst code block decides whether the
transport block is lost.
"""

from collections.abc import Mapping

import numpy as np

from mimodb.chain.link import Link
from mimodb.coding.nr.transport import TransportBlock
from mimodb.phy.channel import noise_variance
from mimodb.simulation.reception import subcarrier_cycle
from mimodb.simulation.slots import Slots
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.trials import TRIAL_BLOCK

_FADING_BLOCKS = 256
_MAX_SUBCARRIERS = 288  # A wider band is sampled at this many evenly spaced subcarriers.
_SLOT_FACTOR = 5  # A slot is sampled at this many times as many resource elements.


class FrequencySelectivity:
    """The variation of a link's information across its band, at one SNR.

    The information of a subcarrier is approximated by its capacity with Gaussian inputs, on a fixed sample of fading
    blocks. A fading block is one realisation of the channel over the whole band. `assets` holds the contents of the
    files that the link uses, by their hashes.
    """

    def __init__(self, link: Link, snr_db: float, assets: Mapping[str, bytes]) -> None:
        # `TRIAL_BLOCK` selects random numbers that no stored result uses.
        fading_blocks = RandomStreams("outage", link, 0, TRIAL_BLOCK, assets).fading_blocks(_FADING_BLOCKS, 0)
        most = _MAX_SUBCARRIERS * (_SLOT_FACTOR if isinstance(fading_blocks, Slots) else 1)
        subcarriers = np.unique(subcarrier_cycle(fading_blocks.size, most))
        channels = (fading_blocks.at(index, subcarriers).h for index in np.arange(_FADING_BLOCKS)[:, None])
        grams = (h.conj().mT @ h / (link.layers * noise_variance(snr_db)) for h in channels)
        self._subcarriers = fading_blocks.size
        self._capacities = np.array([np.linalg.slogdet(np.eye(link.layers) + gram)[1] for gram in grams])

    def offsets(self, code: TransportBlock) -> np.ndarray:
        """Return each code block's information minus the mean over the band, of shape (fading blocks, code blocks).

        The unit is the standard deviation of that mean across the fading blocks.
        """
        vectors = np.arange(code.mcs.vectors)
        sampled_count = self._capacities.shape[1]
        subcarriers = np.resize(subcarrier_cycle(self._subcarriers, len(vectors)), len(vectors))
        counts = np.zeros((sampled_count, code.count))  # the number of vectors, by sampled subcarrier and code block
        np.add.at(counts, (subcarriers * sampled_count // self._subcarriers, vectors * code.count // len(vectors)), 1)
        band_means = self._capacities.mean(axis=1, keepdims=True)
        return (self._capacities @ (counts / counts.sum(axis=0)) - band_means) / max(band_means.std(), 1e-9)
