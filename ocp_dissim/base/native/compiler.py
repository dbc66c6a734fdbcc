"""The program that compiles the loops, and writes the machine code to a file."""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
from numba import njit
from numba.core import codegen
from numba.extending import register_jitable

from .declarations import MARKED
from .lowering import Packed, unpacked
from .toolchain import ROOT, sources, target_machine

_OPTIONS: dict[str, Any] = {
    "_nrt": False,  # no loop allocates, so no references are counted
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},  # all but those that rule out NaN
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}


def compiled(topics: int) -> bytes:
    Packed.topics = topics
    _translate_only()
    for source in [*sources(), Path(__file__).with_name("trial.py")]:
        import_module(".".join(source.relative_to(ROOT.parent).with_suffix("").parts))
    for function, mark in MARKED.items():
        register_jitable(forceinline=mark == "inlined", **_OPTIONS)(function)
    entries = [function for function, mark in MARKED.items() if mark == "entry"]
    whole, *others = (_translated(loop) for loop in entries)
    for module in others:
        whole.link_in(module)
    for function in whole.functions:
        if not function.is_declaration and function.name not in [e.__name__ for e in entries]:
            function.linkage = "internal"
    machine, tuning = target_machine(), llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = False  # the loops are too short to gain by it
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(whole, builder)
    return bytes(machine.emit_object(whole))


def _translate_only() -> None:
    """Numba would optimise each function, and make code of it, again for each one that calls it.

    Should it rename one of these steps, that step is merely taken in vain.
    """
    for step in ("_optimize_functions", "_optimize_final_module", "_finalize_specific"):
        setattr(codegen.JITCodeLibrary, step, lambda *_: None)
    codegen.JITCPUCodegen.set_env = lambda *_: None  # type: ignore[method-assign]


def _translated(loop: Callable[..., Any]) -> Any:
    """A module in which a function of the loop's name takes its packed arguments."""

    def packed_call(arguments: Any) -> Any:
        return loop(*unpacked(arguments))  # type: ignore[call-arg]

    signature = (Packed(loop),)
    dispatcher: Any = njit(signature, **_OPTIONS)(packed_call)
    module = llvm.parse_assembly(dispatcher.inspect_llvm(signature))
    module.get_function(dispatcher.overloads[signature].fndesc.mangled_name).name = loop.__name__
    return module


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(compiled(int(sys.argv[1])))
