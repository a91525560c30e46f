"""Decoding in several passes, with new LLRs for each, as an iterative receiver does."""

from typing import Protocol

import numpy as np


class MultiPassDecoder(Protocol):
    """A decoder for a batch of frames that keeps its state between passes. A solved frame is not decoded again.

    A frame is the n bits that are sent for k message bits.
    """

    messages: np.ndarray  # the decoded message bits, shape (frames, k)
    extrinsic: np.ndarray  # what the code adds to the LLR of each sent bit, shape (frames, n)
    is_solved: np.ndarray  # whether each frame satisfies all parity checks, shape (frames,)

    def decode(self, llrs: np.ndarray) -> None:
        """Run one pass on new LLRs log P(1)/P(0) of shape (frames, n), and update the attributes."""
