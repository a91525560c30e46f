"""Detection of a file's format from its first bytes, with advice for the formats that mimodb does not read."""

import re
import zipfile
from contextlib import suppress
from enum import Enum
from math import inf
from pathlib import Path

from mimodb.errors import MimodbError
from mimodb.files.opening import open_bytes
from mimodb.files.text import wide_encoding


class Format(Enum):
    """A file format that mimodb reads. The value describes it in messages."""

    NPY = "a NumPy array"
    NPZ = "a NumPy archive"
    MATLAB = "a MATLAB file"
    MATLAB_HDF5 = "a MATLAB v7.3 file"
    HDF5 = "an HDF5 file"
    OCTAVE_TEXT = "an Octave text file"
    OCTAVE_BINARY = "an Octave binary file"
    TEXT = "a text file"
    BINARY = "binary data without a header"


_HDF5 = b"\x89HDF\r\n\x1a\n"
_BY_MAGIC = {b"\x93NUMPY": Format.NPY, b"PK\x03\x04": Format.NPZ, b"PK\x05\x06": Format.NPZ}
_BY_MAGIC |= {b"Octave-1-": Format.OCTAVE_BINARY}
_TORCH = (
    "a PyTorch file, which is never loaded, since that could run code; "
    'in PyTorch, save the tensor with numpy.save("data.npy", tensor.detach().cpu().numpy())'
)
_PICKLE = 'a Python pickle, which is never loaded, since that could run code; use numpy.save("data.npy", array)'
_SHEET = "a spreadsheet; save the sheet as CSV"
_UNSUPPORTED = {
    rb"\x80\x02\x8a\x0al\xfc": _TORCH,
    rb"\x80[\x02\x03][\]}(c)X]|\x80[\x04\x05]\x95.{4}\0{4}": _PICKLE,
    rb"\xd0\xcf\x11\xe0": _SHEET,
    rb"PAR1\x15|ARROW1": 'a Parquet or Arrow table; read it with pandas, and save it with to_csv("data.csv")',
    rb'.{4}\0{4}\{"': 'a safetensors file; use numpy.savez("data.npz", **safetensors.numpy.load_file(path))',
    rb"CDF[\x01\x02\x05]": "a classic netCDF file; convert it to HDF5 with `nccopy -k nc4`",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": "an archive other than gzip; unpack it",
}
_BINARY_CHARACTER = re.compile("[\0-\x08\x0e-\x19\x1c-\x1f]")


def format_of(path: Path) -> Format:
    """Return the format of a file, which may be gzipped. Raise an error with advice if it is an unsupported one."""
    with open_bytes(path, inf) as file:
        head = file.read(4096)
    if detected := next((kind for magic, kind in _BY_MAGIC.items() if head.startswith(magic)), None):
        return detected
    # An HDF5 file may begin with a user block, such as MATLAB's header.
    if any(head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048)):
        return Format.MATLAB_HDF5 if head.startswith(b"MATLAB") else Format.HDF5
    # A MATLAB header ends with its version and a mark of the byte order.
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return Format.MATLAB
    for magic, description in _UNSUPPORTED.items():
        if re.match(magic, head, re.DOTALL):
            raise MimodbError(f"{path} is {description}")
    text = head.decode(wide_encoding(head) or "latin-1", errors="replace")
    if _BINARY_CHARACTER.search(text) or (wide_encoding(head) and sum(map(str.isascii, text)) < len(text) / 2):
        return Format.MATLAB if ".mat" in map(str.lower, path.suffixes) else Format.BINARY  # v4 has no header.
    return Format.OCTAVE_TEXT if re.search(r"(?m)^[#%] name: .*\s+[#%] type: ", text) else Format.TEXT


def check_archive(label: Path, path: Path) -> None:
    """Refuse a zip file that is not a NumPy archive. `label` names the file in errors."""
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if any(name.endswith("data.pkl") for name in names):
            raise MimodbError(f"{label} is {_TORCH}")
        if {"[Content_Types].xml", "content.xml"} & set(names):
            raise MimodbError(f"{label} is {_SHEET}")
        if names and not any(name.endswith(".npy") for name in names):
            raise MimodbError(f"{label} is a zip archive without NumPy arrays; unpack it")
