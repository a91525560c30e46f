"""A transport block: CRCs, segmentation, rate matching and the bit interleaver (TS 38.212, section 7.2)."""

from math import ceil

import numpy as np

from mimodb.coding.code import Code
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.block import CodeBlock
from mimodb.coding.nr.crc import CRC16, CRC24A, CRC24B, NO_CRC
from mimodb.coding.nr.graphs import graph_for
from mimodb.coding.nr.mcs import Mcs


class TransportBlock(Code):
    usual_iterations = 20
    is_interleaved = True

    def __init__(self, mcs: Mcs) -> None:
        self.mcs, self.name, self.k, self.n = mcs, str(mcs), mcs.transport_block_size, mcs.code_bits
        graph, self._crc = graph_for(self.k, float(mcs.target_rate)), CRC24A if self.k > 3824 else CRC16
        bits = self.k + self._crc.bits
        self._block_crc = CRC24B if bits > graph.most_bits else NO_CRC
        self.count = ceil(bits / (graph.most_bits - self._block_crc.bits))  # of code blocks
        self._share, (vectors, longer) = bits // self.count, divmod(mcs.vectors, self.count)
        # The last code blocks may be one vector longer.
        self._groups = [
            (count, CodeBlock(self._share + self._block_crc.bits, length * mcs.layers * mcs.bits_per_symbol, graph))
            for count, length in [(self.count - longer, vectors), (longer, vectors + 1)]
            if count
        ]

    def codewords(self, messages: np.ndarray) -> np.ndarray:
        frames, bits = len(messages), self.mcs.bits_per_symbol
        shares, parts = self._crc.attached(messages).reshape(frames, self.count, self._share), []
        ends = np.cumsum([count for count, _ in self._groups])
        for (count, block), own in zip(self._groups, np.hsplit(shares, ends[:-1]), strict=True):
            words = block.codewords(self._block_crc.attached(own.reshape(-1, self._share)))
            parts.append(words.reshape(-1, bits, block.n // bits).mT.reshape(frames, count * block.n))
        return np.hstack(parts)

    def messages(self, llrs: np.ndarray, iterations: int, scale: float) -> np.ndarray:
        frames, bits, parts = len(llrs), self.mcs.bits_per_symbol, []
        ends = np.cumsum([count * block.n for count, block in self._groups])
        for (count, block), own in zip(self._groups, np.hsplit(llrs, ends[:-1]), strict=True):
            ordered = own.reshape(frames, count, block.n // bits, bits).mT.reshape(-1, block.n)
            shares = block.messages(ordered, iterations, scale)[:, : self._share]
            parts.append(shares.reshape(frames, count * self._share))
        return np.hstack(parts)[:, : self.k]

    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        matrix, sent = self._groups[-1][1].parity_check()
        return matrix, sent.reshape(self.mcs.bits_per_symbol, -1).T.ravel()
