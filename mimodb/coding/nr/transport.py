"""A transport block: CRCs, segmentation, rate matching and the bit interleaver (TS 38.212, section 7.2)."""

from collections.abc import Iterable
from math import ceil

import numpy as np

from mimodb.coding.code import Code
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.block import CodeBlock
from mimodb.coding.nr.crc import CRC16, CRC24A, CRC24B, NO_CRC
from mimodb.coding.nr.graphs import graph_for
from mimodb.coding.nr.mcs import Mcs
from mimodb.coding.passes import Passes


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
        self.groups = [
            (count, CodeBlock(self._share + self._block_crc.bits, length * mcs.layers * mcs.bits_per_symbol, graph))
            for count, length in [(self.count - longer, vectors), (longer, vectors + 1)]
            if count
        ]

    def codewords(self, messages: np.ndarray) -> np.ndarray:
        shares = self._crc.attached(messages).reshape(len(messages), self.count, self._share)
        parts = np.hsplit(shares, np.cumsum([count for count, _ in self.groups])[:-1])
        return self.interleaved(
            block.codewords(self._block_crc.attached(own.reshape(-1, self._share)))
            for (_, block), own in zip(self.groups, parts, strict=True)
        )

    def interleaved(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """From a row for each code block, group by group, to a row for each frame."""
        bits, pairs = self.mcs.bits_per_symbol, zip(self.groups, parts, strict=True)
        return np.hstack(
            [own.reshape(-1, bits, block.n // bits).mT.reshape(-1, count * block.n) for (count, block), own in pairs]
        )

    def deinterleaved(self, llrs: np.ndarray) -> list[np.ndarray]:
        bits, ends = self.mcs.bits_per_symbol, np.cumsum([count * block.n for count, block in self.groups])
        pairs = zip(self.groups, np.hsplit(llrs, ends[:-1]), strict=True)
        return [own.reshape(-1, block.n // bits, bits).mT.reshape(-1, block.n) for (_, block), own in pairs]

    def joined(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """The frames' messages, from those of the code blocks."""
        pairs = zip(self.groups, parts, strict=True)
        return np.hstack([own[:, : self._share].reshape(-1, count * self._share) for (count, _), own in pairs])[
            :, : self.k
        ]

    def messages(self, llrs: np.ndarray, iterations: int, scale: float) -> np.ndarray:
        pairs = zip(self.groups, self.deinterleaved(llrs), strict=True)
        return self.joined(block.messages(own, iterations, scale) for (_, block), own in pairs)

    def passes(self, frames: int, iterations: int, scale: float) -> Passes:
        return _TransportPasses(self, [block.passes(frames * count, iterations, scale) for count, block in self.groups])

    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        matrix, sent = self.groups[-1][1].parity_check()
        return matrix, sent.reshape(self.mcs.bits_per_symbol, -1).T.ravel()


class _TransportPasses:
    """Each code block stops by itself."""

    is_solved: np.ndarray

    def __init__(self, code: TransportBlock, groups: list[Passes]) -> None:
        self._code, self._groups = code, groups
        self._gather()

    def decode(self, llrs: np.ndarray) -> None:
        for group, own in zip(self._groups, self._code.deinterleaved(llrs), strict=True):
            group.decode(own)
        self._gather()

    def _gather(self) -> None:
        code, groups = self._code, self._groups
        self.messages = code.joined(group.messages for group in groups)
        self.extrinsic = code.interleaved(group.extrinsic for group in groups)
        pairs = zip(code.groups, groups, strict=True)
        self.is_solved = np.all(np.hstack([group.is_solved.reshape(-1, count) for (count, _), group in pairs]), axis=1)
