"""A transport block: CRCs, segmentation, rate matching and the bit interleaver (TS 38.212, section 7.2).

A frame is one transport block, with `k` message bits in `n` sent bits. LLRs are log P(1)/P(0).
"""

from collections.abc import Iterable
from math import ceil

import numpy as np

from mimodb.coding.code import Code
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.block import CodeBlock
from mimodb.coding.nr.crc import CRC16, CRC24A, CRC24B, NO_CRC
from mimodb.coding.nr.graphs import graph_for
from mimodb.coding.nr.mcs import Mcs
from mimodb.coding.passes import MultiPassDecoder


class TransportBlock(Code):
    """The code of one NR transport block, whose frame is split into `count` code blocks.

    The code blocks have at most two lengths, and those of one length form a group. For each group, `groups` holds the
    number of code blocks and their `CodeBlock`. A frame has one transmission for each of the redundancy `versions`.
    """

    usual_iterations = 20
    is_interleaved = True

    def __init__(self, mcs: Mcs, versions: tuple[int, ...] = (0,)) -> None:
        self.mcs = mcs
        self._versions = versions
        self.name = str(mcs)
        self.k = mcs.transport_block_size
        self.n = len(versions) * mcs.code_bits
        graph = graph_for(self.k, float(mcs.target_rate))
        self._crc = CRC24A if self.k > 3824 else CRC16
        bits = self.k + self._crc.bits
        self._code_block_crc = CRC24B if bits > graph.most_bits else NO_CRC
        self.count = ceil(bits / (graph.most_bits - self._code_block_crc.bits))  # the number of code blocks
        self._segment_bits = bits // self.count
        bits_with_crc = self._segment_bits + self._code_block_crc.bits
        vectors, longer_count = divmod(mcs.vectors, self.count)
        # The last code blocks may be one symbol vector longer.
        self.groups = [
            (count, CodeBlock(bits_with_crc, length * mcs.layers * mcs.bits_per_symbol, graph, versions))
            for count, length in [(self.count - longer_count, vectors), (longer_count, vectors + 1)]
            if count
        ]

    def with_versions(self, versions: tuple[int, ...]) -> "TransportBlock":
        return self if versions == self._versions else TransportBlock(self.mcs, versions)

    def codewords(self, messages: np.ndarray) -> np.ndarray:
        segments = self._crc.attached(messages).reshape(len(messages), self.count, self._segment_bits)
        parts = np.hsplit(segments, np.cumsum([count for count, _ in self.groups])[:-1])
        return self.interleaved(
            code_block.codewords(self._code_block_crc.attached(part.reshape(-1, self._segment_bits)))
            for (_, code_block), part in zip(self.groups, parts, strict=True)
        )

    def interleaved(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Interleave the bits of each code block, and concatenate the code blocks to the shape (frames, n).

        `parts` has an array for each group, of shape (frames · code blocks in the group, code block length).
        """
        pieces = []
        for (count, code_block), part in zip(self.groups, parts, strict=True):
            bits = self.mcs.bits_per_symbol
            rows = part.reshape(-1, count, len(self._versions), bits, code_block.length // bits)
            pieces.append(rows.transpose(0, 2, 1, 4, 3).reshape(-1, count * code_block.length))
        return np.hstack(pieces).reshape(-1, self.n)

    def deinterleaved(self, llrs: np.ndarray) -> list[np.ndarray]:
        """Split LLRs of shape (frames, n) into an array for each group, which is the inverse of `interleaved`."""
        bits = self.mcs.bits_per_symbol
        ends = np.cumsum([count * code_block.length for count, code_block in self.groups])
        pieces = np.hsplit(llrs.reshape(-1, self.mcs.code_bits), ends[:-1])
        return [
            piece.reshape(-1, len(self._versions), count, code_block.length // bits, bits)
            .transpose(0, 2, 1, 4, 3)
            .reshape(-1, code_block.n)
            for (count, code_block), piece in zip(self.groups, pieces, strict=True)
        ]

    def joined_messages(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Return the messages, shape (frames, k), from each group's decoded code blocks. CRCs are dropped unchecked."""
        pairs = zip(self.groups, parts, strict=True)
        segments = [part[:, : self._segment_bits].reshape(-1, count * self._segment_bits) for (count, _), part in pairs]
        return np.hstack(segments)[:, : self.k]

    def messages(self, llrs: np.ndarray, iterations: int, scale: float, offset: float = 0.0) -> np.ndarray:
        pairs = zip(self.groups, self.deinterleaved(llrs), strict=True)
        return self.joined_messages(
            code_block.messages(part, iterations, scale, offset) for (_, code_block), part in pairs
        )

    def passes(self, frames: int, iterations: int, scale: float, offset: float = 0.0) -> MultiPassDecoder:
        return _TransportBlockDecoder(
            self, [code_block.passes(frames * count, iterations, scale, offset) for count, code_block in self.groups]
        )

    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        matrix, sent = self.groups[-1][1].parity_check()
        return matrix, sent.reshape(len(self._versions), self.mcs.bits_per_symbol, -1).mT.ravel()


class _TransportBlockDecoder:
    """The `MultiPassDecoder` of a transport block. Each code block stops as soon as it is solved."""

    is_solved: np.ndarray

    def __init__(self, code: TransportBlock, groups: list[MultiPassDecoder]) -> None:
        self._code = code
        self._groups = groups
        self._collect_results()

    def decode(self, llrs: np.ndarray) -> None:
        for group, part in zip(self._groups, self._code.deinterleaved(llrs), strict=True):
            group.decode(part)
        self._collect_results()

    def _collect_results(self) -> None:
        """Set the results of the frames from those of their code blocks. A frame is solved when all of them are."""
        code = self._code
        groups = self._groups
        self.messages = code.joined_messages(group.messages for group in groups)
        self.extrinsic = code.interleaved(group.extrinsic for group in groups)
        pairs = zip(code.groups, groups, strict=True)
        self.is_solved = np.all(np.hstack([group.is_solved.reshape(-1, count) for (count, _), group in pairs]), axis=1)
