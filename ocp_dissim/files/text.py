"""Text files, in the encodings and line ends that people's programs save."""

import codecs
import io
import zlib
from gzip import GzipFile
from typing import Any

from ..base import limits
from ..base.disk import readable
from ..base.errors import ProblemError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_GZIP = b"\x1f\x8b"
_BINARY = {
    b"PK\x03\x04": "a spreadsheet or an archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x89HDF": "a NetCDF file",
    **dict.fromkeys((_GZIP, b"BZh91AY&SY"), "a compressed file"),
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB ": "a MATLAB file",
}


def read_text(source: Any, most_bytes: int, *, gzip: bool = False) -> str:
    """The text, with plain line ends. With `gzip`, the file may be compressed."""
    path = readable(source, most_bytes)
    try:
        with path.open("rb") as stream:
            data = stream.read(most_bytes + 1)  # a pipe has no size to check first
    except OSError as error:
        raise ProblemError(f"cannot read {path}: {error.strerror}; check the path") from None
    if gzip and data.startswith(_GZIP) and len(data) <= most_bytes:
        data = _unpacked(data, most_bytes + 1, str(path))
    limits.require_within(f"the size of {path}", len(data), most_bytes, "give a smaller file")
    for mark, kind in _BINARY.items():
        if data.startswith(mark):
            raise ProblemError(f"{path} is {kind}; give a plain text file here")
    text = _decoded(data, str(path)).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ProblemError(f"{path} is not a text file; save it as UTF-8 text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unpacked(data: bytes, most_bytes: int, name: str) -> bytes:
    try:
        return GzipFile(fileobj=io.BytesIO(data)).read(most_bytes)
    except (OSError, EOFError, zlib.error) as error:
        raise ProblemError(f"{name} cannot be unpacked: {error}; download it again") from None


def _decoded(data: bytes, name: str) -> str:
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if marked is None and head.count(0) > len(head) // 4:  # UTF-16 without a mark
        marked = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise ProblemError(f"{name} is not valid {marked}; save it again as UTF-8") from None
        line = data.count(b"\n", 0, error.start) + 1
    if not data.decode("utf-8", errors="ignore").isascii():
        raise ProblemError(f"{name}, line {line}, is not UTF-8 as the rest is; save it as UTF-8")
    # No file says which code page it has. Numbers read the same in all of them, but names do not.
    warn(
        f"{name}, line {line}, is not UTF-8, so it was read as Windows-1252; if letters look "
        "wrong, save the file as UTF-8",
        UnicodeWarning,
    )
    return data.decode("cp1252", errors="replace")
