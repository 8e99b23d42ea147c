"""The saved form of a `Fit`: versioned JSON, described in docs/api.md."""

import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from swreg._result.fit import Fit
from swreg._result.statistics import ModeStats
from swreg._support.files import write_atomically

__all__ = ["load", "save", "to_json", "write_atomically"]

FORMAT = "swreg.fit"
VERSION = 1
# About ten million points, at some 25 bytes each for the label and the residual.
MAX_BYTES = 256 * 2**20

_STATUSES = ("optimal", "time_limit", "interrupted", "unproved")
_PLAIN_FIELDS = (
    *("status", "objective", "lower_bound", "gap", "method", "loss", "fit_intercept"),
    *("feature_names", "target_name", "notes"),
)


def to_json(fit: Fit, extra: Mapping[str, Any] | None = None) -> str:
    """The saved form, one member to a line. `load` passes over the `extra` members."""
    document = {
        "format": FORMAT,
        "version": VERSION,
        **{name: getattr(fit, name) for name in _PLAIN_FIELDS},
        "coef": fit.coef.tolist(),
        "intercept": fit.intercept.tolist(),
        "mode_stats": {name: _listed(array) for name, array in fit.mode_stats._asdict().items()},
        "stats": {
            name: value if isinstance(value, int | str) or math.isfinite(value) else str(value)
            for name, value in fit.stats.items()
        },
        **(extra or {}),
        "labels": fit.labels.tolist(),
        "residuals": fit.residuals.tolist(),
    }
    members = (f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in document.items())
    return "{\n" + ",\n".join(members) + "\n}\n"


def save(fit: Fit, path: str | os.PathLike[str], extra: Mapping[str, Any] | None = None) -> None:
    content = to_json(fit, extra).encode()
    if len(content) > MAX_BYTES:
        raise ValueError(
            f"a fit of {len(fit.labels):,} points is past the limit of {MAX_BYTES >> 20} MiB for a "
            "saved fit; pickle it, or keep its coef and intercept"
        )
    write_atomically(path, content)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` or the command line wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Fit
        Without the data, so its `plot` needs X and y.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, is of a newer format, or exceeds 256 MiB.
    """
    name = os.fspath(path)
    with open(name, "rb") as stream:
        too_large = os.fstat(stream.fileno()).st_size > MAX_BYTES
        content = b"" if too_large else stream.read(MAX_BYTES + 1)  # a pipe has no size
    if too_large or len(content) > MAX_BYTES:
        raise ValueError(f"{name} is past the limit of {MAX_BYTES >> 20} MiB for a saved fit")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError, MemoryError) as error:
        ours = FORMAT.encode() in content[:100]
        problem = "is truncated or damaged" if ours else "is not a saved swreg fit"
        raise ValueError(f"{name} {problem}: it cannot be read as JSON ({error})") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{name} is not a saved swreg fit: it lacks "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{name} was saved by a newer swreg, in format version {version}; this one reads up "
            f"to version {VERSION}. Upgrade swreg to load it."
        )
    try:
        _require(type(version) is int and version >= 1, '"version" is not a version number')
        return _parse(document)
    except ValueError as error:
        raise ValueError(f"{name} is damaged: {error}") from None


def _listed(array: NDArray[Any]) -> Any:
    """Nested lists with null for NaN, which JSON lacks."""
    cells = array.astype(object)
    cells[~np.isfinite(array)] = None
    return cells.tolist()


def _parse(document: dict[str, Any]) -> Fit:
    intercept = _array(document, "intercept", float, (None,))
    n = len(intercept)
    coef = _array(document, "coef", float, (n, None))
    p = coef.shape[1]
    labels = _array(document, "labels", int, (None,))
    _require(((labels >= 0) & (labels < n)).all(), '"labels" names a mode that is not there')
    objective, lower_bound, gap = (
        float(_array(document, key, float, ())) for key in ("objective", "lower_bound", "gap")
    )
    _require(0 <= lower_bound <= objective, '"lower_bound" is not between 0 and "objective"')
    _require(0 <= gap <= 1, '"gap" is not between 0 and 1')
    _require(document.get("status") in _STATUSES, f'"status" is not one of {_STATUSES}')
    fit_intercept = _member(document, "fit_intercept", bool)
    _require(fit_intercept or not intercept.any(), '"intercept" contradicts "fit_intercept"')
    names = _member(document, "feature_names", list | None, of=str)
    _require(names is None or len(names) == p, '"feature_names" does not match "coef"')
    per_mode = _member(document, "mode_stats", dict)
    return Fit(
        coef=coef,
        intercept=intercept,
        labels=labels,
        residuals=_array(document, "residuals", float, labels.shape),
        objective=objective,
        lower_bound=lower_bound,
        gap=gap,
        status=document["status"],
        method=_member(document, "method", str),
        stats=_member(document, "stats", dict, of=int | float | str),
        notes=tuple(_member(document, "notes", list, of=str)),
        loss=_member(document, "loss", str),
        fit_intercept=fit_intercept,
        feature_names=None if names is None else tuple(names),
        target_name=_member(document, "target_name", str | None),
        _data=None,
        _mode_stats=ModeStats(
            n_points=_array(per_mode, "n_points", int, (n,)),
            share=_array(per_mode, "share", float, (n,)),
            scale=_array(per_mode, "scale", float, (n,), nullable=True),
            coef_se=_array(per_mode, "coef_se", float, (n, p), nullable=True),
            intercept_se=_array(per_mode, "intercept_se", float, (n,), nullable=True),
            determined=_array(per_mode, "determined", bool, (n,)),
        ),
    )


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _member(document: dict[str, Any], key: str, kind: Any, of: Any = object) -> Any:
    _require(key in document, f'"{key}" is missing')
    value = document[key]
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    well_typed = isinstance(value, kind) and all(isinstance(item, of) for item in items)
    _require(well_typed, f'"{key}" has the wrong type')
    return value


def _array(
    document: dict[str, Any],
    key: str,
    dtype: type,
    shape: tuple[int | None, ...],
    nullable: bool = False,
) -> NDArray[Any]:
    """A member as an array of the given shape, in which None stands for any length."""
    cells = np.array(_member(document, key, object), dtype=object)
    _require(
        cells.ndim == len(shape)
        and cells.shape[:1] != (0,)
        and all(want in (None, have) for want, have in zip(shape, cells.shape, strict=True)),
        f'"{key}" has the wrong shape',
    )
    allowed = {dtype, int if dtype is float else dtype, type(None) if nullable else dtype}
    _require(set(map(type, cells.flat)) <= allowed, f'"{key}" has a value of the wrong type')
    try:
        array: NDArray[Any] = cells.astype(dtype)
    except OverflowError:
        raise ValueError(f'"{key}" has a number that is too large') from None
    _require((np.isfinite(array) | (nullable & np.isnan(array))).all(), f'"{key}" is not finite')
    return array
