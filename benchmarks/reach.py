"""The chart of what is proved in a second, in a minute, or not at all."""

from itertools import product
from pathlib import Path

import numpy as np
from common import Skip, fit, typical_problem

MODES, SIZES, NOISES, WIDEST = (2, 3, 4), (100, 10_000), (0.03, 0.3), 14
CHART = Path(__file__).resolve().parent.parent / "docs" / "reach.png"
COLOURS = {"under a second": "#56B4E9", "under a minute": "#F0E442", "not proved": "#BBBBBB"}


def seconds_by_width(n: int, N: int, noise: float) -> list[float]:
    """For d = 1, 2, ..., up to the first that is not proved."""
    times: list[float] = []
    for d in range(1, WIDEST + 1):
        result, seconds = fit(*typical_problem(n, d, N, noise)[:2], n)
        if result.status != "optimal":
            break
        times.append(seconds)
    print(f"- n={n}, N={N}, noise {noise}: {', '.join(f'{t:.2g}' for t in times)}", flush=True)
    return times


def reach() -> None:
    """Seconds to a proof for d = 1, 2, ...; it redraws docs/reach.png."""
    try:
        from matplotlib.figure import Figure
        from matplotlib.patches import Patch
    except ImportError:
        raise Skip("matplotlib is not installed") from None
    series = list(product(NOISES, MODES, SIZES))
    figure = Figure(figsize=(9, 5), layout="constrained")
    axes = figure.subplots()
    for row, (noise, n, N) in enumerate(series):
        times = seconds_by_width(n, N, noise)
        for d, seconds in enumerate(times + [np.inf] * (WIDEST - len(times)), 1):
            colour = list(COLOURS.values())[int(seconds >= 1) + int(seconds == np.inf)]
            axes.barh(row, 0.94, 0.9, left=d - 0.47, color=colour)
            if seconds < np.inf:
                text = (
                    f"{seconds:.0f}"
                    if seconds >= 10
                    else f"{max(seconds, 0.01):.{1 + (seconds < 1)}f}"
                )
                axes.text(d, row, text, ha="center", va="center", fontsize=8)
    names = [f"noise {noise}, {n} modes, N = {N:,}" for noise, n, N in series]
    axes.set_yticks(range(len(series)), names)
    axes.set(xticks=range(1, WIDEST + 1), xlim=(0.5, WIDEST + 0.5), ylim=(len(series) - 0.5, -0.5))
    axes.set(xlabel="parameters per mode, the intercept included", title="Seconds to a proof")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    keys = [Patch(color=colour, label=label) for label, colour in COLOURS.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(CHART, dpi=100)
    print()
