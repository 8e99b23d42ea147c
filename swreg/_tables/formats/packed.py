"""Compressed files, and zip archives of one file."""

import importlib
import io
import os
import re
import zipfile

from swreg._support.files import read_at_most
from swreg._tables import limits
from swreg._tables.formats.damage import reading_as

# By the module that reads each; a Python may have been built without the last two.
_SIGNATURES = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", "lzma": rb"\xfd7zXZ\0"}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# A workbook and a .npz file are zip archives too, which have readers of their own.
_OWN_FORMATS = re.compile(r"\[Content_Types\]\.xml|mimetype|.*\.npy")
_DEEPEST = 3  # layers of packing; an archive can be made to hold itself


def unpack(content: bytes, name: str) -> tuple[bytes, str]:
    """The content and the name of the file inside; those given, if it is not packed."""
    for _ in range(_DEEPEST + 1):
        module = next((m for m, start in _SIGNATURES.items() if re.match(start, content)), None)
        members = list_members(content)
        if module:
            content, name = _decompress(content, module), os.path.splitext(name)[0]
        elif content.startswith(_ZIP) and not any(map(_OWN_FORMATS.fullmatch, members)):
            content, name = _only_member(content, members)
        else:
            return content, name
    raise ValueError("the file is compressed many times over; unpack it first")


def list_members(content: bytes) -> dict[str, int]:
    """The unpacked size of each file in a zip archive; nothing for any other content."""
    if not content.startswith(_ZIP):
        return {}
    with (
        reading_as("a .npz file, a workbook or a zip archive"),
        zipfile.ZipFile(io.BytesIO(content)) as archive,
    ):
        return {item.filename: item.file_size for item in archive.infolist() if not item.is_dir()}


def _decompress(content: bytes, module: str) -> bytes:
    with (
        reading_as("a compressed file"),
        importlib.import_module(module).open(io.BytesIO(content)) as stream,
    ):
        content = read_at_most(stream, limits.MAX_BYTES + 1)
    limits.check_unpacked([len(content)])
    return content


def _only_member(content: bytes, members: dict[str, int]) -> tuple[bytes, str]:
    # macOS adds hidden files of its own.
    names = [name for name in members if not os.path.basename(name).startswith(".")]
    if len(names) != 1:
        listed = f" ({', '.join(map(repr, names[:5]))}); unpack the one to read" if names else ""
        raise ValueError(f"the archive holds {len(names)} files{listed}")
    limits.check_unpacked([members[names[0]]])
    with (
        reading_as("a zip archive"),
        zipfile.ZipFile(io.BytesIO(content)) as archive,
        archive.open(names[0]) as stream,
    ):
        return read_at_most(stream, limits.MAX_BYTES), names[0]
