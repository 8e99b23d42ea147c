"""A log over time, with its segments shaded by mode."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from swreg._arx.record import ARXRecord
from swreg._arx.signals import stack
from swreg._result.plot import COLOURS, GUIDE, name_axes, new_figure, title
from swreg._result.text import count
from swreg._result.timeline import shade, shade_legend
from swreg._support.extras import require
from swreg._support.types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With more segments than this, steps from mode to mode merge into a block. The lowest panel then
# shows each mode's share of short stretches.
_MOST_STEPS, _STRETCHES = 100, 80
_MOST_BANDS = 2000  # several to a pixel, where they would only tint the page
_MOST_VECTORS = 5000  # with more samples than this, a PDF gets the lines as an image


def plot_log(model: ARXRecord) -> "Figure":
    """The output with its prediction, the inputs, the residuals and the mode, top to bottom."""
    fit, layout, timeline = model.fit, model._layout, model._layout.timeline
    output, *inputs = model._signals
    if model._experiments:
        names, heights = [output, *inputs, "residual"], [3.0, *[1.1] * len(inputs), 1.2]
    else:
        names, heights = ["residual"], [2.0]
    heights.append(0.5 + 0.2 * fit.n_modes)
    figure, panels = new_figure(
        len(heights), 1, figsize=(10, 1.2 + sum(heights)), sharex=True, height_ratios=heights
    )
    residuals, labels = layout.per_row(fit.residuals, np.nan), layout.per_row(fit.labels, -1)
    lines, errors = [], panels[-2]
    if model._experiments:
        y, *u = stack(model._experiments).T
        lines = [
            _draw(model, panels[0], y, color="0.62", linewidth=2.2, label="measured"),
            _draw(model, panels[0], y - residuals, linewidth=0.6, label="predicted one step ahead"),
        ]
        for axes, signal in zip(panels[1:-2], u, strict=True):
            _draw(model, axes, signal, color="0.25", linewidth=0.7, drawstyle="steps-post")
    errors.axhline(0, **GUIDE)
    _draw(model, errors, residuals, linewidth=0.6)

    starts, stops, modes = layout.segments(fit.labels).T
    stepped = len(modes) <= _MOST_STEPS
    if stepped:
        _draw(model, panels[-1], np.where(labels < 0, np.nan, labels), drawstyle="steps-mid")
        panels[-1].set(yticks=range(fit.n_modes), ylim=(-0.5, fit.n_modes - 0.5))
    else:
        _draw_shares(model, panels[-1], labels)
    for axes, name in zip(panels, [*names, "mode" if stepped else "mode\nshare"], strict=True):
        if len(modes) <= _MOST_BANDS and (stepped or axes is not panels[-1]):
            left, right = (axes.convert_xunits(_times(model, at - 0.5)) for at in (starts, stops))
            shade(axes, left, right, modes)
        for border in _times(model, timeline.borders[1:-1] - 0.5):
            axes.axvline(border, color="black", linestyle=":", linewidth=1)
        name_axes(axes, _time_name(model) if axes is panels[-1] else "", name)
    panels[-1].set_xlim(*_times(model, timeline.borders[[0, -1]] - 0.5))
    if isinstance(timeline.start, np.datetime64):
        dates, axis = require("matplotlib.dates", "plot()"), panels[-1].xaxis
        axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
    panels[0].set_title(count(fit.n_switches, "switch", "switches"), loc="right", fontsize="medium")
    figure.align_ylabels()
    title(figure, fit)
    shade_legend(figure, labels, fit.n_modes, lines, unit="sample")
    return figure


def _times(model: ARXRecord, slots: NDArray[Any]) -> Any:
    """The log's own times if it is one recording with stamps, or else the time since it began."""
    start, period = model._layout.timeline.start, model._layout.timeline.period
    if start is None or period is None:
        return slots * float(model.dt)
    if isinstance(start, np.datetime64):
        return start + np.rint(slots * period * 1e6).astype("m8[us]")
    return start + slots * period


def _time_name(model: ARXRecord) -> str:
    timeline = model._layout.timeline
    if model.dt is True:
        return "sample"
    return "time (UTC)" if timeline.utc and timeline.start is not None else "time"


def _draw(model: ARXRecord, axes: Any, values: Floats, **style: Any) -> Any:
    """A line through a value per row, in time order, broken at gaps and between recordings."""
    timeline = model._layout.timeline
    slots = timeline.slots[timeline.order]
    breaks = np.flatnonzero(timeline.earlier(1)[timeline.order] < 0)[1:]
    x = _times(model, np.insert(slots, breaks, slots[breaks]))
    y = np.insert(values[timeline.order], breaks, np.nan)
    style = {"color": "black", "linewidth": 0.9, "rasterized": len(x) > _MOST_VECTORS} | style
    return axes.plot(x, y, **style)[0]


def _draw_shares(model: ARXRecord, axes: Any, labels: Ints) -> None:
    timeline, n_modes = model._layout.timeline, model.fit.n_modes
    stretches = min(_STRETCHES, int((labels >= 0).sum()) // 8)
    edges = np.linspace(-0.5, timeline.borders[-1] - 0.5, stretches + 1)
    counts = np.array([np.histogram(timeline.slots[labels == j], edges)[0] for j in range(n_modes)])
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    colours = [COLOURS[mode % len(COLOURS)] for mode in range(n_modes)]
    closed = np.column_stack([shares, shares[:, -1]])
    axes.stackplot(
        _times(model, edges), closed, colors=colours, step="post", alpha=0.6, linewidth=0
    )
    axes.set(ylim=(0, 1), yticks=[0, 1], yticklabels=["0", "100%"])
