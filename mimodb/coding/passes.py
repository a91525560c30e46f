"""Decoding in several passes, with new LLRs for each, as an iterative receiver does."""

from typing import Protocol

import numpy as np


class Passes(Protocol):
    """Of some frames, which are the first axis of every array. A solved one is left as it is."""

    messages: np.ndarray
    extrinsic: np.ndarray  # for each sent bit, what the code adds to its LLR
    is_solved: np.ndarray

    def decode(self, llrs: np.ndarray) -> None: ...
