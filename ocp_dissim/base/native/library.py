"""The loops as machine code: found on disk or compiled, loaded, and called."""

import ctypes
import hashlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..budget import Budget
from ..disk import atomically
from ..errors import ProblemError
from .records import pack

# Numba's calling convention: places for the result and for an exception, then the arguments.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
ROOT = Path(__file__).parents[2]
_DIGEST_BYTES = 32
_LOADED: dict[int, "Library"] = {}
_LOADING = threading.Lock()


class Library:
    def __init__(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._entries: dict[Callable[..., Any], Any] = {}

    def call(self, loop: Callable[..., Any], *arguments: Any) -> float:
        """Run an `entry`, and give its float, if it returns one. Other threads go on meanwhile."""
        if loop not in self._entries:
            self._entries[loop] = _PROTOTYPE(self._engine.get_function_address(loop.__name__))
        result = (ctypes.c_double * 2)()
        packed = pack(loop, arguments)
        failed = self._entries[loop](result, ctypes.byref(result, 8), packed)
        assert not failed, f"{loop.__name__} raised an exception"
        return result[0]


def loops(topics: int, budget: Budget | None = None) -> Library:
    """Those for this number of topics. `budget` hears of a compilation."""
    with _LOADING:
        if topics not in _LOADED:
            name = f"loops-{topics}-{_fingerprint()}.o"
            paths = [folder / name for folder in _folders()]
            code = next(filter(None, map(_read, paths)), None)
            if code is None:
                code = _compiled(topics, budget or Budget())
                _keep(code, paths)
            _LOADED[topics] = Library(code)
        return _LOADED[topics]


def sources() -> list[Path]:
    return sorted(ROOT.glob("*/compiled/[!_]*.py"))


def target_machine() -> Any:
    """As Numba sets it up for code that stays in this process."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(*_processor(), 3, relocation, "jitdefault", jit=True)


def _processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # not every system tells its features
        return llvm.get_host_cpu_name(), ""


def _fingerprint() -> str:
    """Of all that the code depends on. A cluster's machines may share a folder, but not a CPU."""
    import casadi
    import llvmlite

    settings = llvmlite.__version__, casadi.__version__
    digest = hashlib.sha256(repr((settings, sys.platform, _processor())).encode())
    for source in [*sorted(Path(__file__).parent.glob("*.py")), *sources()]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def _folders() -> Iterator[Path]:
    """Where the code is kept: in the first that takes it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):  # no home
        own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(own or Path.home() / ".cache") / "ocp-dissim"


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(code := data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES]:
            return code
    return None


def _keep(code: bytes, paths: list[Path]) -> None:
    for path in paths:
        with suppress(OSError, ProblemError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomically(path) as scratch:
                scratch.write_bytes(hashlib.sha256(code).digest() + code)
            return


def _compiled(topics: int, budget: Budget) -> bytes:
    settings = {"NUMBA_DISABLE_JIT": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.compiler", str(topics)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | settings,
        start_new_session=True,  # Ctrl-C is this process's to deal with
    ) as compiler:
        try:
            while compiler.returncode is None:
                budget.report(f"compiling the loops for {topics} topic(s); this is done once")
                with suppress(subprocess.TimeoutExpired):
                    code, complaints = compiler.communicate(timeout=0.5)
        finally:
            compiler.kill()
    if compiler.returncode:
        raise ProblemError(
            "the loops could not be compiled; check the free memory, or reinstall numba. "
            f"The compiler's last words: {complaints.decode(errors='replace').strip()[-2000:]}"
        )
    return code
