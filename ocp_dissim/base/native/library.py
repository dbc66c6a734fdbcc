"""The loops as machine code: found on disk or compiled, loaded, and called; or as plain Python."""

import ctypes
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..budget import Budget
from ..threads import Lock
from . import cache, toolchain
from .declarations import pack

# Numba's calling convention: places for the result and for an exception, then the arguments.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_LOADED: dict[int, "Library"] = {}
_LOADING = Lock()


class Library:
    """The loops as they are written, run by the interpreter."""

    def call(self, loop: Callable[..., Any], *arguments: Any) -> float:
        """Run an `entry`, and give its float, if it returns one."""
        with np.errstate(all="ignore"):  # machine code overflows silently too
            return float(loop(*arguments) or 0)


class MachineCode(Library):
    """The same loops, compiled. Other threads go on while one runs."""

    def __init__(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        self._engine = llvm.create_mcjit_compiler(
            llvm.parse_assembly(""), toolchain.target_machine()
        )
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._entries: dict[Callable[..., Any], Any] = {}

    def call(self, loop: Callable[..., Any], *arguments: Any) -> float:
        if loop not in self._entries:
            self._entries[loop] = _PROTOTYPE(self._engine.get_function_address(loop.__name__))
        result = (ctypes.c_double * 2)()
        packed = pack(loop, arguments)
        failed = self._entries[loop](result, ctypes.byref(result, 8), packed)
        assert not failed, f"{loop.__name__} raised an exception"
        return result[0]


def loops(topics: int, budget: Budget | None = None) -> Library:
    """The loops for this number of topics.

    The budget, by default that of the solve under way, shows a compilation and can interrupt it.
    """
    budget = budget or Budget.current()
    with _LOADING.held():
        if topics not in _LOADED:
            try:
                with budget.paused():
                    _LOADED[topics] = _machine_code(topics, budget)
            except toolchain.Failure as cause:
                if budget.interrupted:  # the solve only winds up now, and the next one tries again
                    return Library()
                warnings.warn(
                    "the search runs as plain Python, which is some hundred times slower, since "
                    "its loops cannot be compiled or run here. Reinstall numba, or use effort "
                    f"local. The cause: {cause}",
                    stacklevel=2,
                )
                _LOADED[topics] = Library()
        return _LOADED[topics]


def _machine_code(topics: int, budget: Budget) -> MachineCode:
    toolchain.require_executable_memory()
    name = f"loops-{topics}-{toolchain.fingerprint()}.o"
    if (code := cache.read(name)) is None:
        code = toolchain.compiled(topics, budget)
        cache.keep(name, code)
    return MachineCode(code)
