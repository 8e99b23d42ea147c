"""Telling the caller how a search is going: a tqdm bar, or their own callback."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

# A bar that nobody asked for waits this long, so that quick fits print nothing.
_QUIET_SECONDS = 1.0


class Progress(NamedTuple):
    """The state of a running search, which a `progress` callback receives.

    Attributes
    ----------
    seconds : float
        The time since the call began.
    objective, lower_bound, gap : float
        As in `Fit`, for the best model so far.
    """

    seconds: float
    objective: float
    lower_bound: float
    gap: float


Progress.__module__ = "swreg._pickles"


@contextmanager
def reporter(
    progress: bool | Callable[[Progress], object] | None, time_limit: float | None
) -> Iterator[Callable[[Progress], object]]:
    """Yield the function that shows a `Progress` in the way that `fit`'s `progress` asks for."""
    if callable(progress):
        yield progress
    elif progress or (progress is None and _someone_is_watching()):
        bar = _Bar(time_limit, delay=0.0 if progress else _QUIET_SECONDS)
        try:
            yield bar.show
        finally:
            bar.close()
    else:
        yield lambda _: None


def _someone_is_watching() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # pythonw has no stderr, and a daemon may have closed it
        return False


class _Bar:
    """A bar that fills with the time used, made (and tqdm imported) only once it is due."""

    def __init__(self, time_limit: float | None, delay: float) -> None:
        self._total = time_limit if time_limit and time_limit < float("inf") else None
        self._delay = delay
        self._bar: Any = None

    def show(self, state: Progress) -> None:
        if state.seconds < self._delay:
            return
        text = f"best {state.objective:.6g}, bound {state.lower_bound:.6g}, gap {state.gap:.2%}"
        seconds = min(state.seconds, self._total or state.seconds)
        if self._bar is None:
            self._bar = self._open(text, seconds)
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(seconds - self._bar.n)

    def _open(self, text: str, seconds: float) -> Any:
        with warnings.catch_warnings():
            # In a notebook without ipywidgets tqdm warns, then draws a text bar, which will do.
            warnings.filterwarnings("ignore", message="IProgress not found")
            from tqdm.auto import tqdm

        layout = "{desc} |{bar}| {n:.0f}/{total:.0f} s" if self._total else "{desc}, {n:.0f} s"
        return tqdm(
            desc=text,
            total=self._total,
            initial=seconds,
            bar_format=layout,
            miniters=0,
            leave=False,
            dynamic_ncols=True,
        )

    def close(self) -> None:
        if self._bar is not None:
            # In a notebook, tqdm takes a bar that is not full for a failure, and leaves it in red.
            self._bar.total = None
            self._bar.close()
