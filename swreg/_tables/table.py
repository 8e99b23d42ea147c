"""What the command line needs of a data file, whatever its format."""

import difflib
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from swreg._support.types import Floats, Ints


class Columns(NamedTuple):
    """The numbers of some columns, NaN where one is missing, and where each row was."""

    values: Floats
    places: Ints


class Table(ABC):
    """Named columns. `notes` collects whatever was skipped or assumed, for the user to see."""

    names: list[str]
    notes: list[str]
    # What `Columns.places` counts, from 1.
    unit: str

    @abstractmethod
    def read(self, columns: Sequence[int], allow_missing: bool) -> Columns:
        """Read the columns as numbers; the error names the place and the column."""

    @abstractmethod
    def why_unusable(self, column: int, target: int) -> str | None:
        """Why the column is no feature by default, or None if it is one."""

    def find(self, wanted: str) -> list[int]:
        """The column with this name, or else at this position from 1."""
        for form in (str, fold):
            matches = [j for j, name in enumerate(self.names) if form(name) == form(wanted)]
            if len(matches) == 1:
                return matches
            if matches:
                positions = " and ".join(str(j + 1) for j in matches)
                raise ValueError(
                    f"{wanted!r} could mean the columns {positions}; give the number instead"
                )
        if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(self.names):
            return [int(wanted) - 1]
        close = difflib.get_close_matches(wanted, self.names, n=1)
        listed = ", ".join(repr(name[:40]) for name in self.names[:30])
        raise ValueError(
            f"there is no column {wanted!r}{f' (did you mean {close[0]!r}?)' if close else ''}. "
            f"The columns are {listed}{', ...' if len(self.names) > 30 else ''}; "
            f"give a name, or a number from 1 to {len(self.names)}"
        )

    def find_all(self, lists: Sequence[str]) -> list[int]:
        """The columns in comma-separated lists; a name may itself hold a comma."""
        known = {fold(name) for name in self.names}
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


def list_places(unit: str, places: Sequence[int]) -> str:
    """Write ``line 4`` or ``lines 4, 7, 9, 12, 13 and 20 more``."""
    more = f" and {len(places) - 5} more" if len(places) > 5 else ""
    return f"{unit}{'s' if len(places) > 1 else ''} {', '.join(map(str, places[:5]))}{more}"
