"""The columns that were read from a file, with the means to say where a fault is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._support.types import Ints
from swreg._tables.cells import is_missing
from swreg._tables.table import Table, list_places
from swreg._tables.times import Times, read_times


@dataclass(frozen=True)
class FileColumns:
    """Columns are known by their positions in `table`."""

    table: Table
    values: dict[int, NDArray[Any]]
    places: Ints
    decimal: str
    date_order: str | None

    def name(self, columns: Sequence[int]) -> str:
        """As an option would take it."""
        return ",".join(self.table.names[column] for column in columns)

    def name_row(self, row: int) -> str:
        return f"{self.table.unit} {self.places[row]}"

    def refuse(self, rows: NDArray[np.bool_], columns: Sequence[int], problem: str) -> None:
        """Raise an error if any of the rows is flagged."""
        if rows.any():
            where = list_places(self.table.unit, self.places[rows].tolist())
            raise ValueError(f"{where}, column {self.name(columns)!r}: {problem}")

    def times(self, columns: Sequence[int]) -> list[Times]:
        """Each way to read one column as times, or a date's and a clock's together."""
        return read_times(
            [self.values[column] for column in columns],
            self.decimal,
            self.date_order,
            lambda row: f"{self.name_row(row)}, column {self.name(columns)!r}",
        )

    def lacks_label(self, column: int) -> NDArray[np.bool_]:
        values = self.values[column]
        if values.dtype != object:
            return np.asarray(values != values)
        # "None" may well be the name of a treatment.
        labels = values.tolist()
        missing = {label for label in set(labels) if is_missing(label) and label.lower() != "none"}
        return np.fromiter(map(missing.__contains__, labels), dtype=bool, count=len(labels))
