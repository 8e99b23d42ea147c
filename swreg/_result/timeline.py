"""A log over time, with its segments shaded by mode."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from swreg._result.plot import COLOURS, GUIDE, name_axes, new_figure, title
from swreg._result.record import Record
from swreg._result.switching import find_segments
from swreg._result.text import count
from swreg._support.extras import require
from swreg._support.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHADE = 0.22  # opacity
_MOST_VECTORS = 5000  # with more bands or points than this, a PDF gets them as an image


def plot_timeline(
    fit: Record, X: Floats, y: Floats, labels: Ints, recordings: Ints | None
) -> "Figure":
    """The measured and the fitted values, the residuals and the mode, over the rows."""
    heights = [3.0, 1.4, 0.3 + 0.2 * fit.n_modes]
    figure, (top, middle, bottom) = new_figure(
        3, 1, figsize=(10, 1 + sum(heights)), sharex=True, height_ratios=heights
    )
    borders = np.empty(0, np.intp) if recordings is None else recordings[1:]

    def draw(axes: Any, values: Floats | Ints, **style: Any) -> Any:
        # A line must not join two recordings.
        broken = (np.insert(1.0 * v, borders, np.nan) for v in (np.arange(len(y)), values))
        return axes.plot(*broken, rasterized=len(y) > _MOST_VECTORS, **style)[0]

    fitted = fit._fitted(X, labels)
    lines = [
        draw(top, y, color="0.55", linewidth=1.8, label="measured"),
        draw(top, fitted, color="black", linewidth=0.7, label="fitted"),
    ]
    middle.axhline(0, **GUIDE)
    draw(middle, y - fitted, color="black", linewidth=0.6)
    draw(bottom, labels, color="black", linewidth=0.8, drawstyle="steps-mid")
    starts, stops, modes = find_segments(labels, recordings).T
    for axes, name in ((top, fit.target_name or "y"), (middle, "residual"), (bottom, "mode")):
        shade(axes, starts - 0.5, stops - 0.5, modes)
        for border in borders:
            axes.axvline(border - 0.5, color="black", linestyle=":", linewidth=1)
        name_axes(axes, "row" if axes is bottom else "", name)
    bottom.set(yticks=range(fit.n_modes), ylim=(-0.5, fit.n_modes - 0.5), xlim=(-0.5, len(y) - 0.5))
    figure.align_ylabels()
    title(figure, fit)
    shade_legend(figure, labels, fit.n_modes, lines)
    return figure


def shade(axes: Any, left: Floats, right: Floats, modes: Ints) -> None:
    """Colour a band of the full height for each segment, from `left` to `right` on the x axis."""
    collections = require("matplotlib.collections", "plot()")
    for mode in np.unique(modes):
        own = modes == mode
        corners = np.empty((int(own.sum()), 4, 2))
        corners[:, :, 0] = np.column_stack([left[own], left[own], right[own], right[own]])
        corners[:, :, 1] = (0, 1, 1, 0)
        bands = collections.PolyCollection(
            corners,
            transform=axes.get_xaxis_transform(),
            rasterized=len(modes) > _MOST_VECTORS,
            zorder=0,
            **_band(mode),
        )
        axes.add_collection(bands, autolim=False)


def shade_legend(
    figure: "Figure", labels: Ints, n_modes: int, lines: Sequence[Any] = (), unit: str = "row"
) -> None:
    """Name the labelled `lines` and the shades below the figure. Negative labels have no mode."""
    patches = require("matplotlib.patches", "plot()")
    sizes = np.bincount(labels[labels >= 0], minlength=n_modes)
    shades = [
        patches.Patch(label=f"mode {mode} ({count(int(size), unit)})", **_band(mode))
        for mode, size in enumerate(sizes)
    ]
    handles = [*lines, *shades]
    figure.legend(
        handles=handles, loc="outside lower center", ncols=min(len(handles), 5), frameon=False
    )


def _band(mode: int) -> dict[str, Any]:
    return {"facecolor": COLOURS[mode % len(COLOURS)], "alpha": _SHADE, "linewidth": 0}
