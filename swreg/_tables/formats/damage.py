"""One message for the many ways in which another library's reader fails on a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

from swreg._tables.limits import TooLarge


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    try:
        yield
    except (TooLarge, ImportError):
        raise
    except Exception as error:
        raise ValueError(f"cannot be read as {kind}: {error}") from error
