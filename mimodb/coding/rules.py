"""The check-node rules of the LDPC decoder, which the option `--decoder` names."""

from typing import ClassVar

from pydantic import Field

from mimodb.errors import unknown
from mimodb.options.model import Options
from mimodb.options.names import SUM_PRODUCT
from mimodb.options.notation import join_options, split_options


class SumProduct(Options):
    """The exact check-node rule. The decoders select it by a `scale` of 0."""

    scale: ClassVar[float] = 0.0

    def __str__(self) -> str:
        return SUM_PRODUCT


class MinSum(Options):
    """Normalised min-sum: a check node sends the smallest magnitude of its other edges, times `scale`."""

    scale: float = Field(0.75, gt=0, le=1)

    def __str__(self) -> str:
        return join_options("min-sum", dict(self))


_RULES: dict[str, type[SumProduct | MinSum]] = {SUM_PRODUCT: SumProduct, "min-sum": MinSum}


def decoding_rule(text: str) -> SumProduct | MinSum:
    """Return the check-node rule that a value of `--decoder` names.

    >>> print(decoding_rule("Min-Sum"))
    min-sum:scale=0.75
    """
    name, options = split_options(text)
    if name not in _RULES:
        raise unknown("decoder", name, _RULES)
    return _RULES[name].checked(options, f"{name} parameter")
