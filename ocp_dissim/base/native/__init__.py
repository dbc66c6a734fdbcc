"""The loops in the folders named `compiled`: written in Python, and run as machine code.

Numba compiles them once, in a process of its own. Later runs load the code with llvmlite alone,
since importing Numba and reading its cache takes longer than a small solve. Where either step
fails, the same loops run as plain Python.
"""

from .declarations import (
    Float1D,
    Float2D,
    Float3D,
    Int1D,
    Int2D,
    Record,
    Topics,
    add_product,
    as_int64,
    clear,
    copy,
    entry,
    inlined,
    inner,
    local,
    padded,
)
from .library import loops

__all__ = [
    "Float1D",
    "Float2D",
    "Float3D",
    "Int1D",
    "Int2D",
    "Record",
    "Topics",
    "add_product",
    "as_int64",
    "clear",
    "copy",
    "entry",
    "inlined",
    "inner",
    "local",
    "loops",
    "padded",
]
