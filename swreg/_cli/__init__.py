"""The `swreg` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from swreg._cli.arguments import build_parser
from swreg._cli.commands import COMMANDS
from swreg._cli.output import Exit, as_options, tell


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    options = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return COMMANDS[options.command](options)
    except KeyboardInterrupt:
        tell("interrupted")
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, ImportError, OSError, MemoryError) as error:
        if options.traceback:
            raise
        tell(f"error: {_describe(error)}")
    return Exit.ERROR


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return (
        "there is not enough memory" if isinstance(error, MemoryError) else as_options(str(error))
    )


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell(f"warning: {as_options(str(message))}")
