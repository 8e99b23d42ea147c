"""Parquet files, through pyarrow. Only the columns that are used are unpacked."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._support.extras import require
from swreg._tables.arrays import ArrayTable
from swreg._tables.formats.damage import reading_as
from swreg._tables.limits import check_unpacked
from swreg._tables.table import Table

_KIND = "a Parquet file"
_PANDAS_INDEX = "__index_level_"


def is_parquet(content: bytes) -> bool:
    # The first page's header follows the mark, which sets it apart from a column named PAR1.
    return content.startswith(b"PAR1\x15")


def read(content: bytes, key: str) -> Table:
    return _ParquetTable(content)


class _ParquetTable(ArrayTable):
    def __init__(self, content: bytes) -> None:
        super().__init__()
        self._arrow = arrow = require("pyarrow", "reading Parquet files")
        self._parquet = require("pyarrow.parquet", "reading Parquet files")
        self._content = arrow.py_buffer(content)
        with reading_as(_KIND):
            file = self._parquet.ParquetFile(arrow.BufferReader(self._content))
            self._metadata, schema = file.metadata, file.schema_arrow
        self.names = list(schema.names)
        self._types = list(schema.types)
        self.clocks = {j for j, kind in enumerate(self._types) if arrow.types.is_temporal(kind)}
        self._unpacked = 0

    def _shape(self, column: int) -> tuple[int, ...]:
        return (self._metadata.num_rows,)

    def lines_up(self, column: int, target: int) -> bool:
        return not self._arrow.types.is_nested(self._types[column])

    def why_unusable(self, column: int, target: int) -> str | None:
        if self.names[column].startswith(_PANDAS_INDEX):
            return "it is the index of a data frame"
        kind, types = self._types[column], self._arrow.types
        tests = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
        return None if any(test(kind) for test in tests) else "it does not hold numbers"

    def _load(self, column: int) -> NDArray[Any]:
        name, kind, types = self.names[column], self._types[column], self._arrow.types
        if types.is_nested(kind) or types.is_fixed_size_binary(kind):
            raise ValueError(f"{name!r} holds {kind}, not one number in each row")
        if self.names.count(name) > 1:
            raise ValueError(f"several columns are named {name!r}; give them different names")
        with reading_as(_KIND):
            self._unpacked += self._stored_size(name)
            check_unpacked([self._unpacked])
            # As a dictionary, a text that many rows share is held once.
            source = self._arrow.BufferReader(self._content)
            file = self._parquet.ParquetFile(source, read_dictionary=[name])
            chunks = file.read([name], use_threads=False).column(name).chunks
            return np.concatenate([self._to_numpy(chunk) for chunk in chunks] or [np.empty(0)])

    def _stored_size(self, name: str) -> int:
        groups = map(self._metadata.row_group, range(self._metadata.num_row_groups))
        chunks = (group.column(j) for group in groups for j in range(group.num_columns))
        return sum(c.total_uncompressed_size for c in chunks if c.path_in_schema == name)

    def _to_numpy(self, chunk: Any) -> NDArray[Any]:
        arrow, kind = self._arrow, chunk.type
        if arrow.types.is_dictionary(kind):
            values = self._to_numpy(chunk.dictionary)
            values = np.append(values, "" if values.dtype == object else np.nan)  # for the nulls
            chunk = chunk.indices.cast(arrow.int64()).fill_null(len(values) - 1)
            return np.asarray(values[np.asarray(chunk)])
        if arrow.types.is_time(kind):
            ticks = chunk.view(arrow.int32() if kind.bit_width == 32 else arrow.int64())
            chunk = ticks.cast(arrow.int64()).cast(arrow.duration(kind.unit))
        elif arrow.types.is_decimal(kind) or arrow.types.is_boolean(kind):
            chunk = chunk.cast(arrow.float64())
        return np.asarray(chunk.to_numpy(zero_copy_only=False))
