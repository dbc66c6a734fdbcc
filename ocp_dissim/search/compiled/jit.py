"""How the inner loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, TypeVar, cast

import numba
from numba import njit
from numba.core import event
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

_CONFIG: Any = numba.config
_OPTIONS: dict[str, Any] = {
    # No loop allocates, and counting references would cost more than the arithmetic does.
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},  # all but those that rule out NaN
    "no_cfunc_wrapper": True,
}


def entry(function: _Function) -> _Function:
    """A loop that Python calls. Its machine code is kept on disk, if any folder will take it."""
    try:
        return cast(_Function, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, njit(**_OPTIONS)(function))


def inner(function: _Function) -> _Function:
    """One that only compiled code calls."""
    return cast(_Function, register_jitable(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """One so short that passing its arguments would take longer than running it."""
    return cast(_Function, register_jitable(forceinline=True, **_OPTIONS)(scalar(function)))


def scalar(function: _Function) -> _Function:
    """One whose loops are so short that vectorising them slows both it and its compilation."""
    _Vectorising.off.add(function)
    return function


class _Vectorising(event.Listener):
    """Numba has only a global switch for it. It is set while such a function is compiled."""

    off: ClassVar[set[Callable[..., Any]]] = set()

    def __init__(self) -> None:
        self._before: list[int] = []

    def on_start(self, compilation: Any) -> None:
        self._before.append(_CONFIG.LOOP_VECTORIZE)
        if compilation.data["dispatcher"].py_func in self.off:
            _CONFIG.LOOP_VECTORIZE = 0

    def on_end(self, compilation: Any) -> None:
        _CONFIG.LOOP_VECTORIZE = self._before.pop()


def _drop_stale_code() -> None:
    """Numba notices a change to a function's own file, but not to that of one it calls."""
    folder = Path(__file__).parent
    with suppress(OSError):
        changed = max(source.stat().st_mtime for source in folder.glob("*.py"))
        for index in folder.glob("__pycache__/*.nbi"):
            if index.stat().st_mtime < changed:
                index.unlink()


_drop_stale_code()
event.register("numba:compile", _Vectorising())
