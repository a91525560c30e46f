"""What a reader of some results should know about them."""

from collections.abc import Iterator

import pandas as pd

from mimodb.analysis.results.dataset import Dataset

_MOST_NAMED = 6


def remarks(dataset: Dataset, *tables: pd.DataFrame) -> Iterator[str]:
    """The notes in some of the dataset's tables, and the versions that they leave out."""
    for table in tables:
        noted = table[table.note.notna()]
        for _, rows in noted.groupby(noted.note.map(lambda note: note.partition(":")[0])):
            low, high = rows.snr_db.min(), rows.snr_db.max()
            snrs = f"at {low:g} dB" if low == high else f"from {low:g} to {high:g} dB"
            yield f"{_some(sorted(set(rows.label)))} {snrs}: {rows.note.iloc[0]}"
    if dataset.passed_over:
        yield f"older versions are left out; --demod selects them as {_some(sorted(dataset.passed_over))}"


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
