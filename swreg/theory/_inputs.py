"""The caller's numbers, checked like those of `fit` but never rounded."""

import numbers
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from swreg._geometry.exact import Exact
from swreg._inputs.arrays import check_data, check_matrix


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
    return int(value)


def exact_matrix(name: str, value: ArrayLike) -> Exact:
    """An (N, p) array of Python integers, fractions and floats, taking a vector as one column."""
    if check_matrix(name, _roundable(value)).size == 0:
        raise ValueError(f"{name} is empty: there must be at least one row and one column")
    return _as_objects(value)


def exact_data(X: ArrayLike, y: ArrayLike) -> Exact:
    """The same for the rows z = (x, y)."""
    if check_data(_roundable(X), _roundable(y)).X.size == 0:
        raise ValueError("X has no columns: there must be at least one")
    return np.column_stack([_as_objects(X), _as_objects(y)])


def _roundable(value: Any) -> Any:
    """A stand-in for the checks, without the large whole numbers that those would refuse."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return value
    try:
        items = _objects(value)
    except ValueError:
        return value
    large = [isinstance(item, int | np.integer) and abs(int(item)) > 2**53 for item in items.flat]
    if not any(large) or np.ma.is_masked(value):
        return value
    return np.where(np.reshape(large, items.shape), 1, items)


def _objects(value: Any) -> Exact:
    # A table is converted column by column, or its integers would pass through floats.
    return np.array(value.astype(object) if hasattr(value, "iloc") else value, dtype=object)


def _as_objects(value: ArrayLike) -> Exact:
    items = _objects(value)
    return np.asarray(np.frompyfunc(_python_number, 1, 1)(items)).reshape(len(items), -1)


def _python_number(item: Any) -> int | float | Fraction:
    if isinstance(item, numbers.Integral | np.bool_):
        return int(item)
    if isinstance(item, float | np.floating):
        return float(item)
    return Fraction(item)
