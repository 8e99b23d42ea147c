"""NumPy's .npz and MATLAB's .mat files, seen as tables."""

import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._inputs.arrays import check_vector
from swreg._tables.table import Columns, Table, fold

_WIDEST = 10_000  # a wider matrix is not split into columns, each of which would need a name
_MOST_VALUES = 1 << 26  # read from a file: 512 MiB as float64, however small their own type
_MAT_HEADER, _MAT_COMPRESSED = 128, 15  # of the level 5 format: its length, and an element type


class ArrayTable(Table):
    """A vector is a column. A matrix `X` gives the columns `X:1`, `X:2`, ..., and `X` is all."""

    unit = "row"

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.notes = []
        self.names = []
        self._columns: list[NDArray[Any]] = []
        self._matrices: dict[str, list[int]] = {}
        for name, value in _flatten(variables):
            array = np.atleast_1d(np.squeeze(value))
            if array.ndim == 2 and array.shape[1] <= _WIDEST:
                start = len(self.names)
                self._matrices[fold(name)] = list(range(start, start + array.shape[1]))
                self.names += [f"{name}:{j + 1}" for j in range(array.shape[1])]
                self._columns += list(array.T)
            else:
                self.names.append(name)
                self._columns.append(array)
        if not self.names:
            raise ValueError("the file holds no arrays")

    def find(self, wanted: str) -> list[int]:
        if wanted not in self.names and fold(wanted) in self._matrices:
            return self._matrices[fold(wanted)]
        return super().find(wanted)

    def why_unusable(self, column: int, target: int) -> str | None:
        array, rows = self._columns[column], len(self._columns[target])
        if array.dtype.kind not in "biufc":
            return "it does not hold numbers"
        return None if array.shape == (rows,) else f"it is not a column of {rows} rows"

    def read(self, columns: Sequence[int], allow_missing: bool) -> Columns:
        rows = len(self._columns[columns[0]])
        if rows * len(columns) > _MOST_VALUES:
            raise ValueError(
                f"{rows:,} rows of {len(columns)} columns are past the limit of {_MOST_VALUES:,} "
                "values; load the file in Python and call swreg.fit"
            )
        values = np.empty((rows, len(columns)))
        for j, column in enumerate(columns):
            name, array = self.names[column], self._columns[column]
            if array.shape != (rows,):
                raise ValueError(
                    f"{name!r} has shape {array.shape}, but {self.names[columns[0]]!r} "
                    f"has {rows} rows"
                )
            if array.dtype.kind == "f":
                bad = np.isinf(array) if allow_missing else ~np.isfinite(array)
                if bad.any():
                    row = int(np.argmax(bad))
                    hint = "; fill it in, or pass --drop-missing" if np.isnan(array[row]) else ""
                    raise ValueError(f"row {row + 1} of {name!r} is {array[row]}{hint}")
            values[:, j] = check_vector(repr(name), array, allow_missing=True)
        return Columns(values, np.arange(1, rows + 1))


def read_npz(content: bytes, max_bytes: int) -> ArrayTable:
    variables = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise ValueError(
                    "it has no arrays; save a spreadsheet as CSV, or unpack an archive"
                )
            _check_unpacked((member.file_size for member in members), max_bytes)
            for member in members:
                with archive.open(member) as stream:
                    variables[member.filename.removesuffix(".npy")] = _read_npy(stream)
    except Exception as error:  # a damaged archive fails in many ways
        raise ValueError(f"cannot be read as a .npz file: {error}") from None
    return ArrayTable(variables)


def _read_npy(stream: Any) -> NDArray[Any]:
    try:
        return np.lib.format.read_array(stream, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return np.array(["Python objects"])  # unpickling runs code; it only matters if it is used


def read_mat(content: bytes, max_bytes: int) -> ArrayTable:
    from scipy.io import loadmat

    stream: Any = io.BytesIO(content)  # the stubs know only of paths
    try:
        _check_unpacked(_mat_sizes(content), max_bytes)
        variables = loadmat(stream, simplify_cells=True)
    except NotImplementedError:
        raise ValueError("MATLAB's -v7.3 files cannot be read; save it with -v7") from None
    except Exception as error:  # a damaged file fails in many ways
        raise ValueError(f"cannot be read as a .mat file: {error}") from None
    return ArrayTable({name: v for name, v in variables.items() if not name.startswith("__")})


def _mat_sizes(content: bytes) -> Iterator[int]:
    """Unpack a .mat file's variables piece by piece, and give the sizes of the pieces."""
    order: Any = "little" if content[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else "big"
    # Level 4, which SciPy tells by a zero among the first bytes, has no compression.
    start = len(content) if 0 in content[:4] else _MAT_HEADER
    while start < len(content):
        kind, size = (int.from_bytes(content[at : at + 4], order) for at in (start, start + 4))
        body, start = memoryview(content)[start + 8 : start + 8 + size], start + 8 + size
        if size == 0:  # damaged, as SciPy will say
            return
        if kind != _MAT_COMPRESSED:
            yield len(body)
            continue
        stream, step = zlib.decompressobj(), 1 << 14  # which unpacks to at most 17 MB
        for at in range(0, len(body), step):
            if not stream.eof:
                yield len(stream.decompress(body[at : at + step]))


def _check_unpacked(sizes: Iterable[int], max_bytes: int) -> None:
    if any(total > max_bytes for total in accumulate(sizes)):
        raise ValueError(f"it unpacks to more than the limit of {max_bytes >> 20} MiB")


def _flatten(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each array, with the fields of a structure named as in ``log.y``."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float):
            yield prefix + name, value
        else:
            yield prefix + name, np.array([type(value).__name__])
