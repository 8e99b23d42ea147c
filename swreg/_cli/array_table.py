"""NumPy's .npz and MATLAB's .mat files, seen as tables."""

import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._cli.table import Columns, Table, fold
from swreg._validate import check_vector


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
            if array.ndim == 2:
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
            if sum(member.file_size for member in members) > max_bytes:
                raise ValueError(f"it unpacks to more than the limit of {max_bytes >> 20} MiB")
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


def read_mat(content: bytes) -> ArrayTable:
    from scipy.io import loadmat

    stream: Any = io.BytesIO(content)  # the stubs know only of paths
    try:
        variables = loadmat(stream, simplify_cells=True)
    except NotImplementedError:
        raise ValueError("MATLAB's -v7.3 files cannot be read; save it with -v7") from None
    except Exception as error:  # a damaged file fails in many ways
        raise ValueError(f"cannot be read as a .mat file: {error}") from None
    return ArrayTable({name: v for name, v in variables.items() if not name.startswith("__")})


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
