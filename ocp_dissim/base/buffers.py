"""CasADi's functions on NumPy's arrays. Converting to its matrices can cost more than the call."""

from typing import Any

import numpy as np

from .arrays import Array


class Call:
    """Each `run` reads `inputs` and fills `outputs`, which hold the nonzeros. None stands for 0."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._function = function
        self.buffer, self.run = function.buffer()
        self.inputs = [
            np.zeros(function.nnz_in(k))
            if each is None
            else np.array(each, float, order="C").ravel()
            for k, each in enumerate(arguments)
        ]
        self.outputs = [np.zeros(function.nnz_out(k)) for k in range(function.n_out())]
        for k, values in enumerate(self.inputs):
            self.buffer.set_arg(k, values.data)
        for k, values in enumerate(self.outputs):
            self.buffer.set_res(k, values.data)


def evaluate(function: Any, *arguments: Any) -> list[Array]:
    call = Call(function, *arguments)
    call.run()
    return call.outputs
