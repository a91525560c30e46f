"""Codes whose frame is one LDPC codeword, and their decoding in several passes."""

from abc import abstractmethod

import numpy as np

from mimodb.coding.checks import MAX_INPUT
from mimodb.coding.code import Code
from mimodb.coding.decoder import propagate
from mimodb.coding.encoder import Encoder
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.passes import Passes


class BlockCode(Code):
    """A frame is one codeword. Beliefs are log P(0)/P(1) for each column of its matrix."""

    def messages(self, llrs: np.ndarray, iterations: int, scale: float) -> np.ndarray:
        beliefs = self.beliefs(llrs.clip(-MAX_INPUT, MAX_INPUT))
        self.propagate(beliefs, iterations, scale, None)
        return self.decisions(beliefs)

    def passes(self, frames: int, iterations: int, scale: float) -> Passes:
        return BlockPasses(self, frames, iterations, scale)

    @property
    @abstractmethod
    def sent(self) -> np.ndarray:
        """The column of each sent bit."""

    @property
    @abstractmethod
    def kept_messages(self) -> int:
        """The floats that the decoder keeps of a frame between passes."""

    @abstractmethod
    def beliefs(self, llrs: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def propagate(self, beliefs: np.ndarray, iterations: int, scale: float, kept: np.ndarray | None) -> np.ndarray:
        """In place. Returns which frames are codewords."""

    @abstractmethod
    def decisions(self, beliefs: np.ndarray) -> np.ndarray:
        """The message bits."""


class MatrixCode(BlockCode):
    def __init__(self, name: str, matrix: ParityCheck) -> None:
        self._matrix, self._encoder = matrix, Encoder.of(matrix)
        self.name, self.k, self.n = name, self._encoder.dimension, len(self.sent)

    @property
    def sent(self) -> np.ndarray:
        return self._matrix.sent

    @property
    def kept_messages(self) -> int:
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

    def propagate(self, beliefs: np.ndarray, iterations: int, scale: float, kept: np.ndarray | None) -> np.ndarray:
        return propagate(self._matrix, beliefs, iterations, scale, kept)

    def decisions(self, beliefs: np.ndarray) -> np.ndarray:
        return (beliefs < 0).take(self._encoder.information, axis=1).view(np.uint8)

    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        return self._matrix, self.sent


class BlockPasses:
    """A belief is its LLR plus the checks' messages. Those are kept, so each pass goes on where the last stopped."""

    def __init__(self, code: BlockCode, frames: int, iterations: int, scale: float) -> None:
        self.messages, self.extrinsic = np.zeros((frames, code.k), np.uint8), np.zeros((frames, code.n), np.float32)
        self.is_solved = np.zeros(frames, bool)
        self._code, self._iterations, self._scale = code, iterations, scale
        self._kept = np.zeros((frames, code.kept_messages), np.float32)  # these two are of the unsolved frames only
        self._sums: np.ndarray | float = 0.0

    def decode(self, llrs: np.ndarray) -> None:
        code, frames = self._code, np.flatnonzero(~self.is_solved)
        own = llrs[frames].clip(-MAX_INPUT, MAX_INPUT)
        channel = code.beliefs(own)
        beliefs = channel + self._sums
        self.is_solved[frames] = is_solved = code.propagate(beliefs, self._iterations, self._scale, self._kept)
        self.messages[frames], self.extrinsic[frames] = code.decisions(beliefs), -beliefs.take(code.sent, axis=1) - own
        self._sums = (beliefs - channel)[~is_solved]
        if is_solved.any():
            self._kept = self._kept[~is_solved]
