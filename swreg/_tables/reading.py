"""Opening a data file by what it holds."""

import os
import sys
from typing import Any

from swreg._tables.array_table import read_mat, read_npz
from swreg._tables.table import Table
from swreg._tables.text_table import TextTable

# Some ten million rows of a few columns.
MAX_BYTES = 512 * 2**20

_OTHER_FORMATS = {
    b"\x1f\x8b": "is compressed; unpack it first",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet; save it as CSV",
    b"\x93NUMPY": "is a .npy file, which has no names; save it with numpy.savez",
    b"\x89HDF": "is HDF5; save it as CSV, .npz, or .mat with -v7",
}


def read_table(path: str, target: str, **text_options: Any) -> Table:
    """Open a file, or standard input for "-"."""
    if path == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    else:
        with open(path, "rb") as stream:
            _check_size(os.fstat(stream.fileno()).st_size)
            content = stream.read(MAX_BYTES + 1)
    _check_size(len(content))
    for signature, problem in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise ValueError(f"the file {problem}")
    suffix = os.path.splitext(path)[1].lower()
    if suffix == ".npz" or content.startswith(b"PK\x03\x04"):
        return read_npz(content, MAX_BYTES)
    if suffix == ".mat" or (content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI")):
        return read_mat(content, MAX_BYTES)
    return TextTable(content, target, **text_options)


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"the file is past the limit of {MAX_BYTES >> 20} MiB; load it in Python and call "
            "swreg.fit"
        )
