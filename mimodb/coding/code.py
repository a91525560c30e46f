"""The interface that every code offers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from mimodb.coding.checks import MAX_INPUT
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.passes import Passes
from mimodb.coding.rules import decoding_rule
from mimodb.errors import MimodbError
from mimodb.options import arguments
from mimodb.options.limits import MAX_ITERATIONS
from mimodb.options.names import SUM_PRODUCT


class Code(ABC):
    """An encoder and its decoder, for `k` message bits in `n` sent bits."""

    name: str
    k: int
    n: int
    usual_iterations = 100
    is_interleaved = False  # its bits already come in the order in which symbols and layers take them

    @property
    def rate(self) -> float:
        return self.k / self.n

    def encode(self, messages: ArrayLike) -> np.ndarray:
        """Zeros and ones of shape (frames, k) → uint8 of shape (frames, n). One frame may lack the first axis."""
        bits = _frames("messages", messages, self.k)
        if not ((bits == 0) | (bits == 1)).all():
            raise MimodbError("messages must hold only zeros and ones")
        return self.codewords(bits.reshape(-1, self.k).astype(np.uint8)).reshape(*bits.shape[:-1], self.n)

    def decode(self, llrs: ArrayLike, iterations: int | None = None, decoder: str = SUM_PRODUCT) -> np.ndarray:
        """LLRs log P(1)/P(0) of shape (frames, n) → the message bits, uint8 of shape (frames, k).

        Args:
            llrs: one for each sent bit.
            iterations: the most for a frame; by default 100, and 20 for a transport block.
            decoder: "sum-product", "min-sum" or "min-sum:scale=0.8".
        """
        values, rule = _frames("llrs", llrs, self.n), decoding_rule(arguments.text("decoder", decoder))
        count = self.usual_iterations if iterations is None else arguments.integer("iterations", iterations)
        if not 1 <= count <= MAX_ITERATIONS:
            raise MimodbError(f"iterations must be from 1 to {MAX_ITERATIONS}, got {count}")
        if np.isnan(values).any():
            raise MimodbError("llrs must not hold NaN; an erased bit has the LLR 0")
        if values.dtype != np.float32:
            values = np.clip(values, -MAX_INPUT, MAX_INPUT, dtype=np.result_type(values, np.float32)).astype(np.float32)
        return self.messages(values.reshape(-1, self.n), count, rule.scale).reshape(*values.shape[:-1], self.k)

    @abstractmethod
    def codewords(self, messages: np.ndarray) -> np.ndarray:
        """`encode` without its checks, for uint8."""

    @abstractmethod
    def messages(self, llrs: np.ndarray, iterations: int, scale: float) -> np.ndarray:
        """`decode` without its checks, for float32."""

    @abstractmethod
    def passes(self, frames: int, iterations: int, scale: float) -> Passes:
        """A decoder for an iterative receiver, with this many `iterations` in each pass."""

    @abstractmethod
    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        """The matrix of one code block, and the column of each bit that it sends."""

    def __repr__(self) -> str:
        return f"<mimodb code {self.name}: {self.k} bits in {self.n}>"


def _frames(name: str, values: ArrayLike, width: int) -> np.ndarray:
    array = arguments.array(name, values)
    if array.dtype.kind not in "biuf" or array.shape[-1:] != (width,):
        raise MimodbError(f"{name} must be real, of the shape (frames, {width}), got {array.dtype} {array.shape}")
    return array
