"""CSV, TSV and whitespace tables. No line below the header is passed over without a note."""

import math
from array import array
from collections.abc import Iterator, Sequence

import numpy as np

from swreg._tables.cells import is_missing, is_number, is_text, parse
from swreg._tables.layout import filled_width, find_layout
from swreg._tables.records import WHITESPACE, Record, records, to_utf8
from swreg._tables.table import Columns, Table, list_places

_MARK_NAMES = {".": "point", ",": "comma"}
_TOTALS = frozenset(["total", "totals", "grand total", "sum", "mean", "average"])


class TextTable(Table):
    """Keeps the text and goes through it again to read columns, which takes little memory."""

    unit = "line"

    def __init__(
        self,
        content: bytes,
        target: str,
        *,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: bool | None = None,
        skip_lines: int = 0,
    ) -> None:
        self.notes = []
        self._content = to_utf8(content, encoding, self.notes)
        self._decimal = decimal
        self._layout = layout = find_layout(self._content, target, delimiter, header, skip_lines)
        given = layout.header.cells if layout.header else []
        self._unnamed = {j for j, name in enumerate(given) if not name}
        self.names = [
            " ".join(given[j].split()) if j < len(given) and given[j] else f"column {j + 1}"
            for j in range(layout.width)
        ]
        top = (layout.header or layout.rows[0]).line
        self._start = top + (layout.header is not None)
        if layout.header is None:
            self.notes.append(f"no header: the data starts on line {top}")
        elif top > skip_lines + 1:
            self.notes.append(f"the header is on line {top}; what is above it was skipped")
        if layout.header and self._is_units(layout.rows[0]):
            self.notes.append(f"skipped line {layout.rows[0].line}, which seems to give units")
            self._start = layout.rows[0].line + 1

    def why_unusable(self, column: int, target: int) -> str | None:
        if column == 0 and column in self._unnamed:
            return "a first column with no name is taken for row numbers"
        return None if column in self._layout.numeric else "it does not hold numbers"

    def read(self, columns: Sequence[int], allow_missing: bool) -> Columns:
        mark, reason = (self._decimal, "--decimal") if self._decimal else self._find_mark(columns)
        other = "," if mark == "." else "."
        values, lines = array("d"), array("q")
        skipped: dict[str, list[int]] = {"blank": [], "comment": []}
        last = None
        for last in self._rows(skipped):
            lines.append(last.line)
            for column in columns:
                cell = last.cells[column]
                # Most cells are plain, and `float` is ten times quicker than the full grammar.
                try:
                    plain = other not in cell and "_" not in cell
                    value = float(cell.replace(",", ".")) if plain else math.nan
                except ValueError:
                    value = math.nan
                if not abs(value) < 2.0**53:
                    value = self._unusual(last, column, mark, reason, allow_missing)
                values.append(value)
        if last is None:
            raise ValueError("there are no rows below the header")
        self._refuse_totals(last)
        for kind, places in skipped.items():
            if inside := [line for line in places if line < last.line or kind == "comment"]:
                self.notes.append(f"skipped {kind} {list_places('line', inside)}")
        return Columns(np.array(values).reshape(len(lines), len(columns)), np.array(lines))

    def _refuse_totals(self, last: Record) -> None:
        earlier = {cell for row in self._layout.rows if row.line < last.line for cell in row.cells}
        for name, cell in zip(self.names, last.cells, strict=False):
            if cell.lower().rstrip(":") in _TOTALS and cell not in earlier:
                raise ValueError(
                    f"line {last.line}, column {name!r}: {cell!r} seems to mark a row of totals; "
                    "delete the line, or change that word if it is a row of data"
                )

    def _is_units(self, record: Record) -> bool:
        cells = [cell for j, cell in enumerate(record.cells) if j in self._layout.numeric]
        bracketed = any(cell.startswith(("[", "(")) for cell in cells)
        return not any(map(is_number, cells)) and (sum(map(is_text, cells)) > 1 or bracketed)

    def _rows(self, skipped: dict[str, list[int]]) -> Iterator[Record]:
        layout, width = self._layout, self._layout.width
        # Some programs leave off empty cells at the end, which is safe where they are only text.
        shortest = width if layout.delimiter == WHITESPACE else max(layout.numeric, default=0) + 1
        top = layout.header.line if layout.header else self._start
        for record in records(self._content, layout.delimiter, top):
            line, cells, commented = record
            if line < self._start:
                continue
            if not any(cells):
                skipped["blank"].append(line)
            elif commented and layout.comments:
                if len(cells) >= width and all(is_number(cells[j]) for j in layout.numeric if j):
                    self._refuse_marked_row(record)
                skipped["comment"].append(line)
            elif len(cells) == width:
                yield record
            elif len(cells) >= shortest and filled_width(cells) <= width:
                yield record._replace(cells=cells + [""] * (width - len(cells)))
            else:
                found = len(cells) if len(cells) < width else filled_width(cells)
                detail = (
                    f"column {self.names[found]!r} has no cell"
                    if found < width
                    else f"nothing names column {width + 1}; a cell may need quotation marks"
                )
                raise ValueError(f"line {line} has {found} of {width} columns: {detail}")

    def _refuse_marked_row(self, record: Record) -> None:
        if self._layout.numeric - {0} and self._layout.delimiter != WHITESPACE:
            raise ValueError(
                f"line {record.line}, column {self.names[0]!r}: {record.cells[0]!r} could begin a "
                "comment or a row of data; delete the line, or its first character"
            )

    def _find_mark(self, columns: Sequence[int]) -> tuple[str, str]:
        """The decimal mark, from the first cell that only one mark can explain, and the reason."""
        delimiter = self._layout.delimiter
        doubtful = None
        for line, cells, _ in self._rows({"blank": [], "comment": []}):
            for column in columns:
                cell = cells[column]
                if "." not in cell and "," not in cell:
                    continue
                marks = [mark for mark in ".," if parse(cell, mark) is not None]
                if len(marks) == 2 and "." in cell and delimiter == ",":
                    marks = ["."]
                if len(marks) == 1:
                    reason = f"{cell!r} on line {line}"
                    if doubtful and marks[0] not in doubtful[2]:
                        self.notes.append(
                            f"{doubtful[2]!r} on line {doubtful[0]} was read as thousands, "
                            f"because of {reason}"
                        )
                    return marks[0], reason
                if marks and (doubtful is None or ("," in cell and "," not in doubtful[2])):
                    doubtful = (line, column, cell)
        # Decimal commas go with semicolons, and decimal points with every other delimiter.
        usual = "," if delimiter == ";" else "."
        if doubtful and usual not in doubtful[2]:
            line, column, cell = doubtful
            raise ValueError(
                f"line {line}, column {self.names[column]!r}: {cell!r} could be a fraction or "
                "thousands; give the decimal mark with --decimal point or --decimal comma"
            )
        return usual, "the delimiter"

    def _unusual(
        self, record: Record, column: int, mark: str, reason: str, allow_missing: bool
    ) -> float:
        cell = record.cells[column]
        value = parse(cell, mark)
        if value is not None:
            if not cell.lstrip("+-").isdecimal() or int(cell) == int(value):
                return value
            problem = f"{cell} has more digits than a float64 holds; subtract an offset"
        elif is_missing(cell):
            if allow_missing:
                return math.nan
            problem = "the value is missing; fill it in, or pass --drop-missing"
        elif is_number(cell):
            problem = f"{cell!r} does not have the decimal {_MARK_NAMES[mark]} that {reason} sets"
        else:
            problem = f"{cell[:40]!r} is not a{' finite' if 'inf' in cell.lower() else ''} number"
        raise ValueError(f"line {record.line}, column {self.names[column]!r}: {problem}")
