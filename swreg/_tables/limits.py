"""How much a file may hold, packed or not."""

from collections.abc import Iterable
from itertools import accumulate

# Some ten million rows of a few columns.
MAX_BYTES = 512 * 2**20

_ADVICE = "load it in Python and call swreg.fit"


class TooLarge(ValueError):
    """The file is sound, as far as it was read, but holds too much."""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge(f"the file is past the limit of {MAX_BYTES >> 20} MiB; {_ADVICE}")


def check_unpacked(sizes: Iterable[int]) -> None:
    """Stop at the first of the parts that takes their sum past the limit."""
    if any(total > MAX_BYTES for total in accumulate(sizes)):
        raise TooLarge(f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB; {_ADVICE}")


def check_values(rows: int, columns: int) -> None:
    """Values take eight bytes once they are read, however small their type in the file."""
    if 8 * rows * columns > MAX_BYTES:
        raise TooLarge(
            f"{rows:,} rows of {columns} columns are past the limit of {MAX_BYTES // 8:,} values; "
            + _ADVICE
        )
