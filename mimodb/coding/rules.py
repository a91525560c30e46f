"""The check-node rules of the LDPC decoder, which the option `--decoder` names."""

from typing import ClassVar, NamedTuple

from pydantic import Field

from mimodb.errors import unknown
from mimodb.options.model import Options
from mimodb.options.names import SUM_PRODUCT
from mimodb.options.notation import join_options, split_options


class Decoding(NamedTuple):
    """The settings of belief propagation."""

    iterations: int  # the most iterations for a frame
    scale: float = 0.0  # the factor of min-sum, or 0 for sum-product
    offset: float = 0.0  # what min-sum subtracts from a magnitude after it has applied the factor

    @property
    def min_sum(self) -> tuple[float, float] | None:
        """The scale and the offset as the kernels take them, or None for sum-product."""
        return (float(self.scale), float(self.offset)) if self.scale else None


class SumProduct(Options):
    """The exact check-node rule."""

    scale: ClassVar[float] = 0.0
    offset: ClassVar[float] = 0.0

    def __str__(self) -> str:
        return SUM_PRODUCT


class MinSum(Options):
    """Normalised min-sum: a check node sends the smallest magnitude of its other edges, times `scale`."""

    scale: float = Field(0.75, gt=0, le=1)
    offset: ClassVar[float] = 0.0

    def __str__(self) -> str:
        return join_options("min-sum", dict(self))


class OffsetMinSum(Options):
    """Offset min-sum: a check node sends the smallest magnitude of its other edges less `offset`, but at least 0."""

    scale: ClassVar[float] = 1.0
    offset: float = Field(0.5, ge=0, le=10)

    def __str__(self) -> str:
        return join_options("offset-min-sum", dict(self))


Rule = SumProduct | MinSum | OffsetMinSum
_RULES: dict[str, type[Rule]] = {SUM_PRODUCT: SumProduct, "min-sum": MinSum, "offset-min-sum": OffsetMinSum}


def decoding_rule(text: str) -> Rule:
    """Return the check-node rule that a value of `--decoder` names.

    >>> print(decoding_rule("Min-Sum"), decoding_rule("min-sum:offset=0.3"))
    min-sum:scale=0.75 offset-min-sum:offset=0.3
    """
    name, options = split_options(text)
    if name not in _RULES:
        raise unknown("decoder", name, _RULES)
    rule = OffsetMinSum if (name, list(options)) == ("min-sum", ["offset"]) else _RULES[name]
    return rule.checked(options, f"{name} parameter")
