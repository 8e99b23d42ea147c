"""What the command line needs of a data file, whatever its format."""

import difflib
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

from swreg._support.types import Floats, Ints

_UNIT_SUFFIX = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")


@dataclass(frozen=True)
class Options:
    """What the user said of a file's layout; None leaves a matter to be detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    skip_footer: int = 0
    sheet: str | None = None


class Columns(NamedTuple):
    """Some columns of a table, and where each row was."""

    values: Floats  # NaN where one is missing
    places: Ints
    raw: list[NDArray[Any]]  # as stored: numbers, dates, durations, or text as objects
    decimal: str = "."  # the mark of any numbers in that text


class Table(ABC):
    """Named columns. `notes` collects whatever was skipped or assumed, for the user to see."""

    # What `Columns.places` counts, from 1.
    unit: str

    def __init__(self) -> None:
        self.names: list[str] = []
        self.notes: list[str] = []
        # Further names, each for one column or several: a matrix, a signal's label.
        self.aliases: dict[str, list[int]] = {}
        # The columns that hold times, to judge by their content and not by their names.
        self.clocks: set[int] = set()

    @abstractmethod
    def read(
        self,
        columns: Sequence[int],
        allow_missing: bool,
        raw: Sequence[int] = (),
        is_log: bool = False,
        times: Sequence[int] = (),
    ) -> Columns:
        """Read `columns` as numbers and `raw` as they are; errors name the place and the column.

        In a log, a row of empty cells is a missing sample; elsewhere it is no row. Those of `raw`
        that are also in `times` may come as numbers though they are stored as text.
        """

    @abstractmethod
    def why_unusable(self, column: int, target: int) -> str | None:
        """Why the column is no feature by default, or None if it is one."""

    def lines_up(self, column: int, target: int) -> bool:
        """Whether the column has a value for each row of the target, so that it can be read."""
        return True

    def find(self, wanted: str) -> list[int]:
        """The columns meant: by exact name, in another letter case, by position, or for short."""
        known = [(name, [j]) for j, name in enumerate(self.names)] + list(self.aliases.items())
        bare = wanted.strip()
        is_position = bare.isdecimal() and 1 <= int(bare) <= len(self.names)
        for matches in (
            [columns for name, columns in known if name == wanted],
            [columns for name, columns in known if name == bare],
            [columns for name, columns in known if fold(name) == fold(wanted)],
            [[int(bare) - 1]] if is_position else [],
            [columns for name, columns in known if short_name(name) == bare],
            [columns for name, columns in known if fold(short_name(name)) == fold(wanted)],
        ):
            starts = sorted({columns[0] + 1 for columns in matches})
            if len(starts) == 1:
                return matches[0]
            if starts:
                raise ValueError(
                    f"{wanted!r} could mean the columns {' and '.join(map(str, starts))}; "
                    "give the exact name, or the number"
                )
        close = difflib.get_close_matches(wanted, self.names, n=1)
        listed = ", ".join(repr(name[:40]) for name in self.names[:30])
        raise ValueError(
            f"there is no column {wanted!r}{f' (did you mean {close[0]!r}?)' if close else ''}. "
            f"The columns are {listed}{', ...' if len(self.names) > 30 else ''}; "
            f"give a name, or a number from 1 to {len(self.names)}{self._why_else_unknown()}"
        )

    def _why_else_unknown(self) -> str:
        """A further sentence for an unknown name, where the table itself may have been mistaken."""
        return ""

    def find_all(self, lists: Sequence[str]) -> list[int]:
        """The columns in comma-separated lists; a name may itself hold a comma."""
        known = {fold(name) for name in [*self.names, *self.aliases]}
        wanted = [
            name
            for text in lists
            for name in ([text] if fold(text) in known else text.split(","))
            if name.strip()
        ]
        return [column for name in wanted for column in self.find(name)]

    def default_features(self, target: int, taken: Sequence[int]) -> list[int]:
        features = []
        for column, name in enumerate(self.names):
            if column in taken:
                continue
            if reason := self.why_unusable(column, target):
                self.notes.append(f"{name!r} is not used: {reason}")
            else:
                features.append(column)
        return features


def fold(name: str) -> str:
    """A name without the differences of case, spacing and Unicode form that people overlook."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def short_name(name: str) -> str:
    """``level`` for ``level [m]``, and for a structure's field ``log.level``."""
    name = _UNIT_SUFFIX.sub("", name) or name
    field = name.rpartition(".")[2]
    return field if field.isidentifier() else name


def list_places(unit: str, places: Sequence[int]) -> str:
    """Write ``line 4`` or ``lines 4, 7, 9, 12, 13 and 20 more``."""
    more = f" and {len(places) - 5} more" if len(places) > 5 else ""
    return f"{unit}{'s' if len(places) > 1 else ''} {', '.join(map(str, places[:5]))}{more}"
