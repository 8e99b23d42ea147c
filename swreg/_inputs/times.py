"""The caller's time stamps and durations, as NumPy's numbers, dates and durations."""

import datetime
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._inputs.arrays import check_vector
from swreg._inputs.frames import Column, as_column, is_missing, row_index

_NO_ZONE = datetime.timedelta(0)


def read_times(name: str, value: Any) -> Column:
    """A vector of numbers, dates or durations, with NaN or NaT for a missing one."""
    column = as_column(name, value)
    values = column.values
    if values.dtype.kind in "iumM":
        return column
    if values.dtype.kind in "OUT":
        items = [None if is_missing(item) or item == "" else item for item in values.tolist()]
        known = [item for item in items if item is not None]
        if known and not _is_number(known[0]):
            return _from_objects(name, items)
        if len(known) == len(items) and all(isinstance(item, int) for item in items):
            values = np.array(items)
            if values.dtype.kind == "i":  # such as nanoseconds since 1970, which no float holds
                return Column(values)
    return Column(check_vector(name, values, allow_missing=True))


def index_times(name: str, value: Any) -> Column | None:
    """The times in the index of a series or a table, of its innermost level if it has several."""
    index = row_index(value)
    if index is None:
        return None
    index = index.get_level_values(-1)
    if hasattr(index, "to_timestamp"):  # periods
        index = index.to_timestamp()
    return read_times(f"the index of {name}", index)


def check_period(dt: Any) -> float | bool:
    """A positive number, with a duration in seconds, or True."""
    if dt is True:
        return True
    period = _scalar(dt) if isinstance(dt, datetime.timedelta) else dt
    if isinstance(period, np.timedelta64):
        if np.datetime_data(period.dtype)[0] in ("Y", "M"):
            raise ValueError(f"dt is {dt}, which has no fixed length; give it in seconds or days")
        period = period / np.timedelta64(1, "s")
    if not (isinstance(period, numbers.Real) and 0 < float(period) < math.inf):
        raise ValueError(f"dt must be a positive number or duration, or True, not {dt!r}")
    return float(period)


def _is_number(item: Any) -> bool:
    return isinstance(item, numbers.Number) and not isinstance(item, np.timedelta64)


def _from_objects(name: str, items: list[Any]) -> Column:
    stamps: list[Any] = []
    kinds: dict[tuple[type, bool, bool], int] = {}
    for row, item in enumerate(items):
        if item is None:
            stamps.append("NaT")
            continue
        parsed = _parse(item) if isinstance(item, str) else item
        stamps.append(_scalar(parsed))
        if not isinstance(stamps[-1], np.datetime64 | np.timedelta64):
            raise TypeError(
                f"{name} must hold numbers, dates or durations, but has {item!r} at row {row}; "
                "text must be in ISO form, as 2026-01-31 08:00:00"
            )
        zoned = isinstance(parsed, datetime.datetime) and parsed.utcoffset() is not None
        kinds.setdefault((type(stamps[-1]), zoned, isinstance(parsed, datetime.time)), row)
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise TypeError(
            f"{name} has {items[first]!r} at row {first} and {items[second]!r} at row {second}, "
            "which cannot be compared"
        )
    ((kind, zoned, of_day),) = kinds
    times: NDArray[Any] = np.array([kind(stamp) for stamp in stamps])
    return Column(_past_midnight(times) if of_day else times, utc=zoned)


def _past_midnight(times: NDArray[Any]) -> NDArray[Any]:
    """Times of day, counted on over midnight if that puts them in order."""
    known, day = ~np.isnat(times), np.timedelta64(1, "D")
    midnights = -np.rint(np.diff(times[known]) / day).astype(np.int64)
    counted = times.copy()
    counted[known] += np.append(0, np.cumsum(midnights)) * day
    return counted if len(np.unique(np.diff(counted[known]) / day > 0)) == 1 else times


def _parse(text: str) -> Any:
    """A date or a time of day in ISO form; None for other text."""
    text = text.strip()
    try:
        if ":" in text[:3]:
            return datetime.time.fromisoformat(text)
        return datetime.datetime.fromisoformat(text)
    except ValueError:
        return None


def _scalar(item: Any) -> Any:
    """Python's and pandas' dates and durations as NumPy's; a time of day is a duration."""
    if hasattr(item, "to_timestamp"):  # a period
        item = item.to_timestamp()
    if isinstance(item, datetime.date | datetime.timedelta) and hasattr(item, "to_numpy"):
        return item.to_numpy()  # pandas' have nanoseconds
    if isinstance(item, datetime.datetime):
        return np.datetime64(item.replace(tzinfo=None) - (item.utcoffset() or _NO_ZONE))
    if isinstance(item, datetime.date):
        return np.datetime64(item)
    if isinstance(item, datetime.time):
        day = datetime.datetime.min
        item = datetime.datetime.combine(day, item, tzinfo=None) - day
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else item
