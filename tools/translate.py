#!/usr/bin/env python3
"""Translate the kernels that are out of date to C, in one run of Cython. Meson calls this.

Cython takes longer to start than to translate a kernel, so Meson's own rule, with one run for each,
takes three times as long. C files that are up to date are left alone, and so not compiled again.
"""

import argparse
import subprocess
import sys
from pathlib import Path


def inputs_of(c_file: Path) -> list[Path]:
    """What Cython read to make the file. It lists that only once it has succeeded."""
    lines = record_of(c_file).read_text().splitlines()[1:]
    return [Path(line.removesuffix(" \\").strip().replace("\\ ", " ")) for line in lines]


def record_of(c_file: Path) -> Path:
    return c_file.with_suffix(".c.dep")


def is_current(c_file: Path, source: Path) -> bool:
    try:
        made = c_file.stat().st_mtime_ns
        return all(path.stat().st_mtime_ns < made for path in [source, *inputs_of(c_file)])
    except FileNotFoundError:
        return False


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--depfile", type=Path, help="for Ninja; the C files go beside it")
    parser.add_argument("--sources", type=Path, nargs="+")
    parser.add_argument("--command", nargs=argparse.REMAINDER, help="Cython and its options")
    options = parser.parse_args()
    folder = options.depfile.parent
    c_files = {source: folder / f"{source.stem}.c" for source in options.sources}

    stamp, command = folder / "translated_by.txt", repr(options.command)
    same_command = stamp.exists() and stamp.read_text() == command
    stale = [s for s, c_file in c_files.items() if not (same_command and is_current(c_file, s))]
    for source in stale:
        record_of(c_files[source]).unlink(missing_ok=True)
    stamp.write_text(command)
    if stale and subprocess.call([*options.command, "-M", "--output-file", folder, *stale]):
        return 1

    inputs = {path for c_file in c_files.values() for path in inputs_of(c_file)}
    target, *names = (
        path.as_posix().replace(" ", "\\ ") for path in [c_files[options.sources[0]], *inputs]
    )
    options.depfile.write_text(f"{target}: {' '.join(sorted(names))}\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
