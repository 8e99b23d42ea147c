"""Working out a text table's delimiter, header and first row from its opening lines."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from swreg._tables.cells import is_missing, is_number, is_quantity, is_text
from swreg._tables.records import WHITESPACE, Record, records
from swreg._tables.table import fold

_SAMPLE_RECORDS = 500
# In order of preference. The first three are rare inside a cell; the last two are not.
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_DECLARED = re.compile(rb'"?sep=(.)"?[\r\n]', re.IGNORECASE)
_NUMBERS_RUN_TOGETHER = re.compile(r"[-+.\deE]+([,;|\s]+[-+.\deE]+)+")


class _Plausibility(NamedTuple):
    """The evidence for a delimiter, the strongest first."""

    cleanly_split: bool
    names_target: bool
    rare_delimiter: bool
    header_fits: bool
    share_of_numbers: float
    several_columns: bool


@dataclass(frozen=True)
class Layout:
    """How to read a table. `header` is None where it has none."""

    delimiter: str
    header: Record | None
    rows: list[Record]  # the first of the rows of data
    width: int
    numeric: frozenset[int]  # the columns that hold some number
    comments: bool  # False where "#" begins the rows themselves, as in "#12"
    plausibility: _Plausibility


def find_layout(
    content: bytes, target: str, delimiter: str | None, header: bool | None, skip_lines: int
) -> Layout:
    """Try each delimiter and keep the most plausible. The target's name helps find the header."""
    if declared := _DECLARED.match(content):
        delimiter = delimiter or declared[1].decode()
        skip_lines = max(skip_lines, 1)
    layouts, failure = [], None
    for candidate in [delimiter] if delimiter else _DELIMITERS:
        filled = (r for r in records(content, candidate, skip_lines + 1) if any(r.cells))
        try:
            sample = list(itertools.islice(filled, _SAMPLE_RECORDS))
        except ValueError as error:
            failure = error
            continue
        layout = _arrange(sample, candidate, target, header, comments=True)
        layout = layout or _arrange(sample, candidate, target, header, comments=False)
        layouts += [layout] if layout else []
    best = max(layouts, key=lambda layout: layout.plausibility, default=None)
    if failure and not (best and best.plausibility.names_target and best.plausibility.header_fits):
        raise failure
    if best is None:
        raise ValueError(
            "no rows of numbers were found" if content.strip() else "the file is empty"
        )
    if header is None and best.header is None:
        _refuse_numbered_header(best.rows)
    return best


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _arrange(
    sample: list[Record], delimiter: str, target: str, has_header: bool | None, comments: bool
) -> Layout | None:
    live = [record for record in sample if not (comments and record.commented)]
    counted = [record for record in live if any(map(is_number, record.cells))]
    if not counted:
        return None
    # The later rows say what a row looks like: titles and settings come first.
    late = counted[len(counted) // 2 :]
    length = Counter(len(record.cells) for record in late).most_common(1)[0][0]
    body = [record.cells for record in late if len(record.cells) == length]
    kinds = [Counter(_kind(cells[j]) for cells in body) for j in range(length)]
    mostly_numbers = [j for j, kind in enumerate(kinds) if kind["number"] > kind["text"]]
    if not mostly_numbers:
        return None
    shape = _Shape(mostly_numbers, length)
    first = next((record for record in counted if shape.is_row(record.cells)), late[0])

    header = None
    if has_header is not False:
        header = _named_header(sample, first, shape, target) or _nearest_header(
            sample, first, shape
        )
    if has_header and header is None:
        header = ([record for record in live if record.line < first.line] or [first])[-1]
    if header is None:
        above = [record for record in reversed(live) if record.line < first.line]
        damaged = list(itertools.takewhile(lambda r: shape.is_damaged_row(r.cells), above))
        start = (damaged or [first])[-1].line
    else:
        start = header.line + 1
    rows = [record for record in live if record.line >= start]
    if not rows:
        return None

    usual_width = Counter(map(filled_width, body)).most_common(1)[0][0]
    if header is None:
        width = max(map(filled_width, body))
    else:
        width = max(filled_width(header.cells), min(len(header.cells), usual_width))
    columns = itertools.zip_longest(*(record.cells[:width] for record in rows), fillvalue="")
    numeric = {j for j, cells in enumerate(columns) if _is_meant_as_numbers(cells)}
    names = header.cells if header else []
    plausibility = _Plausibility(
        cleanly_split=not any(cell.endswith(",") and is_number(cell[:-1]) for cell in body[0]),
        names_target=fold(target) in map(fold, names) and not target.isdecimal(),
        rare_delimiter=delimiter in _DELIMITERS[:3] and length > 1,
        header_fits=shape.fits(names) and not _hides_delimiter(names),
        share_of_numbers=len(mostly_numbers) / usual_width * len(body) / len(late),
        several_columns=length > 1,
    )
    return Layout(delimiter, header, rows, width, frozenset(numeric), comments, plausibility)


def _hides_delimiter(names: list[str]) -> bool:
    """Whether supposed names are rather a line, or numbers, that another delimiter would split."""
    if len(names) == 1:
        return any(delimiter in names[0] for delimiter in _DELIMITERS[:-1])
    return any(_NUMBERS_RUN_TOGETHER.fullmatch(name) for name in names)


def _is_meant_as_numbers(cells: Sequence[str]) -> bool:
    """Generous, since a column has its cells checked only if it is used."""
    return any(map(is_number, cells)) or 2 * sum(map(is_quantity, cells)) > len(cells)


def _kind(cell: str) -> str:
    return "missing" if is_missing(cell) else "number" if is_number(cell) else "text"


@dataclass(frozen=True)
class _Shape:
    """What the rows of data look like: their number of cells, and which of them are numbers."""

    numbers: list[int]
    length: int

    def fits(self, cells: list[str]) -> bool:
        return self.numbers[-1] < len(cells) and filled_width(cells) <= self.length

    def is_row(self, cells: list[str]) -> bool:
        return self.fits(cells) and not any(is_text(cells[j]) for j in self.numbers)

    def is_damaged_row(self, cells: list[str]) -> bool:
        return not any(map(is_text, cells)) or (self.fits(cells) and any(map(is_number, cells)))

    def is_header(self, cells: list[str]) -> bool:
        if not self.fits(cells):
            return False
        # pandas and R leave the name of their index column empty.
        names = [cells[j] for j in self.numbers if j or cells[j]]
        return any(map(is_text, names)) and all(name and not is_number(name) for name in names)


def _uncomment(record: Record) -> Record:
    """NumPy's `savetxt` and many loggers write the header as a comment."""
    if not record.commented:
        return record
    first, *rest = record.cells
    first = first.lstrip("#%/").strip()
    return record._replace(cells=[first, *rest] if first else rest)


def _readings(sample: list[Record]) -> list[Record]:
    """Each record, and after a comment its reading without the mark, which is preferred."""
    return [r for record in sample for r in [record, _uncomment(record)][: 1 + record.commented]]


def _named_header(sample: list[Record], first: Record, shape: _Shape, target: str) -> Record | None:
    if target.isdecimal() and int(target) <= shape.length:
        return None  # a position
    name = fold(target)
    naming = [
        record
        for record in _readings(sample)
        if name in map(fold, record.cells) and (not record.commented or shape.fits(record.cells))
        # A number further down is a value, not a name.
        if record.line <= first.line or not any(map(is_number, record.cells))
    ]
    return max(
        reversed(naming),
        key=lambda r: (shape.fits(r.cells), r.line <= first.line, -abs(r.line - first.line)),
        default=None,
    )


def _nearest_header(sample: list[Record], first: Record, shape: _Shape) -> Record | None:
    above = [r for r in _readings(sample) if r.line < first.line and shape.is_header(r.cells)]
    return max(reversed(above), key=lambda record: not record.commented, default=None)


def _refuse_numbered_header(rows: list[Record]) -> None:
    """A first row of 0, 1, 2 above fractions is likely pandas' names for unnamed columns."""
    cells = [cell for cell in rows[0].cells if cell]
    numbered = len(cells) > 1 and cells == [str(j) for j in range(len(cells))]
    whole = sum(all(cell.lstrip("-").isdecimal() for cell in row.cells) for row in rows[1:])
    if numbered and 2 * whole < len(rows) - 1:
        raise ValueError(
            f"line {rows[0].line} could be the columns' names or a row of data; "
            "say which with --header or --no-header"
        )
