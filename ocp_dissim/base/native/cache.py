"""Where machine code is kept from one run to the next."""

import hashlib
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

from ..disk import atomically
from ..errors import ProblemError

_DIGEST_BYTES = 32


def read(name: str) -> bytes | None:
    """The cached code, or None if it is missing or damaged."""
    for folder in folders():
        with suppress(OSError):
            data = (folder / name).read_bytes()
            if hashlib.sha256(code := data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES]:
                return code
    return None


def keep(name: str, code: bytes) -> None:
    """Write the code to the first folder that takes it."""
    for folder in folders():
        with suppress(OSError, ProblemError):
            folder.mkdir(parents=True, exist_ok=True)
            with atomically(folder / name) as scratch:
                scratch.write_bytes(hashlib.sha256(code).digest() + code)
            return
    warnings.warn(
        "no folder takes the compiled loops, so every run compiles them anew; set NUMBA_CACHE_DIR "
        "to a writable folder of your own",
        stacklevel=2,
    )


def folders() -> Iterator[Path]:
    """The folders to try. None is inside the package, where it would outlast `pip uninstall`."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        with suppress(OSError):
            Path(chosen).mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=chosen).close()
            return  # it can be written, so no other is needed
    with suppress(RuntimeError):  # no home
        own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(own or Path.home() / ".cache") / "ocp-dissim"
