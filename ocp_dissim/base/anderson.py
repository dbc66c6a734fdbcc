"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from .arrays import Array


class Anderson:
    """Extrapolates to where a linear model of the last `memory` steps has its fixed point."""

    def __init__(self, memory: int, radius: float) -> None:
        self._points: deque[Array] = deque(maxlen=memory + 1)
        self._steps: deque[Array] = deque(maxlen=memory + 1)
        self._radius = radius

    def next(self, point: Array, step: Array) -> Array:
        self._points.append(point.ravel())
        self._steps.append(step.ravel())
        move = step.ravel()
        if len(self._steps) > 1:
            changes = np.diff(self._steps, axis=0)
            sizes = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300
            changes /= sizes
            gram = changes @ changes.T + 1e-11 * np.eye(len(changes))
            mix = np.linalg.solve(gram, changes @ move)
            move = move - mix @ (changes + np.diff(self._points, axis=0) / sizes)
        return point + move.reshape(point.shape) / max(np.abs(move).max() / self._radius, 1)
