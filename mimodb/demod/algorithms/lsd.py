"""The list sphere decoder, which forms LLRs log P(1)/P(0) from the most likely candidate vectors."""

from typing import Annotated

import numpy as np
from pydantic import Field

from mimodb.demod.algorithms.optimum import TreeSearch
from mimodb.demod.base import Observation, Setup
from mimodb.demod.numerics.sphere import searched_llrs
from mimodb.demod.registry import register

Clip = Annotated[float, Field(gt=0, le=1e6)]


@register
class Lsd(TreeSearch):
    """Max-log over the `size` best candidates, found exactly.

    A bit that has one value throughout the list gets ±clip (Hochwald and ten Brink, 2003).
    """

    name = "lsd"
    family = "List"
    takes_priors = True
    always_named = ("size",)
    size: int = Field(8, ge=1, le=65536)
    clip: Clip = 20.0

    def cost(self, setup: Setup) -> float:
        return super().cost(setup) + 1e-7 * self.size

    def llrs(self, observation: Observation) -> np.ndarray:
        return searched_llrs(observation, self.size, self.clip)

    def extrinsic(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        return searched_llrs(observation, self.size, self.clip, prior)
