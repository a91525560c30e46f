"""The interface that every code offers. A frame is one message, or the bits that are sent for it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mimodb.coding.checks import MAX_INPUT
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.passes import MultiPassDecoder
from mimodb.coding.rules import decoding_rule
from mimodb.errors import MimodbError
from mimodb.options import arguments
from mimodb.options.limits import MAX_ITERATIONS
from mimodb.options.names import SUM_PRODUCT

REDUNDANCY_VERSIONS = 0, 2, 3, 1  # in the order in which HARQ sends them


class Code(ABC):
    """An encoder and its decoder, for `k` message bits in `n` sent bits. `mimodb.code` returns one.

    Attributes:
        name: The code's description in its canonical spelling.
        k: The number of message bits in a frame.
        n: The number of bits that are sent for a frame.
        usual_iterations: The default limit on the decoder's iterations.
        is_interleaved: Whether the sent bits are already in the order in which symbols and layers take them.

    Example:
        >>> import mimodb
        >>> code = mimodb.code("nr:k=20,n=80")
        >>> code.k, code.n, code.rate
        (20, 80, 0.25)
    """

    name: str
    k: int
    n: int
    usual_iterations = 100
    is_interleaved = False

    @property
    def rate(self) -> float:
        """The code rate, k / n."""
        return self.k / self.n

    def encode(self, messages: ArrayLike, rv: int | Sequence[int] = 0) -> np.ndarray:
        """Encode messages.

        Args:
            messages: Zeros and ones of shape (frames, k), or (k,) for one frame.
            rv: The redundancy version of a 5G NR code, from 0 to 3, or a list with one for each transmission.

        Returns:
            The bits to send, as uint8 of shape (frames, n), or (n,) for one frame. A list of redundancy versions adds
            an axis for the transmissions, as in (frames, transmissions, n).

        Example:
            >>> import mimodb
            >>> code = mimodb.code("nr:k=20,n=60")
            >>> code.encode([[1, 0] * 10, [0, 1] * 10]).shape
            (2, 60)
            >>> code.encode([[1, 0] * 10, [0, 1] * 10], rv=[0, 2, 3]).shape
            (2, 3, 60)
        """
        code, shape = self._for_versions(rv)
        bits = _checked_frames("messages", messages, (self.k,))
        if not ((bits == 0) | (bits == 1)).all():
            raise MimodbError("messages must hold only zeros and ones")
        return code.codewords(bits.reshape(-1, self.k).astype(np.uint8)).reshape(*bits.shape[:-1], *shape)

    def decode(
        self, llrs: ArrayLike, iterations: int | None = None, decoder: str = SUM_PRODUCT, rv: int | Sequence[int] = 0
    ) -> np.ndarray:
        """Decode LLRs by layered belief propagation.

        Args:
            llrs: The natural log P(1)/P(0) of each sent bit, of shape (frames, n), or (n,) for one frame. An erased bit
                has the LLR 0. With a list of redundancy versions, the shape is (frames, transmissions, n).
            iterations: The most iterations for a frame, from 1 to 1000. The default is 100, or 20 for a transport
                block.
            decoder: "sum-product", "min-sum" or "offset-min-sum". The last two take a parameter, as in
                "min-sum:scale=0.8" and "offset-min-sum:offset=0.3".
            rv: The redundancy version of a 5G NR code, from 0 to 3, or a list with one for each transmission. The LLRs
                of all transmissions are then added in the code's circular buffer (soft combining).

        Returns:
            The message bits, as uint8 of shape (frames, k), or (k,) for one frame.

        Example:
            >>> import mimodb
            >>> code = mimodb.code("nr:k=20,n=60")
            >>> llrs = 8.0 * code.encode([1, 0] * 10) - 4
            >>> llrs[:5] = 0
            >>> code.decode(llrs)[:6].tolist()
            [1, 0, 1, 0, 1, 0]

            Two transmissions together decode a frame of which each has lost three quarters:

            >>> llrs = 8.0 * code.encode([1, 0] * 10, rv=[0, 2]) - 4
            >>> llrs[:, 15:] = 0
            >>> code.decode(llrs, rv=[0, 2])[:6].tolist()
            [1, 0, 1, 0, 1, 0]
        """
        code, shape = self._for_versions(rv)
        values = _checked_frames("llrs", llrs, shape)
        rule = decoding_rule(arguments.text("decoder", decoder))
        max_iterations = self.usual_iterations if iterations is None else arguments.integer("iterations", iterations)
        if not 1 <= max_iterations <= MAX_ITERATIONS:
            raise MimodbError(f"iterations must be from 1 to {MAX_ITERATIONS}, got {max_iterations}")
        if np.isnan(values).any():
            raise MimodbError("llrs must not hold NaN; an erased bit has the LLR 0")
        if values.dtype != np.float32:
            values = np.clip(values, -MAX_INPUT, MAX_INPUT, dtype=np.result_type(values, np.float32)).astype(np.float32)
        messages = code.messages(values.reshape(-1, code.n), max_iterations, rule.scale, rule.offset)
        return messages.reshape(*values.shape[: -len(shape)], self.k)

    def _for_versions(self, rv: object) -> tuple[Code, tuple[int, ...]]:
        """Check the argument `rv`, and return the code that sends those versions, and the shape of its frame."""
        versions = tuple(arguments.several(arguments.integer, "rv", rv))
        if not versions or not set(versions) <= set(REDUNDANCY_VERSIONS):
            raise MimodbError(f"rv must be a redundancy version from 0 to 3, or a list of those, got {rv!r}")
        return self.with_versions(versions), (len(versions), self.n) if np.ndim(rv) else (self.n,)  # type: ignore[arg-type]

    def with_versions(self, versions: tuple[int, ...]) -> Code:
        """Return the code whose frame is one transmission for each of these redundancy versions, end to end.

        Args:
            versions: Redundancy versions from 0 to 3. Only the codes of 5G NR have other versions than 0.

        Returns:
            A code with the same messages, whose `n` counts the bits of all transmissions.

        Example:
            >>> import mimodb
            >>> mimodb.code("nr:k=20,n=60").with_versions((0, 2)).n
            120
        """
        if versions != (0,):
            raise MimodbError(f"only the 5G NR codes nr:... and mcs:... have redundancy versions, got {self.name}")
        return self

    @abstractmethod
    def codewords(self, messages: np.ndarray) -> np.ndarray:
        """Encode messages as `encode` does, but without checking or converting them.

        Args:
            messages: Zeros and ones, as uint8 of shape (frames, k).

        Returns:
            The bits to send, as uint8 of shape (frames, n).

        Example:
            >>> import mimodb
            >>> mimodb.code("nr:k=20,n=60").codewords(np.ones((3, 20), np.uint8)).shape
            (3, 60)
        """

    @abstractmethod
    def messages(self, llrs: np.ndarray, iterations: int, scale: float, offset: float = 0.0) -> np.ndarray:
        """Decode LLRs as `decode` does, but without checking or converting the arguments.

        Args:
            llrs: The natural log P(1)/P(0) of each sent bit, as float32 of shape (frames, n).
            iterations: The most iterations for a frame.
            scale: The factor of min-sum, or 0 for sum-product.
            offset: What min-sum subtracts from the magnitude of a check node's message.

        Returns:
            The message bits, as uint8 of shape (frames, k).

        Example:
            >>> import mimodb
            >>> llrs = np.full((3, 60), -4, np.float32)
            >>> mimodb.code("nr:k=20,n=60").messages(llrs, iterations=10, scale=0.0).shape
            (3, 20)
        """

    @abstractmethod
    def passes(self, frames: int, iterations: int, scale: float, offset: float = 0.0) -> MultiPassDecoder:
        """Return a decoder for an iterative receiver, which keeps its state from one pass to the next.

        Args:
            frames: The number of frames that are decoded together.
            iterations: The most iterations for a frame in each pass.
            scale: The factor of min-sum, or 0 for sum-product.
            offset: What min-sum subtracts from the magnitude of a check node's message.

        Returns:
            An object whose `decode(llrs)` runs one pass on float32 LLRs of shape (frames, n). It then holds the decoded
            `messages` (frames, k), the `extrinsic` LLRs (frames, n) and `is_solved` (frames,).

        Example:
            >>> import mimodb
            >>> decoder = mimodb.code("nr:k=20,n=60").passes(frames=1, iterations=10, scale=0.0)
            >>> decoder.decode(np.full((1, 60), -4, np.float32))
            >>> decoder.is_solved.tolist(), decoder.extrinsic.shape
            ([True], (1, 60))
        """

    @abstractmethod
    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        """Return the parity-check matrix of one code block. A transport block gives that of its last code block.

        Returns:
            The sparse matrix, and an integer array with the matrix column of each bit that the code block sends.

        Example:
            >>> import mimodb
            >>> matrix, sent = mimodb.code("nr:k=20,n=60").parity_check()
            >>> matrix.checks, matrix.length, sent.shape
            (48, 68, (60,))
        """

    def __repr__(self) -> str:
        return f"<mimodb code {self.name}: {self.k} bits in {self.n}>"


def _checked_frames(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Return the argument called `name` as a real array whose frames have this `shape`, or raise an error."""
    array = arguments.array(name, values)
    if array.dtype.kind not in "biuf" or array.shape[-len(shape) :] != shape:
        sizes = ", ".join(map(str, shape))
        raise MimodbError(f"{name} must be real, of the shape (frames, {sizes}), got {array.dtype} {array.shape}")
    return array
