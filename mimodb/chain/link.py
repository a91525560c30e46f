"""A link, which is everything between the code bits and the demodulator.

It is a chain of stages, such as the antennas, the modulation and the channel, and has a value for each of their
options. The "later" options are those that have been added since the first release.
"""

from collections.abc import Mapping
from dataclasses import make_dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mimodb.chain.identity import Identified, digest_of
from mimodb.chain.interference import NO_INTERFERENCE
from mimodb.chain.precoding import SVD
from mimodb.chain.stage import FrontEndStage, Role
from mimodb.chain.stages import STAGES
from mimodb.options.limits import SUBCARRIERS_PER_PRB
from mimodb.options.notation import split_options

if TYPE_CHECKING:
    import pandas as pd

# Programs rely on the places of these columns in the middle of result tables. Those of later options go last.
_FIRST_COLUMNS = ["tx", "rx", "modulation", "labeling", "channel", "pilots", "known_noise"]
# Of those, the released ones keep this order, wherever a new stage stands in the chain.
_RELEASED_LATER_COLUMNS = ["layers", "precoder", "dmrs", "inr", "interferers", "estimator", "whitening", "llr_bits"]
# These fields have no default, so they are always part of the hash that identifies a link.
_ALWAYS_IN_KEY = ["tx", "rx", "modulation", "bits_per_vector"]
_BLOCK_SIZES = (25_000, 10_000, 5_000, 2_000, 1_000, 500)  # the choices for the vectors in one block of work
_LEAST_BLOCK_SLOTS, _BLOCK_SLOT_ENTRIES = 250, 1 << 22

OPTIONS = {name: option for stage in STAGES for name, option in stage.options.items()}
_DEFAULT_SOURCES = {name: option.default_from for name, option in OPTIONS.items() if option.default_from}
LATER_COLUMNS = [name for name in dict.fromkeys([*_RELEASED_LATER_COLUMNS, *OPTIONS]) if name not in _FIRST_COLUMNS]
LINK_COLUMNS = _FIRST_COLUMNS + LATER_COLUMNS
LINK_FIELDS = list(dict.fromkeys(_ALWAYS_IN_KEY + LINK_COLUMNS))

_Fields: Any = make_dataclass(
    "_Fields",
    [name if name in _ALWAYS_IN_KEY else (name, Any, OPTIONS[name].default) for name in LINK_FIELDS],
    namespace={"__post_init__": lambda self: None},
    frozen=True,
)


