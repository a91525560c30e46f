"""Counts of uncoded bit and symbol errors, and the error rates that follow from them.

Errors come in bursts: one bad channel spoils many symbols of a vector. So the independent trials are not the symbols,
but clusters of them. A cluster is one vector or, on a link that needs whole slots, the vectors from one slot.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mimodb.chain.link import Link
from mimodb.measure.intervals import clustered_interval

# These are the columns of the sum, the sum of squares and the maximum of the clusters' errors, for each error rate.
COUNT_COLUMNS = {
    "ber": ("bit_errors", "squared_bit_errors", "most_bit_errors"),
    "ser": ("symbol_errors", "squared_symbol_errors", "most_symbol_errors"),
}
# This says how each of those columns, and the number of vectors, is combined over blocks or seeds.
AGGREGATIONS = {"samples": "sum"} | {
    name: how for names in COUNT_COLUMNS.values() for name, how in zip(names, ("sum", "sum", "max"), strict=True)
}


@dataclass(frozen=True)
class ErrorCounts:
    """The numbers of wrong bits and of wrong symbols in each cluster, both of shape (clusters,)."""

    bits: np.ndarray
    symbols: np.ndarray
    false_ones: int  # how many of all the wrong bits were taken for ones

    @classmethod
    def of(cls, llrs: np.ndarray, bits: np.ndarray, layers: int, cluster_vectors: int = 1) -> "ErrorCounts":
        """Count where the signs of LLRs (n, R0) differ from the sent bits. A symbol is wrong if any of its bits is."""
        is_wrong = ((llrs > 0) != bits).reshape(len(bits) // cluster_vectors, cluster_vectors * layers, -1)
        wrong_bits = is_wrong.sum(axis=(1, 2), dtype=np.int32)
        wrong_symbols = is_wrong.any(axis=2).sum(axis=1, dtype=np.int32)
        return cls(wrong_bits, wrong_symbols, int(np.count_nonzero((llrs > 0) > bits)))

    def columns(self, link: Link) -> dict[str, float]:
        """Return the counts under the names of `AGGREGATIONS`."""
        row: dict[str, float] = {"samples": len(self.bits) * link.slot_vectors}
        for names, errors in zip(COUNT_COLUMNS.values(), (self.bits, self.symbols), strict=True):
            sums = int(errors.sum()), float(np.square(errors, dtype=float).sum()), int(errors.max())
            row |= dict(zip(names, sums, strict=True))
        return row


def uncoded_rates(link: Link, parts: Sequence[Any]) -> dict[str, float]:
    """Return the combined counts of some blocks or seeds, with the BER, the SER and their 95% intervals.

    Each of the `parts` maps the names of `AGGREGATIONS` to its counts.
    """
    row = {name: (max if how == "max" else sum)(part[name] for part in parts) for name, how in AGGREGATIONS.items()}
    clusters = row["samples"] // link.slot_vectors
    for (rate, names), per_vector in zip(COUNT_COLUMNS.items(), (link.bits_per_vector, link.layers), strict=True):
        errors, squares, most = (row[name] for name in names)
        low, high = clustered_interval(per_vector * link.slot_vectors, clusters, errors, squares, most)
        row |= {rate: errors / (row["samples"] * per_vector), f"{rate}_ci_low": low, f"{rate}_ci_high": high}
    return row
