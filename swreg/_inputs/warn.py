"""Warnings that point at the caller's line."""

import inspect
import warnings


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called swreg, however deep within it the fault was found."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "swreg":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