class Link(_Fields, Identified):
    """Everything between the code bits and the demodulator. It is a frozen dataclass with a field for each option."""

    tx: int
    rx: int
    modulation: str
    bits_per_vector: int  # `layers` times the bits per symbol
    channel: str
    layers: int

    def __post_init__(self) -> None:
        for name, source in _DEFAULT_SOURCES.items():
            if getattr(self, name) == OPTIONS[name].default:
                object.__setattr__(self, name, getattr(self, source))

    def has_default(self, name: str) -> bool:
        """Return whether an option has its default, which may be the value of another option."""
        source = _DEFAULT_SOURCES.get(name)
        return bool(getattr(self, name) == getattr(self, source)) if source else super().has_default(name)

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "Link":
        """Return the link of a row. Options that the row lacks, as one of an older schema does, get their defaults."""
        values = {
            name: option.default if (value := row.get(name)) is None else type(option.default)(value)
            for name, option in OPTIONS.items()
        }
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
            if not self.has_default(name) and (name, value) != ("labeling", "custom")
        }

    def with_options(self, **values: object) -> "Link":
        """Return a copy with these values. An option that has its default from another one follows that."""
        followers = {name: OPTIONS[name].default for name in _DEFAULT_SOURCES if self.has_default(name)}
        return replace(self, **(followers | values))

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
        return [stage for stage in self.front_end if not stage.is_exact(self)]

    @property
    def has_exact_model(self) -> bool:
        """Whether the demodulator is told the true channel and the true distribution of the noise."""
        return not self.inexact_stages

    @property
    def with_exact_model(self) -> "Link":
        """This link with a receiver that knows the true channel and the true distribution of the noise."""
        options = (item for stage in self.inexact_stages for item in stage.exact_options(self).items())
        return self.with_options(**dict(options))

    @cached_property
    def prbs(self) -> int | None:
        """The resource blocks that a wideband channel model spans, or None for any other channel."""
        width = None if digest_of(self.channel) else split_options(self.channel)[1].get("prbs")
        return None if width is None else int(width)

    @cached_property
    def varies_in_time(self) -> bool:
        """Whether the channel has a Doppler shift."""
        return bool(self.prbs) and "doppler" in split_options(self.channel)[1]

    @property
    def is_precoded(self) -> bool:
        return bool(self.precoder == SVD)

    @property
    def needs_whole_slots(self) -> bool:
        """Whether even one resource element depends on a whole slot, through the DMRS or a precoder for the band."""
        return bool(self.dmrs or (self.prbs and self.is_precoded))

    @property
    def interfering_streams(self) -> int:
        """The number of interferers, which is 0 without interference."""
        return self.interferers if self.inr > NO_INTERFERENCE else 0

    @property
    def interference_ratio(self) -> float:
        """The mean power of all interference over that of the noise, as a linear ratio."""
        return 10 ** (self.inr / 10)

    @property
    def has_plugin_estimator(self) -> bool:
        return digest_of(self.estimator) is not None

    @property
    def slot_entries(self) -> int:
        """A rough count of the numbers that describe one slot: its received pilots and the taps of its channel.

        It is the same for any DMRS, Doppler shift and interference, so that links which differ in those draw alike.
        """
        return self.rx * (4 * SUBCARRIERS_PER_PRB * (self.prbs or 0) + 100 * self.tx)

    @property
    def slot_vectors(self) -> int:
        """The number of vectors that the ergodic capacity takes from each slot, which is 1 unless it needs whole slots.

        Drawing a slot and estimating its channel cost far more than one vector does. A block has a multiple of 250
        slots, and as many as a budget of numbers allows.
        """
        most = self.block_vectors // _LEAST_BLOCK_SLOTS
        enough = self.block_vectors * self.slot_entries / _BLOCK_SLOT_ENTRIES if self.needs_whole_slots else 1
        return next((count for count in range(1, most) if most % count == 0 and count >= enough), most)

    @property
    def block_vectors(self) -> int:
        """The vectors in one block, which is the batch of samples that is simulated and stored as a unit.

        Large links get fewer, so that a block has at most 200,000 LLRs and 2²⁰ entries of channel matrices. The
        largest links exceed that, with up to 2²² entries.
        """
        most = min(200_000 // self.bits_per_vector, (1 << 20) // (self.rx * self.tx))
        fewest = 500 if 500 * self.rx * self.tx <= 1 << 22 else 250
        return next((size for size in _BLOCK_SIZES if size <= most), fewest)

    @property
    def is_large(self) -> bool:
        """Whether a vector costs so much, and averages over so many bits, that fewer samples are the default."""
        return self.layers > 16 or self.rx > 128

    @property
    def digests(self) -> list[str]:
        """The hashes of the stored files that hold its constellation, its channels and its estimator's fingerprint."""
        return list(filter(None, map(digest_of, (self.modulation, self.channel, self.estimator))))


def defaults_of(*roles: Role) -> dict[str, Any]:
    """Return the default of each option of the stages that have one of these roles."""
    return {name: option.default for stage in STAGES if stage.role in roles for name, option in stage.options.items()}


def with_later_columns_last(table: "pd.DataFrame") -> "pd.DataFrame":
    """Return a table of results in the order that users see, in which no new option moves an earlier column."""
    later = [name for name in LATER_COLUMNS if name in table]
    return table[[*table.columns.drop(later), *later]] if later else table
