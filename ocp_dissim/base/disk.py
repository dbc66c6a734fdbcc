"""Paths: checks before reading and writing, and writes that are all or nothing."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from . import limits
from .arrays import shown
from .errors import ProblemError

RESULT_SUFFIXES = (".nc", ".csv")
TABLE_SUFFIXES = (".csv",)
REPORT_SUFFIXES = (".md", ".json")
PAGE_SUFFIXES = (".html",)
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def as_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ProblemError(f"{shown(value)} is not a path; give the name of a file")
    return Path(os.path.expanduser(value))  # noqa: PTH111 - Path's own raises on an unknown user


def readable(value: Any, most_bytes: int) -> Path:
    path = as_path(value)
    try:
        if path.is_dir():
            raise ProblemError(f"{path} is a folder; give a file")
        size = path.stat().st_size
    except OSError as error:
        raise ProblemError(f"cannot read {path}: {error.strerror}; check the path") from None
    limits.require_within(f"the size of {path} in bytes", size, most_bytes, "give a smaller file")
    return path


def writable(value: Any, suffixes: tuple[str, ...]) -> Path:
    """Refuse a path now, and not after the work that was to be written there."""
    path = as_path(value)
    if path.suffix.lower() not in suffixes:
        raise ProblemError(f"cannot write {path}; end its name in {' or '.join(suffixes)}")
    with _scratch(path) as scratch:
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ProblemError(f"cannot write {path}: it is a folder or read-only; choose another")
        scratch.touch()
    return path


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is complete."""
    with _scratch(path) as scratch:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            scratch.chmod(path.stat().st_mode)
        scratch.replace(path.resolve())


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    try:
        scratch = path.resolve().with_name(f".{secrets.token_hex(6)}.partial")
        try:
            yield scratch
        finally:
            if scratch.exists():
                scratch.unlink()
    except OSError as error:
        raise ProblemError(
            f"cannot write {path}: {error.strerror or error}; choose a folder that exists, has "
            "room and is writable"
        ) from None
