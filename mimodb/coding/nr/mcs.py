"""Modulation and coding schemes, and the size of their transport blocks (TS 38.214, section 5.1.3)."""

from fractions import Fraction
from math import ceil, floor
from typing import Any

from pydantic import Field

from mimodb.errors import MimodbError
from mimodb.options.limits import MAX_DMRS_SYMBOLS, MAX_PRBS, SUBCARRIERS_PER_PRB, SYMBOLS_PER_SLOT
from mimodb.options.model import Options
from mimodb.options.notation import join_options

MAX_LAYERS = 4  # More layers need a second transport block.
_LAST_INDEX = 31  # An MCS index has five bits. The indices beyond a table's schemes are reserved.
# Tables 5.1.3.1-1 to -4 give the target code rates times 1024, here for each number of bits per symbol.
_TABLES: dict[int, dict[int, list[float]]] = {
    1: {
        2: [120, 157, 193, 251, 308, 379, 449, 526, 602, 679],
        4: [340, 378, 434, 490, 553, 616, 658],
        6: [438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948],
    },
    2: {
        2: [120, 193, 308, 449, 602],
        4: [378, 434, 490, 553, 616, 658],
        6: [466, 517, 567, 616, 666, 719, 772, 822, 873],
        8: [682.5, 711, 754, 797, 841, 885, 916.5, 948],
    },
    3: {
        2: [30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602],
        4: [340, 378, 434, 490, 553, 616],
        6: [438, 466, 517, 567, 616, 666, 719, 772],
    },
    4: {
        2: [120, 193, 449],
        4: [378, 490, 616],
        6: [466, 517, 567, 616, 666, 719, 772, 822, 873],
        8: [682.5, 711, 754, 797, 841, 885, 916.5, 948],
        10: [805.5, 853, 900.5, 948],
    },
}
# Table 5.1.3.2-1 gives the transport block sizes up to 3824 bits, here in bytes.
_SMALL_SIZES = [
    *range(3, 24),
    *range(24, 48, 2),
    *(48, 51, 54, 57, 60, 63, 66, 69, 72, 76, 80, 84, 88, 92, 96, 101, 106, 111, 116, 123, 129, 133),
    *(141, 145, 149, 153, 157, 161, 165, 169),
    *range(177, 242, 8),
    *(253, 261, 269, 277, 285),
    *range(301, 358, 8),
    *(372, 388, 405, 421, 437, 453, 469, 478),
]


def schemes(table: int) -> list[tuple[int, float]]:
    """Return the bits per symbol and the code rate times 1024 for each MCS index of a table."""
    if table not in _TABLES:
        raise MimodbError(f"the MCS tables are 1, 2, 3 and 4, got {table}")
    return [(bits, rate) for bits, rates in _TABLES[table].items() for rate in rates]


class Mcs(Options):
    """A modulation and coding scheme on an allocation of `prbs` resource blocks and `layers` layers for one slot.

    >>> mcs = Mcs(index=14, layers=2)
    >>> mcs.modulation, mcs.transport_block_size, mcs.code_bits
    ('16qam', 16136, 29952)
    """

    index: int
    table: int = 1
    prbs: int = Field(24, ge=1, le=MAX_PRBS)
    layers: int = 1
    dmrs: int = Field(0, ge=0, le=MAX_DMRS_SYMBOLS)  # the OFDM symbols that carry DMRS and no data

    def model_post_init(self, context: Any) -> None:
        """Raise an error if the table, the index or the number of layers is not valid."""
        last = len(schemes(self.table)) - 1
        if not 0 <= self.index <= last:
            reason = "is reserved for retransmissions" if last < self.index <= _LAST_INDEX else "does not exist"
            raise MimodbError(f"MCS {self.index} {reason}; table {self.table} goes from 0 to {last}")
        if not 1 <= self.layers <= MAX_LAYERS:
            raise MimodbError(
                f"a transport block has 1 to {MAX_LAYERS} layers, got {self.layers}; change --tx or --layers"
            )

    @property
    def bits_per_symbol(self) -> int:
        return schemes(self.table)[self.index][0]

    @property
    def modulation(self) -> str:
        return f"{2**self.bits_per_symbol}qam"

    @property
    def target_rate(self) -> Fraction:
        return Fraction(schemes(self.table)[self.index][1]) / 1024

    @property
    def vectors(self) -> int:
        """The number of symbol vectors in the slot, which is one for each resource element with data.

        Without DMRS, data fill 13 symbols. That gives 156 resource elements per resource block, which is the most that
        the rule for the transport block size counts.
        """
        return (SYMBOLS_PER_SLOT - max(self.dmrs, 1)) * SUBCARRIERS_PER_PRB * self.prbs

    @property
    def code_bits(self) -> int:
        """The number of coded bits that the slot carries, G."""
        return self.vectors * self.layers * self.bits_per_symbol

    @property
    def transport_block_size(self) -> int:
        """The number of message bits in the transport block, without CRCs (TS 38.214, section 5.1.3.2)."""
        info_bits = self.code_bits * self.target_rate
        if info_bits <= 3824:
            step = 2 ** max(3, floor(info_bits).bit_length() - 7)
            return next(8 * size for size in _SMALL_SIZES if 8 * size >= info_bits // step * step)
        step = 2 ** (floor(info_bits - 24).bit_length() - 6)
        rounded = max(3840, step * floor((info_bits - 24) / step + Fraction(1, 2)))
        code_blocks = ceil((rounded + 24) / 8424) if rounded > 8424 else 1
        if self.target_rate <= Fraction(1, 4):
            code_blocks = ceil((rounded + 24) / 3816)
        return 8 * code_blocks * ceil((rounded + 24) / (8 * code_blocks)) - 24

    def __str__(self) -> str:
        return join_options("mcs", {key: value for key, value in self if value or key != "dmrs"})
