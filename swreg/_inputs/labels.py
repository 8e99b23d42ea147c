"""The labels that name each row's group or recording: any hashable values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._inputs.frames import as_column, is_missing
from swreg._support.types import Ints


def number_labels(
    name: str, labels: Any, length: int, *, optional: NDArray[np.bool_] | None = None
) -> Ints:
    """A number per row that is equal for equal labels, counted as they first appear.

    An `optional` row may lack its label, and then has that of the row before.
    """
    values = as_column(name, labels).values
    if len(values) != length:
        raise ValueError(f"{name} has {len(values)} labels, but there are {length} rows")
    objects = values.dtype == object
    missing = np.fromiter(map(is_missing, values), bool) if objects else values != values
    refused = missing if optional is None or missing.all() else missing & ~optional
    if refused.any():
        raise ValueError(f"{name} is missing at row {np.argmax(refused)}; every row needs a label")
    latest = np.maximum(np.cumsum(~missing) - 1, 0)
    numbers: Ints = _number(name, values[~missing])[latest]
    return numbers


def first_rows(numbers: Ints) -> Ints:
    """Where each run of equal numbers starts."""
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def _number(name: str, values: NDArray[Any]) -> Ints:
    if values.dtype != object:
        _, firsts, numbers = np.unique(values, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(firsts))[numbers]
    seen: dict[Any, int] = {}
    try:
        return np.array([seen.setdefault(value, len(seen)) for value in values], dtype=np.intp)
    except TypeError as error:
        raise TypeError(f"{name} must hold hashable labels, one per row: {error}") from None
