"""What the benchmark's sections share: problems, a timer and Markdown tables."""

import importlib
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

import swreg

SHARED = Path(__file__).resolve().parent.parent.parent / "shared"
T = TypeVar("T")


class Skip(Exception):
    """Something that a section needs is absent."""


def shared(name: str) -> ModuleType:
    """The reference problems (`cases`) or solver (`baseline`), from beside the checkout."""
    if not (SHARED / "cases.py").exists():
        raise Skip("the reference problems and solver are not in ../shared")
    sys.path.append(str(SHARED))
    return importlib.import_module(name)


def typical_problem(n: int, d: int, N: int, noise: float) -> tuple[np.ndarray, ...]:
    """Normal regressors and modes of unit gain. How far apart random modes fall matters more than
    anything else, so of 21 draws this takes the one whose closest pair is at the median."""
    rng = np.random.default_rng([n, d])
    draws = rng.normal(size=(21, n, d)) / np.sqrt(d)
    apart = np.linalg.norm(draws[:, :, None] - draws[:, None], axis=3) + 9 * np.eye(n)
    coef = draws[np.argsort(apart.min(axis=(1, 2)))[10]]
    X = rng.normal(size=(N, d))
    y = np.einsum("ik,ik->i", X, coef[rng.integers(n, size=N)]) + rng.normal(0, noise, N)
    return X, y, coef


def timed(call: Callable[[], T]) -> tuple[T, float]:
    """The result and the median seconds of up to five calls: fewer, the longer they take."""
    times: list[float] = []
    while len(times) < 5 and (sum(times) < 2 or len(times) == 2):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, float(np.median(times))


def fit(X: np.ndarray, y: np.ndarray, n: int, **options: Any) -> tuple[swreg.Fit, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", swreg.NotProvedWarning)
        return timed(lambda: swreg.fit(X, y, n, fit_intercept=False, progress=False, **options))


def listed(known: str) -> Iterator[dict[str, str]]:
    return (r for r in shared("cases").optima() if r["loss"] == "squared" and r["known"] == known)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print each row as soon as it is there."""
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
    print()
