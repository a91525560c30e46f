"""The cyclic redundancy checks CRC16, CRC24A and CRC24B of TS 38.212, section 5.1."""

from typing import NamedTuple

import numpy as np

from mimodb.simd import kernel


class Crc(NamedTuple):
    """A cyclic redundancy check with `bits` parity bits."""

    bits: int
    polynomial: int  # the coefficients of the generator polynomial, without its highest term

    def attached(self, messages: np.ndarray) -> np.ndarray:
        """Return the messages, shape (frames, k), with their CRC appended, shape (frames, k + bits)."""
        lead = np.zeros((len(messages), -messages.shape[1] % 8), np.uint8)  # Leading zeros change no remainder.
        remainders = _remainders(np.packbits(np.hstack([lead, messages]), axis=1), self.bits, self.polynomial)
        return np.hstack([messages, (remainders[:, None] >> np.arange(self.bits)[::-1] & 1).astype(np.uint8)])


NO_CRC = Crc(0, 0)
CRC16 = Crc(16, 0x1021)
CRC24A = Crc(24, 0x864CFB)
CRC24B = Crc(24, 0x800063)


@kernel
def _remainders(octets: np.ndarray, bits: int, polynomial: int) -> np.ndarray:
    """Return the CRC of each row of bytes as an integer, using a table with an entry for each byte value."""
    remainders = np.zeros(len(octets), np.int64)
    table = np.empty(256, np.int64)
    if not bits:
        return remainders
    mask = (1 << bits) - 1
    for octet in range(256):
        remainder = octet << (bits - 8)
        for _ in range(8):
            remainder = (remainder << 1 & mask) ^ (polynomial if remainder >> (bits - 1) else 0)
        table[octet] = remainder
    for frame in range(len(octets)):
        remainder = 0
        for i in range(octets.shape[1]):
            remainder = (remainder << 8 & mask) ^ table[(remainder >> (bits - 8)) ^ octets[frame, i]]
        remainders[frame] = remainder
    return remainders
