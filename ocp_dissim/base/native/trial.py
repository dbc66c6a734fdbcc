"""The program that tries new machine code before it is kept. It fails, or crashes, on bad code.

Like a solve, it loads the code without Numba, whose own symbols could hide one that is missing.
"""

import sys
from pathlib import Path

import numpy as np

from .declarations import Float2D, Topics, add_product, clear, copy, entry, local, padded
from .library import Library, MachineCode


@entry
def probe(topics: Topics, left: Float2D, right: Float2D, out: Float2D) -> float:
    """It uses each operation that we have taught the compiler."""
    clear(out)
    add_product(out[0], 0, left, 1, right)
    copy(out[0], out[1])
    own = local(topics)
    own[topics - 1] = np.exp(out[1, 2])
    return own[topics - 1] + len(left) * topics


def _outcome(library: Library, topics: int) -> list[float]:
    left, right, out = (padded(2, 3) for _ in range(3))
    left[:], right[:], out[:] = np.random.default_rng(0).random((3, *left.shape))
    return [library.call(probe, topics, left, right, out), *out.flat]


if __name__ == "__main__":
    libraries = MachineCode(Path(sys.argv[2]).read_bytes()), Library()
    compiled, plain = (_outcome(each, int(sys.argv[1])) for each in libraries)
    if not np.allclose(compiled, plain, rtol=1e-12, atol=0):
        sys.exit("the machine code gives other numbers than its Python")
