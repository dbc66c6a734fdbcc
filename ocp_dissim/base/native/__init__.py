"""The loops in the folders named `compiled`: written in Python, and run as machine code.

Numba compiles them once, in a process of its own. Later runs load the code with llvmlite alone,
since importing Numba and reading its cache takes longer than a small solve. Where either step
fails, the same loops run as plain Python.
"""

from .library import loops
from .marks import add_product, clear, copy, entry, inlined, inner, local, padded
from .records import Cube, Matrix, Places, Record, Table, Topics, Vector, places

__all__ = [
    "Cube",
    "Matrix",
    "Places",
    "Record",
    "Table",
    "Topics",
    "Vector",
    "add_product",
    "clear",
    "copy",
    "entry",
    "inlined",
    "inner",
    "local",
    "loops",
    "padded",
    "places",
]
