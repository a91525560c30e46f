"""Bits and LLRs that were dumped by another program, as histograms."""

import hashlib
from collections import defaultdict
from dataclasses import replace

import numpy as np

from mimodb.errors import MimodbError, note
from mimodb.files.table import Chunk
from mimodb.inputs.llr_formats import BitSpelling, llr_format
from mimodb.inputs.llr_roles import DumpReading
from mimodb.inputs.llr_sources import Source, dump_chunks, label_of
from mimodb.measure.bins import is_lost_in_float32
from mimodb.measure.capacity import capacity
from mimodb.measure.histogram import ABSENT, Histogram
from mimodb.measure.neighbours import Batches
from mimodb.measure.symptoms import lag_of_bits
from mimodb.options.limits import MAX_SNR, MAX_SNRS, MIN_SNR

_BLOCK_BITS = 1 << 18
_SAME_SNR = 1e-4  # dB
_CHECKED_ROWS = 4096
_LATEST_ROWS = 1024
_FLOAT32 = np.finfo(np.float32)


class Dump:
    """The rows of one SNR. The k-th rows of all positions are taken to be one vector."""

    def __init__(self, width: int) -> None:
        self.width, self.rows = width, 0
        self.lag = 0  # of the bits behind their LLRs, in rows
        self._queues: dict[int, tuple[bytearray, bytearray]] = defaultdict(lambda: (bytearray(), bytearray()))
        self._hash, self._parts, self._information = hashlib.sha256(), list[Histogram](), Batches()

    def add(self, bits: np.ndarray, llrs: np.ndarray, positions: np.ndarray | None) -> None:
        if positions is None:
            positions = (self.rows + np.arange(len(bits))) % self.width
        # A lag from the start shows in the first rows, and a slip on the way in the latest ones.
        self.lag = self.lag or (0 if self.rows else lag_of_bits(bits, llrs))
        self.lag = self.lag or lag_of_bits(bits[-_LATEST_ROWS:], llrs[-_LATEST_ROWS:])
        self.rows += len(bits)
        for position in np.unique(positions).astype(int):
            for queue, values in zip(self._queues[position], (bits, llrs), strict=True):
                queue.extend(values[positions == position].tobytes())
        size = _BLOCK_BITS // self.width
        while len(self._queues) == self.width and min(len(bits) for bits, _ in self._queues.values()) >= size:
            self._count(size)

    def _count(self, size: int) -> None:
        bits, llrs = np.full((size, self.width), ABSENT, np.uint8), np.zeros((size, self.width), np.float32)
        for j, (_, (bit_queue, llr_queue)) in enumerate(sorted(self._queues.items())):
            taken = min(size, len(bit_queue))
            bits[:taken, j], llrs[:taken, j] = (
                bit_queue[:taken],
                np.frombuffer(llr_queue[: 4 * taken], np.float32),
            )
            del bit_queue[:taken], llr_queue[: 4 * taken]
        self._hash.update(bits.tobytes() + llrs.tobytes())
        part, deviations = Histogram.with_deviations(llrs, bits, fine=True)
        self._information.extend(deviations + capacity(part))
        self._parts = [sum(self._parts, replace(part, sketch=0.0))]  # no other curve has these samples

    def finish(self, where: str) -> tuple[int, Histogram]:
        """A block number that only these very values have, and their histogram."""
        found = sorted(self._queues)
        if found not in (list(range(self.width)), list(range(1, self.width + 1))):
            raise MimodbError(
                f"{where}: the link has {self.width} bit positions, numbered from 0 or 1, but the rows cover "
                f"{[int(position) for position in found]}; check --tx and --modulation"
            )
        while left := max(len(bits) for bits, _ in self._queues.values()):
            self._count(min(left, _BLOCK_BITS // self.width))
        if not self._parts[0].counts.sum(axis=2).all():
            raise MimodbError(f"{where}: every bit position needs both sent zeros and sent ones; dump random bits")
        if self.lag:
            note(
                f"{where}: the bits {'lag behind' if self.lag > 0 else 'lead'} the LLRs by {abs(self.lag)}, in all of "
                "the dump or from some row on, so the capacity is too low. Line them up, `mimodb delete` this result, "
                "and import again"
            )
        scatter = self._information.scatter(self._parts[0].scatter)
        return int(self._hash.hexdigest()[:15], 16), replace(self._parts[0], scatter=scatter)


def read_llrs(
    source: Source, sent: Source | None, how: DumpReading, snr_db: float | None, negate: bool
) -> dict[float, tuple[int, Histogram]]:
    """For each SNR in the dump, a block number and the histogram. The bits are `sent`, or else beside the LLRs."""
    width, path, spelling = how.tx * how.bits_per_symbol, label_of(source), BitSpelling()
    dumps: dict[float, Dump] = defaultdict(lambda: Dump(width))
    extreme, written = 0, llr_format(how.llr_format) if how.llr_format else None
    for chunk in dump_chunks(source, sent, how):
        llrs, positions = written.decoded(chunk) if written else chunk.columns["llr"], chunk.columns.get("position")
        bits = spelling.ones(chunk, -llrs if negate else llrs)
        chunk.require(~np.isnan(llrs), "llr", "be a number or ±Inf")
        if positions is not None:
            chunk.require(
                np.isin(positions, range(width + 1)),
                "position",
                f"be one of this link's {width}, from 0 or 1",
            )
        sizes = np.abs(llrs[np.isfinite(llrs) & (llrs != 0)])
        extreme += int(np.count_nonzero((sizes < _FLOAT32.tiny) | (sizes > _FLOAT32.max)))
        if is_lost_in_float32(llrs[:_CHECKED_ROWS], bits[:_CHECKED_ROWS]):
            raise MimodbError(
                f"{path}: the LLRs differ only beyond their seventh digit, and mimodb keeps them as float32. "
                "Subtract their offset, or say with --llr-format how they are written"
            )
        with np.errstate(over="ignore"):
            llrs = (-llrs if negate else llrs).astype(np.float32) + np.float32(0)
        snrs = _snrs(chunk, path, snr_db)
        for snr in np.unique(snrs):
            rows = snrs == snr
            dumps[float(snr)].add(bits[rows], llrs[rows], None if positions is None else positions[rows])
            if len(dumps) > MAX_SNRS:
                raise MimodbError(f"{path} has more than {MAX_SNRS} different SNRs; give each row its nominal SNR")
    if not dumps:
        raise MimodbError(f"{path} is empty")
    if spelling.one:
        note(f"{path}: the bits are ±1, and {spelling.one:+d} is taken for a 1, since the LLRs' sign then fits --sign")
    if extreme > 0.01 * sum(dump.rows for dump in dumps.values()):
        raise MimodbError(f"{path}: {extreme} LLRs lie outside 1e-38 to 3e38 in size; rescale them")
    return {snr: dump.finish(f"{path} at {snr:g} dB") for snr, dump in sorted(dumps.items())}


def _snrs(chunk: Chunk, path: str, given: float | None) -> np.ndarray:
    if "snr_db" not in chunk.columns:
        if given is None:
            raise MimodbError(f"{path} has no snr_db column; give the SNR with --snr")
        return np.full(len(chunk.places), given)
    snrs = chunk.columns["snr_db"].round(6) + 0.0
    chunk.require((snrs >= MIN_SNR) & (snrs <= MAX_SNR), "snr_db", f"be from {MIN_SNR} to {MAX_SNR}")
    if given is not None:
        chunk.require(np.abs(snrs - given) < _SAME_SNR, "snr_db", f"agree with --snr {given:g} (or leave that out)")
        return np.full(len(snrs), given)
    return snrs
