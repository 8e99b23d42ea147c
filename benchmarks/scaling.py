"""swreg against itself: size, threads, instruction set, losses, and the hardest cases."""

import multiprocessing
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
from common import fit, listed, shared, table, typical_problem

from swreg._core.vector.dispatch import AVAILABLE

Shape = tuple[int, int, int, float]


def measure(shape: Shape) -> tuple[str, float, float]:
    """The status, the seconds, and the peak megabytes of the process, data included."""
    result, seconds = fit(*typical_problem(*shape)[:2], shape[0])
    if sys.platform != "linux":
        return result.status, seconds, np.nan
    with open("/proc/self/status") as status:
        peak = next(line for line in status if line.startswith("VmHWM"))
    return result.status, seconds, int(peak.split()[1]) * 1024 / 1e6


def size() -> None:
    """Time and memory against each of N, d, n and noise, each fit in a process of its own."""
    shapes = [(2, d, 10**k, 0.1) for d in (2, 4) for k in (3, 4, 5, 6)]
    shapes += [(2, d, 1000, 0.1) for d in (6, 8)] + [(n, 2, 1000, 0.1) for n in (3, 4, 5)]
    shapes += [(2, 4, 1000, noise) for noise in (0.01, 0.3, 1.0)]
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        rows = ([*s, *r] for s, r in zip(shapes, pool.map(measure, shapes), strict=True))
        table(["n", "d", "N", "noise", "status", "seconds", "peak MB"], rows)


def hardware() -> None:
    """One thread against two, and the portable loops against the vectorised ones."""
    cases = shared("cases")
    *narrower, widest = AVAILABLE

    def rows() -> Iterator[list[object]]:
        for name, n in [
            ("random:2:4:1000:0.1", 2),
            ("sarx:10000:0.3", 2),
            ("random:2:8:10000:0.03", 2),
            ("random:3:4:1000:0.03", 3),
            ("toothgrowth", 3),
            ("random:2:2:1000000:0.1", 2),
        ]:
            X, y = cases.load(name)
            one, two = (fit(X, y, n, n_jobs=jobs)[1] for jobs in (1, 2))
            slower = []
            for build in narrower:
                with mock.patch.dict(os.environ, SWREG_SIMD=build):
                    slower.append(fit(X, y, n, n_jobs=2)[1] / two)
            yield [name, n, one, two, one / two, *slower]

    against = [f"{build} / {widest}" for build in narrower]
    table(["case", "modes", "1 thread, s", "2 threads, s", "ratio", *against], rows())


def losses() -> None:
    """The robust losses' time as a multiple of the squared loss's."""
    cases = shared("cases")

    def rows() -> Iterator[list[object]]:
        for name, n in [("tone", 3), ("sarx:1000:0.1", 2), ("random:2:3:100000:0.1", 2)]:
            X, y = cases.load(name)
            fits = [fit(X, y, n, loss=loss) for loss in ("squared", "absolute", "huber")]
            assert all(result.status == "optimal" for result, _ in fits)
            base = fits[0][1]
            yield [name, n, base, *(f"{t:.3g} ({t / base:.1f} times)" for _, t in fits[1:])]

    table(["case", "modes", "squared, s", "absolute, s", "Huber, s"], rows())


def hard() -> None:
    """The cases that the C++ solver does not prove in a minute, and one far out of reach."""
    cases = shared("cases")

    def rows() -> Iterator[list[object]]:
        for row in listed("best known"):
            result, seconds = fit(*cases.load(row["case"]), int(row["n_modes"]))
            change = f"{result.objective / float(row['objective']) - 1:+.3%}"
            bound = f"{result.lower_bound / result.objective:.0%}"
            objective = f"{result.objective:.9g}"
            yield [row["case"], row["n_modes"], result.status, seconds, objective, change, bound]

    table(["case", "modes", "status", "seconds", "objective", "against listed", "bound"], rows())
    X, y, coef = typical_problem(4, 20, 100_000, 0.1)
    result, seconds = fit(X, y, 4)
    error = np.abs(result.coef - sorted(coef.tolist())).max()
    print(
        f"n=4, d=20, N=100,000, noise 0.1: {result.status!r} after {seconds:.1f} s, with every "
        f"coefficient within {error:.2g} of the true one.\n"
    )
