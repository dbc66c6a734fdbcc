"""Making machine code. One process compiles it and another tries it, so a crash does no harm."""

import hashlib
import os
import subprocess
import sys
from contextlib import suppress
from importlib import metadata
from importlib.machinery import PathFinder
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

from ..budget import Budget

ROOT = Path(__file__).parents[2]
_POLL = 0.2  # seconds between two looks at the budget
_QUOTED = 500  # characters of a failed process's output that are passed on


class Failure(Exception):
    """Machine code cannot be made or run here."""


def sources() -> list[Path]:
    return sorted(ROOT.glob("*/compiled/[!_]*.py"))


def require_executable_memory() -> None:
    """Some systems forbid running code that no file on disk holds."""
    try:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
    except (ImportError, OSError, RuntimeError) as error:
        raise Failure(error) from None


def fingerprint() -> str:
    """A hash of all that the code depends on. Machines may share a cache, but not a CPU."""
    import casadi

    try:
        versions = metadata.version("numba"), metadata.version("llvmlite"), casadi.__version__
    except metadata.PackageNotFoundError as error:
        raise Failure(error) from None
    digest = hashlib.sha256(repr((versions, sys.platform, _processor())).encode())
    for source in [*sorted(Path(__file__).parent.glob("*.py")), *sources()]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:20]


def target_machine() -> Any:
    """LLVM's target, as Numba sets it up for code that stays in this process."""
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


def compiled(topics: int, budget: Budget) -> bytes:
    """Compile the loops and try them. The code comes in a file, as anything may print to stdout."""
    try:
        with TemporaryDirectory() as folder:
            code = Path(folder, "loops.o")
            for program in ("compiler", "trial"):
                _run(program, topics, code, budget)
            return code.read_bytes()
    except OSError as error:
        raise Failure(error) from None


def _run(program: str, topics: int, code: Path, budget: Budget) -> None:
    if budget.interrupted or not sys.executable or getattr(sys, "frozen", False):
        raise Failure("no other Python process can be started")
    # Numba's own settings could change the code, or switch the compiler off.
    environment = {key: text for key, text in os.environ.items() if not key.startswith("NUMBA_")}
    path = [each for each in sys.path if isinstance(each, str)]
    first = PathFinder.find_spec(ROOT.name, path)
    if first is None or first.origin != str(ROOT / "__init__.py"):  # the path has changed since
        path.insert(0, str(ROOT.parent))
    environment["PYTHONPATH"] = os.pathsep.join(path)
    with (
        TemporaryFile() as output,
        subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.{program}", str(topics), code],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=environment,
            # Ctrl-C is this process's to deal with: on POSIX, and on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as process,
    ):
        try:
            while process.returncode is None and not budget.interrupted:
                budget.report(f"compiling the loops for {topics} topic(s); this is done once")
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL)
        finally:
            process.kill()
        if process.wait():
            output.seek(0)
            last = output.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise Failure(
                f"the {program} ended with status {process.returncode}. {last[-_QUOTED:]}"
            )
