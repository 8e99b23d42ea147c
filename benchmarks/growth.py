"""How the time of method="enumerate" grows with N for two modes, beside the paper's bound."""

import time

import numpy as np

import swreg
from swreg import theory

# Large enough that the sweep, and not the preparation, takes the time.
SIZES = {1: (50_000, 100_000, 200_000, 400_000), 2: (120, 170, 240, 340), 3: (28, 34, 40, 48)}


def measure(n_points: int, d: int, repeats: int) -> tuple[float, float]:
    """The least processor seconds on one thread, and the labelings visited."""
    rng = np.random.default_rng([n_points, d])
    X, coef = rng.standard_normal((n_points, d)), np.random.default_rng(d).standard_normal((2, d))
    y = (X * coef[rng.integers(2, size=n_points)]).sum(axis=1)
    y += 0.1 * rng.standard_normal(n_points)
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        fit = swreg.fit(
            X, y, fit_intercept=False, method="enumerate", n_jobs=1, time_limit=None, progress=False
        )
        seconds.append(time.process_time() - start)
        if fit.status != "optimal":
            raise RuntimeError(f"N={n_points}, d={d} ended as {fit.status}")
    return min(seconds), float(fit.stats["labelings"])


def main(repeats: int = 3) -> None:
    """Print a Markdown table. Each exponent is the slope of a straight line through log-log."""
    print("| d | N | seconds | exponent of time | of labelings | 2d - 1 | the paper's bound |")
    print("|---|---|---|---|---|---|---|")
    for d, sizes in SIZES.items():
        figures = np.array([measure(n_points, d, repeats) for n_points in sizes])
        of_time, of_labelings = np.polyfit(np.log(sizes), np.log(figures), 1)[0]
        print(
            f"| {d} | {sizes[0]:,} to {sizes[-1]:,} | {figures[0, 0]:.2g} to {figures[-1, 0]:.2g} "
            f"| {of_time:.2f} | {of_labelings:.2f} | {2 * d - 1} | {theory.growth_exponent(2, d)} |"
        )


if __name__ == "__main__":
    main()
