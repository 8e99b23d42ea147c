"""From the bytes of a text file to its records."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

# Stands for any run of blanks.
WHITESPACE = " "
COMMENT_MARKS = ("#", "%", "//")

_MARKED_ENCODINGS = [  # UTF-32's mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t|])")


class Record(NamedTuple):
    """A row of stripped cells, and the line on which it starts."""

    line: int
    cells: list[str]
    commented: bool


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Decode by the given or the evident encoding. The result has no byte-order mark."""
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding: {encoding!r} is not a known text encoding") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line} is not valid {encoding}; set --encoding") from None
        # Digits are the same in every code page, so a wrong guess can only garble names.
        text = content.decode("cp1252", "replace")
        notes.append("not UTF-8, so read as Windows-1252; if names look wrong, set --encoding")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} has a zero byte: the file is damaged, or not a text table")
    # Joined files have a mark in the middle, and DOS programs end a file with Ctrl-Z.
    return text.replace("\ufeff", "").replace("\u200b", "").removesuffix("\x1a").encode()


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def records(content: bytes, delimiter: str, first_line: int = 1) -> Iterator[Record]:
    """Split UTF-8 text into records, blank ones included."""
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")
    lines = itertools.islice(enumerate(stream, 1), first_line - 1, None)
    for number, line in lines:
        start = line.lstrip()
        commented = start.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(start)
        if '"' not in line:
            cells = line.split(None if delimiter == WHITESPACE else delimiter)
        elif delimiter == WHITESPACE:
            cells = [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
        else:
            rest = () if commented else (text for _, text in lines)
            cells = _quoted_cells(itertools.chain([line], rest), delimiter, number)
        yield Record(number, [cell.strip() for cell in cells], commented)


def _quoted_cells(lines: Iterator[str], delimiter: str, number: int) -> list[str]:
    """Read one record, which goes on over the next lines while a quotation mark is open."""
    problem = f"line {number} opens a quotation mark that takes in the rows below; close it"
    try:
        cells = next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise ValueError(problem) from None
    # A cell may hold a line break, but if a row seems to follow it, that row would be lost.
    sign = re.escape(delimiter)
    row = re.compile(rf"\n\s*[-+]?[\d.,]+\s*({sign}|\n)|\n.*{sign}\s*[-+]?[\d.,]+\s*({sign}|\n)")
    if any("\n" in cell and row.search(cell) for cell in cells):
        raise ValueError(problem)
    return cells
