"""Codes whose frame is one LDPC codeword, and their decoding in several passes.

A frame is the `n` bits that are sent for `k` message bits. A pass is one turn of the decoder in an iterative receiver.
`messages` are the message bits, whereas
`saved_messages` are those of belief propagation.
"""

from abc import abstractmethod

import numpy as np

from mimodb.coding.checks import MAX_INPUT
from mimodb.coding.code import Code
from mimodb.coding.decoder import propagate
from mimodb.coding.encoder import Encoder
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.passes import MultiPassDecoder
from mimodb.coding.rules import Decoding


class BlockCode(Code):
    """A code whose frame is one LDPC codeword.

    Its decoder works on beliefs, which are the LLRs log P(0)/P(1) of all columns of the parity-check matrix. Their sign
    is the opposite of that of the LLRs that `decode` takes.
    """

    def messages(self, llrs: np.ndarray, iterations: int, scale: float, offset: float = 0.0) -> np.ndarray:
        beliefs = self.beliefs(llrs.clip(-MAX_INPUT, MAX_INPUT))
        self.propagate(beliefs, Decoding(iterations, scale, offset), None)
        return self.decisions(beliefs)

    def passes(self, frames: int, iterations: int, scale: float, offset: float = 0.0) -> MultiPassDecoder:
        return BlockCodeDecoder(self, frames, Decoding(iterations, scale, offset))

    @property
    @abstractmethod
    def sent(self) -> np.ndarray:
        """The column of the parity-check matrix for each sent bit, shape (n,)."""

    @property
    @abstractmethod
    def saved_message_count(self) -> int:
        """The number of check-to-variable messages that the decoder saves for a frame between passes."""

    @abstractmethod
    def beliefs(self, llrs: np.ndarray) -> np.ndarray:
        """Return the initial beliefs, shape (frames, columns), for LLRs log P(1)/P(0) of shape (frames, n)."""

    @abstractmethod
    def propagate(self, beliefs: np.ndarray, decoding: Decoding, saved_messages: np.ndarray | None) -> np.ndarray:
        """Run belief propagation on `beliefs` in place, and return whether each frame has reached a codeword.

        The arguments are those of `decoder.propagate`.
        """

    @abstractmethod
    def decisions(self, beliefs: np.ndarray) -> np.ndarray:
        """Return the hard decisions on the message bits, as uint8 of shape (frames, k)."""


class MatrixCode(BlockCode):
    """An LDPC code that is defined by an arbitrary parity-check matrix, whose columns may be punctured."""

    def __init__(self, name: str, matrix: ParityCheck) -> None:
        self._matrix = matrix
        self._encoder = Encoder.of(matrix)
        self.name = name
        self.k = self._encoder.dimension
        self.n = len(self.sent)

    @property
    def sent(self) -> np.ndarray:
        return self._matrix.sent

    @property
    def saved_message_count(self) -> int:
        return len(self._matrix.columns)

    def codewords(self, messages: np.ndarray) -> np.ndarray:
        words = self._encoder.encode(messages)
        return words if self.n == self._matrix.length else words.take(self.sent, axis=1)

    def beliefs(self, llrs: np.ndarray) -> np.ndarray:
        if self.n == self._matrix.length:
            return np.negative(llrs, dtype=np.float32, order="C")
        beliefs = np.zeros((len(llrs), self._matrix.length), np.float32)
        beliefs[:, self.sent] = -llrs
        return beliefs

    def propagate(self, beliefs: np.ndarray, decoding: Decoding, saved_messages: np.ndarray | None) -> np.ndarray:
        return propagate(self._matrix, beliefs, decoding, saved_messages)

    def decisions(self, beliefs: np.ndarray) -> np.ndarray:
        return (beliefs < 0).take(self._encoder.information, axis=1).view(np.uint8)

    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        return self._matrix, self.sent


class BlockCodeDecoder:
    """The `MultiPassDecoder` of a `BlockCode`.

    A bit's belief is its channel LLR plus the messages from its check nodes. Those messages are saved, so each pass
    continues where the previous one stopped.
    """

    def __init__(self, code: BlockCode, frames: int, decoding: Decoding) -> None:
        self.messages = np.zeros((frames, code.k), np.uint8)
        self.extrinsic = np.zeros((frames, code.n), np.float32)
        self.is_solved = np.zeros(frames, bool)
        self._code = code
        self._decoding = decoding
        # The check-to-variable messages, and their sum for each column, are held for the unsolved frames only.
        self._saved_messages = np.zeros((frames, code.saved_message_count), np.float32)
        self._message_sums: np.ndarray | float = 0.0

    def decode(self, llrs: np.ndarray) -> None:
        code = self._code
        frames = np.flatnonzero(~self.is_solved)
        channel_llrs = llrs[frames].clip(-MAX_INPUT, MAX_INPUT)
        channel_beliefs = code.beliefs(channel_llrs)
        beliefs = channel_beliefs + self._message_sums
        self.is_solved[frames] = is_solved = code.propagate(beliefs, self._decoding, self._saved_messages)
        self.messages[frames] = code.decisions(beliefs)
        self.extrinsic[frames] = -beliefs.take(code.sent, axis=1) - channel_llrs
        self._message_sums = (beliefs - channel_beliefs)[~is_solved]
        if is_solved.any():
            self._saved_messages = self._saved_messages[~is_solved]
