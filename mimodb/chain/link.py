"""A link, which is everything between the code bits and the demodulator.

It is a chain of stages, such as the antennas, the modulation and the channel, and has a value for each of their
options. The "later" options are those that have been added since the first release.
"""

from collections.abc import Mapping
from dataclasses import make_dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mimodb.chain.identity import Identified, digest_of
from mimodb.chain.stage import FrontEndStage, Role
from mimodb.chain.stages import STAGES
from mimodb.options.notation import split_options

if TYPE_CHECKING:
    import pandas as pd

# Programs rely on the places of these columns in the middle of result tables. Those of later options go last.
_FIRST_COLUMNS = ["tx", "rx", "modulation", "labeling", "channel", "pilots", "known_noise"]
# These fields have no default, so they are always part of the hash that identifies a link.
_ALWAYS_IN_KEY = ["tx", "rx", "modulation", "bits_per_vector"]
_BLOCK_SIZES = (25_000, 10_000, 5_000, 2_000, 1_000, 500)  # the choices for the vectors in one block of work

OPTIONS = {name: option for stage in STAGES for name, option in stage.options.items()}
LATER_COLUMNS = [name for name in OPTIONS if name not in _FIRST_COLUMNS]
LINK_COLUMNS = _FIRST_COLUMNS + LATER_COLUMNS
LINK_FIELDS = list(dict.fromkeys(_ALWAYS_IN_KEY + LINK_COLUMNS))

_Fields: Any = make_dataclass(
    "_Fields",
    [name if name in _ALWAYS_IN_KEY else (name, Any, OPTIONS[name].default) for name in LINK_FIELDS],
    frozen=True,
)


class Link(_Fields, Identified):
    """Everything between the code bits and the demodulator. It is a frozen dataclass with a field for each option."""

    tx: int
    rx: int
    modulation: str
    bits_per_vector: int  # `tx` times the bits per symbol
    channel: str

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "Link":
        """Return the link of a row. Options that the row lacks, as one of an older schema does, get their defaults."""
        values = {name: type(option.default)(row.get(name, option.default)) for name, option in OPTIONS.items()}
        return cls(bits_per_vector=int(row.get("bits_per_vector", 0)), **values)

    @property
    def columns(self) -> dict[str, Any]:
        """The value of each option, in the order of the columns of result tables."""
        return {name: getattr(self, name) for name in LINK_COLUMNS}

    @property
    def flag_values(self) -> dict[str, str | bool]:
        """The values of the flags that ask for this link: its antennas, its modulation, and any other non-defaults."""
        return {
            name: value if value is True else str(value)
            for name, value in self.columns.items()
            if (name in _ALWAYS_IN_KEY or value != OPTIONS[name].default) and (name, value) != ("labeling", "custom")
        }

    def with_options(self, **values: object) -> "Link":
        """Return a copy with these values."""
        return replace(self, **values)

    @cached_property
    def without_receiver(self) -> "Link":
        """This link with the receiver's options at their defaults. Receivers that share it are ranked together."""
        defaults = defaults_of(Role.RECEIVER)
        return self.with_options(**defaults) if defaults else self

    @cached_property
    def front_end(self) -> tuple[FrontEndStage, ...]:
        """The stages that act between the receive antennas and the demodulator on this link, in their order."""
        return tuple(stage for stage in STAGES if isinstance(stage, FrontEndStage) and stage.is_active(self))

    @property
    def inexact_stages(self) -> list[FrontEndStage]:
        """The stages because of which the demodulator's model y = Hx + n, with known H and noise, is not exact."""
        return [stage for stage in self.front_end if not stage.keeps_model_exact]

    @property
    def has_exact_model(self) -> bool:
        """Whether the demodulator is told the true channel and the true distribution of the noise."""
        return not self.inexact_stages

    @property
    def with_exact_model(self) -> "Link":
        """This link without the stages that make the demodulator's model inexact."""
        options = (item for stage in self.inexact_stages for item in stage.options.items())
        return self.with_options(**{name: option.default for name, option in options})

    @cached_property
    def prbs(self) -> int | None:
        """The resource blocks that a wideband channel model spans, or None for any other channel."""
        width = None if digest_of(self.channel) else split_options(self.channel)[1].get("prbs")
        return None if width is None else int(width)

    @property
    def block_vectors(self) -> int:
        """The vectors in one block, which is the batch of samples that is simulated and stored as a unit.

        Large links get fewer, so that a block has at most 200,000 LLRs and 2²⁰ entries of channel matrices.
        """
        most = min(200_000 // self.bits_per_vector, (1 << 20) // (self.rx * self.tx))
        return next(size for size in _BLOCK_SIZES if size <= most)

    @property
    def digests(self) -> list[str]:
        """The hashes of the stored files that hold its constellation and its channels."""
        return list(filter(None, map(digest_of, (self.modulation, self.channel))))


def defaults_of(*roles: Role) -> dict[str, Any]:
    """Return the default of each option of the stages that have one of these roles."""
    return {name: option.default for stage in STAGES if stage.role in roles for name, option in stage.options.items()}


def with_later_columns_last(table: "pd.DataFrame") -> "pd.DataFrame":
    """Return a table of results in the order that users see, in which no new option moves an earlier column."""
    later = [name for name in LATER_COLUMNS if name in table]
    return table[[*table.columns.drop(later), *later]] if later else table
