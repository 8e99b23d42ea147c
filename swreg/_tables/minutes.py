"""The quick way through a long column of time stamps, whose neighbours mostly share their hour."""

import numpy as np
from numpy.typing import NDArray

from swreg._tables.dates import SECOND, split_stamp

_WIDEST_STAMP = 64  # every cell is padded to the width of the widest


def split_off_minutes(cells: list[str]) -> tuple[list[int], list[str], NDArray[np.int64]]:
    """Take the ``:mm:ss.f`` out of all stamps at once, leaving one an hour to be parsed.

    Returns the rows at which the stamps then change, those stamps with zeros for what was taken,
    and what was taken from each row, in nanoseconds. Any other cell is left whole.
    """
    ticks, width = np.zeros(len(cells), dtype=np.int64), max(map(len, cells))
    if width > _WIDEST_STAMP or not all(map(str.isascii, cells)):
        return list(range(len(cells))), cells, ticks
    padded = np.array(cells, dtype=f"S{width + 8}")  # so that no index below is past the end
    letters = padded.view(np.uint8).reshape(len(cells), -1)
    colons = (letters == ord(":")).argmax(axis=1)
    for colon in np.flatnonzero(np.bincount(colons)[1:]) + 1:
        rows = np.flatnonzero(colons == colon)
        stamp = split_stamp(cell := cells[rows[0]])
        # The first colon must be the one after the hours, and not one that ends the date.
        if stamp and (stamp.clock or "").count(":") == 2 and f"{stamp.date}:" not in cell:
            part = letters[rows, colon:]
            ticks[rows] = _take_minutes(part)
            letters[rows, colon:] = part
    heads = np.flatnonzero(np.append(True, padded[1:] != padded[:-1]))
    return heads.tolist(), [text.decode() for text in padded[heads].tolist()], ticks


def _take_minutes(letters: NDArray[np.uint8]) -> NDArray[np.int64]:
    """In rows that begin as ``:59:58.5``, set those digits to zero; return their nanoseconds."""
    digits = np.ascontiguousarray(letters.T) - np.uint8(ord("0"))  # any other letter is above 9
    is_taken = (
        (letters[:, 3] == ord(":")) & (digits[[1, 4]] < 6).all(0) & (digits[[2, 5]] < 10).all(0)
    )
    worth = {1: 600 * SECOND, 2: 60 * SECOND, 4: 10 * SECOND, 5: SECOND}
    worth |= {7 + k: SECOND // 10 ** (k + 1) for k in range(min(9, len(digits) - 7))}
    ticks = np.zeros(len(letters), dtype=np.int64)
    for at, value in worth.items():
        if at == 7:
            is_taken &= (letters[:, 6] == ord(".")) | (letters[:, 6] == ord(","))
        is_taken &= digits[at] < 10
        if not is_taken.any():
            break
        ticks += (digits[at] * is_taken).astype(np.int64) * value
        letters[:, at] -= digits[at] * is_taken
    return ticks
