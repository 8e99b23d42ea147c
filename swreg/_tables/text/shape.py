"""What a table's rows of data look like, by which they are told from the lines around them."""

from collections import Counter
from dataclasses import dataclass

from swreg._tables.cells import is_missing, is_number, is_text
from swreg._tables.dates import is_stamp
from swreg._tables.text.records import filled_width


@dataclass(frozen=True)
class Shape:
    """The rows' number of cells, and the columns that mostly hold numbers, times, or nothing."""

    length: int
    numbers: list[int]
    stamps: list[int]
    blanks: list[int]

    @classmethod
    def of(cls, rows: list[list[str]]) -> "Shape":
        """From rows of one length."""
        kinds = [Counter(map(_kind, column)) for column in zip(*rows, strict=True)]
        return cls(
            len(kinds),
            numbers=[j for j, n in enumerate(kinds) if n["number"] > n["text"] + n["stamp"]],
            stamps=[j for j, n in enumerate(kinds) if n["stamp"] > n["text"] + n["number"]],
            blanks=[j for j, n in enumerate(kinds) if n["missing"] == len(rows)],
        )

    def fits(self, cells: list[str]) -> bool:
        return self.numbers[-1] < len(cells) and filled_width(cells) <= self.length

    def is_row(self, cells: list[str]) -> bool:
        return self.fits(cells) and not any(map(is_text, self.number_cells(cells)))

    def is_damaged_row(self, cells: list[str]) -> bool:
        return not any(map(is_text, cells)) or (self.fits(cells) and any(map(is_number, cells)))

    def number_cells(self, cells: list[str]) -> list[str]:
        """The cells that stand where a row has numbers."""
        return [cells[j] for j in self.numbers if j < len(cells)]

    def has_stamp(self, cells: list[str]) -> bool:
        return any(is_stamp(cells[j]) for j in self.stamps if j < len(cells))

    def has_words_for_values(self, cells: list[str]) -> bool:
        """Whether it has text where a row has a number or a time."""
        return any(_kind(cells[j]) == "text" for j in self.numbers + self.stamps if j < len(cells))


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "stamp" if is_stamp(cell) else "text"
