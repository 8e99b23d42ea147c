"""A log over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from swreg._result.fit import Fit
from swreg._result.plot import GUIDE, finish, name_axes, new_figure, scatter
from swreg._support.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_log(
    fit: Fit,
    logs: Sequence[Floats],
    modes: Sequence[Ints],
    names: Sequence[str],
    dt: float | bool,
) -> "Figure":
    """Draw experiments end to end. A log's columns are the output and then the inputs."""
    heights = [3.0, *[1.1] * (len(names) - 1), 0.6 + 0.2 * fit.n_modes]
    figure, panels = new_figure(
        len(heights), 1, figsize=(10, 1 + sum(heights)), sharex=True, height_ratios=heights
    )
    signals, labels = np.concatenate(logs), np.concatenate(modes)
    time = np.arange(len(labels), dtype=np.float64) * float(dt)
    borders = np.cumsum([len(log) for log in logs])[:-1]
    for axes, signal, name in zip(panels, [*signals.T, labels], [*names, "mode"], strict=True):
        if axes is not panels[-1]:
            broken = (np.insert(values, borders, np.nan) for values in (time, signal))
            axes.plot(*broken, drawstyle="default" if axes is panels[0] else "steps-post", **GUIDE)
        for border in borders:
            axes.axvline((border - 0.5) * dt, color="black", linestyle=":", linewidth=1)
        name_axes(axes, "", name)
    scatter(panels[0], time, signals[:, 0], labels, fit.n_modes)
    scatter(panels[-1], time, labels, labels, fit.n_modes)
    panels[-1].set(yticks=range(fit.n_modes), ylim=(-0.5, fit.n_modes - 0.5))
    panels[-1].set_xlabel("sample" if dt is True else "time")
    figure.align_ylabels()
    finish(figure, panels[0], fit)
    return figure
