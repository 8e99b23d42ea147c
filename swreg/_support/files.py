"""Reading a file up to a limit, and writing one so that it is never seen half written."""

import contextlib
import io
import os
import stat
import time
from typing import IO


def read_at_most(stream: IO[bytes], n_bytes: int) -> bytes:
    """Like ``stream.read(n_bytes)``, which would reserve them all, however few there are."""
    content = io.BytesIO()
    while piece := stream.read(min(n_bytes - content.tell(), 1 << 20)):
        content.write(piece)
    return content.getvalue()


def write_atomically(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace the file at `path` by `data` in one step; a failure leaves what was there."""
    path = os.fspath(path)
    if os.path.exists(path) and not os.path.isfile(path):
        # A pipe or a device must be written to, not replaced; for a folder this raises.
        with open(path, "wb") as stream:
            stream.write(data)
        return
    target = os.path.realpath(path)  # a link stays a link
    scratch = os.path.join(os.path.dirname(target), f".swreg-{os.urandom(8).hex()}.tmp")
    try:
        with open(scratch, "xb") as stream:
            with contextlib.suppress(OSError):  # a new file, or a disk without permissions
                os.chmod(scratch, stat.S_IMODE(os.stat(target).st_mode))
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        _replace(scratch, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(scratch)


def _replace(scratch: str, target: str) -> None:
    """Windows refuses while another program, such as a virus scanner, has either file open."""
    for _ in range(10 if os.name == "nt" else 0):
        with contextlib.suppress(PermissionError):
            return os.replace(scratch, target)
        time.sleep(0.05)
    os.replace(scratch, target)
