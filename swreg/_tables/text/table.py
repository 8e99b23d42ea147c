"""CSV, TSV and whitespace tables. No line below the header is passed over without a note."""

import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from swreg._support.types import Floats, Ints
from swreg._tables.cells import is_missing, is_number, is_word
from swreg._tables.table import Columns, Options, Table, list_places
from swreg._tables.text.bulk import read_plain
from swreg._tables.text.footer import find_footer, without_last_lines
from swreg._tables.text.header import refuse_numbered_header
from swreg._tables.text.layout import find_layout, holds_numbers
from swreg._tables.text.numbers import CellReader, Mark, evident_mark, find_mark
from swreg._tables.text.records import (
    WHITESPACE,
    Record,
    filled_width,
    line_offset,
    lines_from,
    records,
    to_utf8,
)

# Lines are read in blocks of this size. An odd cell sends only its own to the careful reader.
_BLOCK_BYTES = 1 << 18


class _Block(NamedTuple):
    values: Floats
    lines: Ints
    raw: list[list[str]]


class _Skipped(NamedTuple):
    """The lines that are no rows."""

    blank: list[int]
    empty: list[int]  # with cells, though nothing is in them
    comment: list[int]


class TextTable(Table):
    """Keeps the text and goes through it again to read columns, which takes little memory."""

    unit = "line"
    is_grid = False  # True where cells cannot slip, so that notes may stand beside the table

    def __init__(self, content: bytes, key: str, options: Options) -> None:
        super().__init__()
        self._options = options
        content = to_utf8(content, options.encoding, self.notes)
        content = without_last_lines(content, options.skip_footer)
        if options.skip_footer and not content:
            raise ValueError(f"--skip-footer {options.skip_footer} leaves nothing to read")
        content, layout = find_layout(content, key, options)
        if self.is_grid:
            layout = replace(layout, width=layout.shape.length)
        if options.header is None and layout.header is None:
            refuse_numbered_header(layout.rows, self.unit)
        self._layout = layout
        self._footer = find_footer(content, layout)
        # The lines between the header and the footer.
        self._body = content[line_offset(content, layout.start) : self._footer.offset]
        given = layout.names + [""] * layout.width
        self.names = [" ".join(given[j].split()) or f"column {j + 1}" for j in range(layout.width)]
        self.clocks = set(layout.shape.stamps) & set(range(layout.width))
        self.notes += self._describe_layout()

    def _describe_layout(self) -> Iterator[str]:
        layout, footer, unit = self._layout, self._footer, self.unit
        if layout.header is None:
            yield f"no header: the data starts on {unit} {layout.start}"
        elif layout.header.line > self._options.skip_lines + 1:
            yield f"the header is on {unit} {layout.header.line}; what is above it was skipped"
        elif any(map(is_number, layout.shape.number_cells(layout.names))):
            yield f"the numbers on {unit} {layout.header.line} are taken for names"
        if layout.header and len(layout.names) > len(layout.header.cells):
            yield "the header is one name short, so the first column is taken for the rows' names"
        if lines := [record.line for record in layout.descriptions]:
            seem = "seems" if len(lines) == 1 else "seem"
            yield f"skipped {list_places(unit, lines)}, which {seem} to give units or settings"
        if lines := list(range(footer.closing, footer.last_line + 1)):
            yield f"skipped the footer on {list_places(unit, lines)}"

    def _why_else_unknown(self) -> str:
        if self._layout.header and self._layout.width > 1:
            return ""
        options = "--header or --skip-lines" if self.is_grid else "--delimiter or --skip-lines"
        return f". If the file has other columns than these, set {options}"

    def why_unusable(self, column: int, target: int) -> str | None:
        layout = self._layout
        is_unnamed = column < len(layout.names) and not layout.names[column]
        if is_unnamed and column == 0:
            return "a first column with no name is taken for row numbers"
        if is_unnamed and self.is_grid:
            return "it has no name"
        if column in layout.flags:
            # They stand in for numbers only where there are none.
            if layout.numeric - {target}:
                return "it holds truth values, which --features can take as 1 and 0"
            return None
        if column in layout.numeric or holds_numbers(self._late_cells(column)):
            return None
        return "it does not hold numbers"

    def _late_cells(self, column: int) -> list[str]:
        """The first cells of a column that is empty in the rows that the layout was found from."""
        if all(is_missing(r.cells[column]) for r in self._layout.rows if column < len(r.cells)):
            reader = CellReader(Mark(".", ""), True, frozenset())
            for block in self._blocks([], [column], reader, _Skipped([], [], [])):
                if cells := [cell for cell in set(block.raw[0]) if not is_missing(cell)]:
                    return cells
        return []

    def read(
        self,
        columns: Sequence[int],
        allow_missing: bool,
        raw: Sequence[int] = (),
        is_log: bool = False,
        times: Sequence[int] = (),
    ) -> Columns:
        self._refuse_totals()
        mark = self._find_mark(columns)
        self.notes += [mark.note] if mark.note else []
        reader = CellReader(mark, allow_missing, self._layout.flags)
        # Numbers are read much faster than text, but an odd time is for the caller to judge.
        numeric_times = [column for column in times if column in self._layout.shape.numbers]
        try:
            table, skipped = self._gather(columns, raw, numeric_times, reader)
        except ValueError:
            if not numeric_times:
                raise
            table, skipped = self._gather(columns, raw, [], reader)
        first, last = table.places[[0, -1]].tolist()
        missing = self._missing_samples(skipped, first, last) if is_log else []
        if blank := sorted({n for n in skipped.blank + skipped.empty if n < last} - set(missing)):
            self.notes.append(f"skipped blank {list_places(self.unit, blank)}")
        if skipped.comment:
            self.notes.append(f"skipped comment {list_places(self.unit, skipped.comment)}")
        if missing:
            self.notes.append(f"a sample is missing on the empty {list_places(self.unit, missing)}")
        return _with_empty_rows(table, missing) if missing else table

    def _gather(
        self, columns: Sequence[int], raw: Sequence[int], parsed: list[int], reader: CellReader
    ) -> tuple[Columns, _Skipped]:
        """Join the blocks. The `raw` columns are read as text, except for those in `parsed`."""
        skipped, texts = _Skipped([], [], []), [column for column in raw if column not in parsed]
        blocks = list(self._blocks([*columns, *parsed], texts, reader, skipped))
        if not any(len(block.lines) for block in blocks):
            raise ValueError("there are no rows below the header")
        values = np.concatenate([block.values for block in blocks])
        found = dict(zip(parsed, values.T[len(columns) :], strict=True))
        found |= {c: _join(block.raw[j] for block in blocks) for j, c in enumerate(texts)}
        lines = np.concatenate([block.lines for block in blocks])
        kept = [found[column] for column in raw]
        return Columns(values[:, : len(columns)], lines, kept, reader.mark.sign), skipped

    def _missing_samples(self, skipped: _Skipped, first: int, last: int) -> list[int]:
        """The empty rows between the first and the last line of data."""
        blank, empty = ([n for n in lines if first < n < last] for lines in skipped[:2])
        # With one column, a blank line is an empty cell, unless the file is double-spaced.
        if self._layout.shape.length == 1 and 2 * len(blank) < last - first:
            return sorted(blank + empty)
        return empty

    def _find_mark(self, columns: Sequence[int]) -> Mark:
        if self._options.decimal:
            return Mark(self._options.decimal, "--decimal")
        layout = self._layout
        found = records(lines_from(self._body, 1), layout.delimiter, layout.start)
        rows = self._rows(found, _Skipped([], [], []))
        names = {column: self.names[column] for column in columns}
        first_cells = (r.cells[j] for r in layout.rows for j in columns if j < len(r.cells))
        evident = evident_mark(self._body, layout.delimiter, first_cells)
        return evident or find_mark(rows, names, layout.delimiter, self.unit)

    def _blocks(
        self, columns: Sequence[int], raw: Sequence[int], reader: CellReader, skipped: _Skipped
    ) -> Iterator[_Block]:
        layout, stream, start = self._layout, io.BytesIO(self._body), self._layout.start
        while text := (stream.read(_BLOCK_BYTES) + stream.readline()).decode():
            if plain := read_plain(text, layout, reader.mark.sign, columns, raw):
                values, cells = plain
                yield _Block(values, np.arange(start, start + len(values)), cells)
                start += len(values)
                continue
            lines, found = list(io.StringIO(text, newline="\n")), []
            stop = start + len(lines)
            # The last record may have a cell that goes on past the block.
            onwards = itertools.chain(lines, map(bytes.decode, stream))
            for record in records(onwards, layout.delimiter, start):
                found.append(record)
                if (start := record.last_line + 1) >= stop:
                    break
            yield self._read_carefully(self._rows(found, skipped), columns, raw, reader)

    def _read_carefully(
        self, rows: Iterable[Record], columns: Sequence[int], raw: Sequence[int], reader: CellReader
    ) -> _Block:
        values, kept = [], []
        for record in rows:
            kept.append(record)
            for column in columns:
                try:
                    values.append(reader.number(record.cells[column], column))
                except ValueError as error:
                    raise self._refusal(record, column, str(error)) from None
        return _Block(
            np.array(values).reshape(len(kept), len(columns)),
            np.array([record.line for record in kept], dtype=np.intp),
            [[record.cells[column] for record in kept] for column in raw],
        )

    def _rows(self, found: Iterable[Record], skipped: _Skipped) -> Iterator[Record]:
        """The records that are rows, each with a cell for every column."""
        layout, width, shortest = self._layout, self._layout.width, self._layout.shortest
        for record in found:
            cells = record.cells
            if not any(cells):
                has_cells = len(cells) > 1 or record.quoted
                (skipped.empty if has_cells else skipped.blank).append(record.line)
            elif record.commented and layout.comments:
                if len(cells) >= width and all(is_number(cells[j]) for j in layout.numeric if j):
                    self._refuse_marked_row(record)
                skipped.comment.append(record.line)
            elif len(cells) == width:
                yield record
            elif len(cells) >= shortest and filled_width(cells) <= width:
                yield record._replace(cells=cells + [""] * (width - len(cells)))
            else:
                raise self._wrong_width(record)

    def _wrong_width(self, record: Record) -> ValueError:
        width = self._layout.width
        found = len(record.cells) if len(record.cells) < width else filled_width(record.cells)
        detail = (
            f"column {self.names[found]!r} has no cell"
            if found < width
            else f"nothing names column {width + 1}; a cell may need quotation marks"
        )
        return ValueError(
            f"{self.unit} {record.line} has {found} of {width} columns: {detail}"
            + self._way_out(record)
        )

    def _refusal(self, record: Record, column: int, problem: str) -> ValueError:
        where = f"{self.unit} {record.line}, column {self.names[column]!r}"
        return ValueError(f"{where}: {problem}{self._way_out(record)}")

    def _way_out(self, record: Record) -> str:
        """The option that helps if a line that is no proper row is not meant as one."""
        layout, footer = self._layout, self._footer
        first = layout.rows[0]
        if record.line == first.line and len(record.cells) != layout.width:
            return (
                ". If the header does not match the rows, set --delimiter, or pass "
                f"--skip-lines {record.line - 1} and give the columns by position"
            )
        if record.line == first.line and is_word(first.cells[0]) and 0 in layout.shape.numbers:
            return f". If it is no row, pass --skip-lines {record.line} and columns by position"
        if record.line >= footer.doubtful:
            return f". If it is part of a footer, pass {self._skip_from(footer.doubtful)}"
        return ""

    def _skip_from(self, line: int) -> str:
        return f"--skip-footer {self._footer.last_line - line + 1 + self._options.skip_footer}"

    def _refuse_totals(self) -> None:
        if self._footer.totals:
            record, column = self._footer.totals
            start = min(record.line, self._footer.doubtful)
            raise ValueError(
                f"{self.unit} {record.line}, column {self.names[column]!r}: "
                f"{record.cells[column]!r} seems to mark a row of totals; pass "
                f"{self._skip_from(start)}, or change that word if it is a row of data"
            )

    def _refuse_marked_row(self, record: Record) -> None:
        if self._layout.numeric - {0} and self._layout.delimiter != WHITESPACE:
            raise self._refusal(
                record,
                0,
                f"{record.cells[0]!r} could begin a comment or a row of data; "
                "delete the line, or its first character",
            )


def _join(parts: Iterable[list[str]]) -> NDArray[Any]:
    return np.fromiter(itertools.chain.from_iterable(parts), dtype=object)


def _with_empty_rows(table: Columns, lines: list[int]) -> Columns:
    at = np.searchsorted(table.places, lines)
    return table._replace(
        values=np.insert(table.values, at, np.nan, axis=0),
        places=np.insert(table.places, at, lines),
        raw=[np.insert(c, at, "" if c.dtype == object else np.nan) for c in table.raw],
    )
