"""A user's constellation, from a table of labels and points."""

from itertools import product
from pathlib import Path

import numpy as np

from mimodb.errors import MimodbError
from mimodb.files.table import read_table
from mimodb.files.text import MEGABYTE
from mimodb.inputs.assets import array_asset
from mimodb.phy.constellation import from_points
from mimodb.spec.records import Asset

_COLUMNS = {
    "label": ["label", "labels", "bits"],
    "real": ["real", "re", "i"],
    "imag": ["imag", "imaginary", "im", "q"],
}


def read_constellation(path: Path, name: str) -> Asset:
    """Labels are bit strings, with or without their leading zeros, or the numbers 0 … size − 1."""
    chunks = list(read_table(path, MEGABYTE, list(_COLUMNS), _COLUMNS))
    labels, real, imag = (np.concatenate([chunk.columns[column] for chunk in chunks]) for column in _COLUMNS)
    for chunk, column in product(chunks, _COLUMNS):
        chunk.require(np.isfinite(chunk.columns[column]), column, "be finite")
    try:
        alphabet = from_points(real + 1j * imag)
    except MimodbError as error:
        raise MimodbError(f"{path}: {error}") from None
    decimal = np.arange(len(labels))
    binary = np.array([int(f"{label:b}") for label in decimal])
    expected = max(decimal, binary, key=lambda spelling: np.isin(spelling, labels).sum())
    is_first = np.isin(decimal, np.unique(labels, return_index=True)[1])
    rule = f"be one of the {len(labels)} labels of {alphabet.bits_per_symbol} bits, each once"
    chunks[0].require(np.isin(labels, expected) & is_first, "label", rule)
    in_order = from_points((real + 1j * imag + 0)[np.argsort(labels)])
    return array_asset(name, in_order.points, alphabet.bits_per_symbol)
