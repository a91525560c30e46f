"""Decoding in several passes, with new LLRs for each, as an iterative receiver does."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from mimodb.coding.checks import MAX_INPUT

if TYPE_CHECKING:
    from mimodb.coding.code import BlockCode


class Passes(Protocol):
    """Of some frames, which are the first axis of every array. A solved one is left as it is."""

    messages: np.ndarray
    extrinsic: np.ndarray  # for each sent bit, what the code adds to its LLR
    is_solved: np.ndarray

    def decode(self, llrs: np.ndarray) -> None: ...


class BlockPasses:
    """A belief is its LLR plus the checks' messages. Those are kept, so each pass goes on where the last stopped."""

    def __init__(self, code: "BlockCode", frames: int, iterations: int, scale: float) -> None:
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
