"""Working out a text table's delimiter, header and first row from its opening lines."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from swreg._tables.cells import is_missing, is_number, is_quantity, parse_flag
from swreg._tables.dates import NUMERIC_DATE
from swreg._tables.table import Options, fold
from swreg._tables.text.header import column_names, descriptions, find_header
from swreg._tables.text.records import WHITESPACE, Record, filled_width, lines_from, records
from swreg._tables.text.shape import Shape

# The records to judge by; the second number serves where the first shows no table.
_SAMPLE_SIZES = (500, 10_000)
# In order of preference. The first three are rare inside a cell; the last two are not.
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_DECLARED = re.compile(rb'"?sep=(.)"?\n', re.IGNORECASE)
_NUMBERS_RUN_TOGETHER = re.compile(r"[-+.\deE]+([,;|\s]+[-+.\deE]+)+")
_SPLIT_STAMP = re.compile(
    rf"(?<!\S)(?:(?:{NUMERIC_DATE}) +)?\d\d?:\d\d[\d:.,]*(?:Z|[-+][\d:]+| [AP]M)?(?!\S)".encode()
)


class _Plausibility(NamedTuple):
    """The evidence for a delimiter, the strongest first."""

    cleanly_split: bool
    names_key: bool
    rare_delimiter: bool
    header_fits: bool
    share_of_numbers: float
    several_columns: bool


@dataclass(frozen=True)
class Layout:
    """How to read a table. `header` is None where it has none."""

    delimiter: str
    header: Record | None
    names: list[str]  # from the header, lined up with the columns
    descriptions: list[Record]  # units and settings, between the header and the data
    rows: list[Record]  # the first of the rows of data
    shape: Shape
    width: int
    numeric: frozenset[int]  # the columns that hold some number
    flags: frozenset[int]  # those that hold words such as true and false
    comments: bool  # False where "#" begins the rows themselves, as in "#12"
    plausibility: _Plausibility

    @property
    def start(self) -> int:
        """The first line that may hold data."""
        above = [self.header, *self.descriptions][-1]
        return above.last_line + 1 if above else self.rows[0].line

    @property
    def shortest(self) -> int:
        """Some programs leave off empty cells at the end, which is safe if they are only text."""
        return self.width if self.delimiter == WHITESPACE else max(self.numeric, default=0) + 1


def find_layout(content: bytes, key: str, options: Options) -> tuple[bytes, Layout]:
    """The layout, and the text to which it applies. The name `key` helps find the header."""
    layout = _most_plausible(content, key, options)
    # The header may have one name for a date and a time that a blank separates.
    is_short = layout.plausibility.names_key and len(layout.names) < layout.shape.length
    if is_short and layout.delimiter == WHITESPACE and layout.shape.stamps:
        content = _SPLIT_STAMP.sub(rb'"\g<0>"', content)
        layout = _most_plausible(content, key, options)
    return content, layout


def holds_numbers(cells: Sequence[str]) -> bool:
    """Generous, since a column has its cells checked only if it is used."""
    return any(map(is_number, cells)) or 2 * sum(map(is_quantity, cells)) > len(cells)


def _most_plausible(content: bytes, key: str, options: Options) -> Layout:
    """Try each delimiter."""
    delimiter, first_line = options.delimiter, options.skip_lines + 1
    if declared := _DECLARED.match(content):
        delimiter = delimiter or declared[1].decode()
        first_line = max(first_line, 2)
    for size in _SAMPLE_SIZES:
        layouts, failure = [], None
        for candidate in [delimiter] if delimiter else _candidates(content):
            found = records(lines_from(content, first_line), candidate, first_line)
            try:
                sample = list(itertools.islice((r for r in found if any(r.cells)), size))
            except ValueError as error:
                failure = error
                continue
            layout = _arrange(sample, candidate, key, options.header, comments=True)
            layout = layout or _arrange(sample, candidate, key, options.header, comments=False)
            layouts += [layout] if layout else []
        best = max(layouts, key=lambda layout: layout.plausibility, default=None)
        if failure and not (best and best.plausibility.names_key and best.plausibility.header_fits):
            raise failure
        if best:
            return best
    if not content.strip():
        raise ValueError("the file is empty")
    hint = "" if options.delimiter else "; if there are any, set --delimiter or --skip-lines"
    raise ValueError(f"no rows of numbers were found{hint}")


def _candidates(content: bytes) -> list[str]:
    """The delimiters to try. Those that do not occur all give one column, so the first will do."""
    absent = [d for d in _DELIMITERS[:-1] if d.encode() not in content]
    return [delimiter for delimiter in _DELIMITERS if delimiter not in absent[1:]]


def _arrange(
    sample: list[Record], delimiter: str, key: str, has_header: bool | None, comments: bool
) -> Layout | None:
    live = [record for record in sample if not (comments and record.commented)]
    counted = [record for record in live if any(map(is_number, record.cells))]
    if not counted:
        return None
    # The later rows say what a row looks like: titles and settings come first.
    late = counted[len(counted) // 2 :]
    length = Counter(len(record.cells) for record in late).most_common(1)[0][0]
    body = [record.cells for record in late if len(record.cells) == length]
    shape = Shape.of(body)
    if not shape.numbers:
        return None
    first = next((record for record in counted if shape.is_row(record.cells)), late[0])

    header = None if has_header is False else find_header(sample, first, shape, key, delimiter)
    if has_header and header is None:
        header = ([record for record in live if record.line < first.line] or [first])[-1]
    if header is None:
        above = [record for record in reversed(live) if record.line < first.line]
        damaged = list(itertools.takewhile(lambda r: shape.is_damaged_row(r.cells), above))
        start = (damaged or [first])[-1].line
    else:
        start = header.line + 1
    rows = [record for record in live if record.line >= start]
    described = descriptions(rows, shape) if header else []
    rows = rows[len(described) :]
    if not rows:
        return None

    usual_width = Counter(map(filled_width, body)).most_common(1)[0][0]
    if header is None:
        names, width = [], max(map(filled_width, body))
    else:
        regular = [record for record in rows if len(record.cells) == length]
        names = column_names(header, regular, shape, delimiter)
        width = max(filled_width(names), min(len(names), usual_width))
    columns = list(itertools.zip_longest(*(r.cells[:width] for r in rows), fillvalue=""))
    plausibility = _Plausibility(
        cleanly_split=not any(cell.endswith(",") and is_number(cell[:-1]) for cell in body[0]),
        names_key=fold(key) in map(fold, header.cells if header else []) and not key.isdecimal(),
        rare_delimiter=delimiter in _DELIMITERS[:3] and length > 1,
        header_fits=shape.fits(names) and not _hides_delimiter(names),
        share_of_numbers=len(shape.numbers) / usual_width * len(body) / len(late),
        several_columns=length > 1,
    )
    return Layout(
        delimiter=delimiter,
        header=header,
        names=names,
        descriptions=described,
        rows=rows,
        shape=shape,
        width=width,
        numeric=frozenset(j for j, cells in enumerate(columns) if holds_numbers(cells)),
        flags=frozenset(j for j, cells in enumerate(columns) if _holds_flags(cells)),
        comments=comments,
        plausibility=plausibility,
    )


def _hides_delimiter(names: list[str]) -> bool:
    """Whether supposed names are rather a line, or numbers, that another delimiter would split."""
    if len(names) == 1:
        return any(delimiter in names[0] for delimiter in _DELIMITERS[:-1])
    return any(_NUMBERS_RUN_TOGETHER.fullmatch(name) for name in names)


def _holds_flags(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(parse_flag(cell) is not None for cell in filled) > len(filled)
