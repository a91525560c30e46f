"""Rebuilding a channel code from its reference, which is the text that names it in stored results."""

from collections.abc import Mapping
from functools import lru_cache

from mimodb.chain.identity import digest_of
from mimodb.coding.block_code import MatrixCode
from mimodb.coding.code import Code
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.names import standard_code
from mimodb.files.packing import unpack


def code_of(reference: str, assets: Mapping[str, bytes]) -> Code:
    """Return the 5G NR code that `reference` names, or else the code of its stored parity-check matrix.

    `assets` holds the stored matrices by the hash with which their references end.
    """
    return standard_code(reference) or _stored(reference, assets[digest_of(reference) or ""])


@lru_cache(4)
def _stored(reference: str, data: bytes) -> Code:
    return MatrixCode(reference, unpack(ParityCheck, data))
