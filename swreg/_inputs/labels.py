"""The labels that name each row's group or recording: any hashable values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._support.types import Ints


def number_labels(name: str, labels: Any, length: int) -> Ints:
    """A number per row that is equal for equal labels, counted as they first appear."""
    values = _as_vector(name, labels)
    if len(values) != length:
        raise ValueError(f"{name} has {len(values)} labels, but there are {length} rows")
    missing = [*map(_is_missing, values)] if values.dtype == object else values != values
    if np.any(missing):
        raise ValueError(f"{name} is missing at row {np.argmax(missing)}; every row needs a label")
    if values.dtype != object:
        _, firsts, numbers = np.unique(values, return_index=True, return_inverse=True)
        return np.argsort(np.argsort(firsts))[numbers]
    seen: dict[Any, int] = {}
    try:
        return np.array([seen.setdefault(value, len(seen)) for value in values], dtype=np.intp)
    except TypeError as error:
        raise TypeError(f"{name} must hold hashable labels, one per row: {error}") from None


def first_rows(numbers: Ints) -> Ints:
    """Where each run of equal numbers starts."""
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def _as_vector(name: str, labels: Any) -> NDArray[Any]:
    if isinstance(labels, list | tuple | range):  # NumPy would turn 1 and "1" into the same text
        return np.fromiter(labels, dtype=object, count=len(labels))
    if np.ma.is_masked(labels):
        return np.where(labels.mask, None, labels.data.astype(object))  # type: ignore[call-overload, no-any-return]
    values = np.asarray(labels)
    if values.ndim == 0:
        raise TypeError(f"{name} must have a label per row, not {labels!r}")
    if values.ndim == 2 and values.shape[1] == 1:
        return values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name} must be a vector or one column, but has shape {values.shape}")
    return values


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA has no truth value
        return True
    except ValueError:  # an array, which is refused for having no hash
        return False
