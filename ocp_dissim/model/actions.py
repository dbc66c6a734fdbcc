"""The compact convex sets A_i in which agents choose what to express."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, numbers, positive, shown
from ..base.errors import ProblemError


class ActionSet(ABC):
    """An intersection of `bounds`, linear `rows` and, for a `Ball`, one quadratic constraint."""

    @abstractmethod
    def project(self, points: Array) -> Array:
        """The nearest points of the set, over the last axis."""

    @abstractmethod
    def bounds(self, topics: int) -> tuple[Array, Array]:
        """The smallest box around the set. Refuses a set that does not fit `topics`."""

    def rows(self, topics: int) -> tuple[Array, Array, Array]:
        """(G, lower, upper) of the constraints lower ≤ G ω ≤ upper."""
        return np.zeros((0, topics)), np.zeros(0), np.zeros(0)

    @property
    def curvature(self) -> float:
        """Of the boundary, where it is smooth."""
        return 0.0

    def _store(self, name: str, most_axes: int) -> Array:
        """Check a field and keep it as nested tuples, so that sets compare and hash."""
        array = numbers(f"actions.{name}", getattr(self, name))
        if most_axes == 1 and array.ndim == 2:  # as MATLAB and CasADi hold numbers and vectors
            array = array.squeeze()
        if array.ndim > most_axes or array.size == 0:
            wanted = "one number, or one per topic" if most_axes == 1 else "one row per face"
            raise ProblemError(
                f"actions.{name} = {shown(array)} has the wrong shape; give {wanted}"
            )
        object.__setattr__(self, name, _tuples(array.tolist()))
        return array


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _per_topic(name: str, value: Any, topics: int) -> Array:
    if np.size(value) not in (1, topics):
        raise ProblemError(
            f"actions.{name} = {shown(list(value))} has {np.size(value)} entries for {topics} "
            "topic(s); give one number, or one per topic (for sets that differ between agents, "
            "give one set per agent)"
        )
    return np.broadcast_to(np.asarray(value, dtype=float), topics)


@dataclass(frozen=True)
class Box(ActionSet):
    """lower ≤ ω ≤ upper; each is one number or one per topic."""

    lower: Any = -1.0
    upper: Any = 1.0

    def __post_init__(self) -> None:
        topics = max(self._store("lower", 1).size, self._store("upper", 1).size)
        if np.any(np.greater(*self.bounds(topics))):
            raise ProblemError(
                f"actions.lower = {self.lower} is above actions.upper = {self.upper}, so the box "
                "is empty; swap or widen them"
            )

    def project(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def bounds(self, topics: int) -> tuple[Array, Array]:
        return _per_topic("lower", self.lower, topics), _per_topic("upper", self.upper, topics)


@dataclass(frozen=True)
class Ball(ActionSet):
    """|ω − center| ≤ radius."""

    center: Any = 0.0
    radius: float = 1.0

    def __post_init__(self) -> None:
        self._store("center", 1)
        object.__setattr__(self, "radius", positive("actions.radius", self.radius, or_zero=True))

    @property
    def curvature(self) -> float:
        return 1 / self.radius if self.radius else 0.0

    def project(self, points: Array) -> Array:
        offset = points - np.asarray(self.center)
        distance = np.linalg.norm(offset, axis=-1, keepdims=True)
        outside = distance > self.radius
        rim = self.center + offset * (self.radius / np.where(outside, distance, 1))
        return np.where(outside, rim, points)

    def bounds(self, topics: int) -> tuple[Array, Array]:
        center = _per_topic("center", self.center, topics)
        return center - self.radius, center + self.radius


@dataclass(frozen=True)
class Simplex(ActionSet):
    """ω ≥ 0 with entries that sum to `total`: shares given to the topics."""

    total: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "total", positive("actions.total", self.total))

    def project(self, points: Array) -> Array:
        excess = np.cumsum(-np.sort(-points, axis=-1), axis=-1) - self.total
        level = np.max(excess / np.arange(1, points.shape[-1] + 1), axis=-1, keepdims=True)
        return np.maximum(points - level, 0)

    def bounds(self, topics: int) -> tuple[Array, Array]:
        return np.full(topics, self.total if topics == 1 else 0.0), np.full(topics, self.total)

    def rows(self, topics: int) -> tuple[Array, Array, Array]:
        return np.ones((1, topics)), np.array([self.total]), np.array([self.total])


@dataclass(frozen=True)
class Polytope(ActionSet):
    """A ω ≤ b, which must be bounded and not empty."""

    A: Any
    b: Any

    def __post_init__(self) -> None:
        matrix, offsets = self._store("A", 2), self._store("b", 1)
        if matrix.ndim != 2 or offsets.shape != matrix.shape[:1]:
            raise ProblemError(
                f"actions.A has shape {matrix.shape} and actions.b has shape {offsets.shape}; "
                "give one row of A and one entry of b per face"
            )
        limits.require_within(
            "the number of faces", len(matrix), limits.POLYTOPE_FACES, "drop some"
        )
        if not matrix.any(axis=1).all():
            raise ProblemError(f"actions.A = {shown(matrix)} has a row of zeros; remove it")
        self.bounds(matrix.shape[1])

    @cached_property
    def _faces(self) -> tuple[Array, Array]:
        lengths = np.linalg.norm(self.A, axis=1)
        return np.array(self.A) / lengths[:, None], np.array(self.b) / lengths

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        from scipy.optimize import linprog

        axes = np.eye(len(self.A[0]))
        ends = [linprog(c, *self._faces, bounds=(None, None)) for c in (*axes, *-axes)]
        if not all(end.success for end in ends):
            empty = not linprog(0 * axes[0], *self._faces, bounds=(None, None)).success
            cause = "is empty; loosen b" if empty else "is unbounded; add faces that close it"
            raise ProblemError(f"actions: A ω ≤ b with b = {shown(self.b)} {cause}")
        lower, upper = np.reshape([end.fun for end in ends], (2, -1))
        return lower, np.maximum(-upper, lower)

    def project(self, points: Array) -> Array:
        """Find one point's nearest face exactly, then settle all points that share that face."""
        from scipy.optimize import nnls

        normals, offsets = self._faces
        result = np.array(points, dtype=float).reshape(-1, normals.shape[1])
        slack = 1e-12 * (np.abs(self._box).max() or 1.0)
        todo = np.flatnonzero((result @ normals.T - offsets).max(axis=1) > slack)
        while todo.size:
            excess = result[todo] @ normals.T - offsets
            # The least-distance problem, solved through its non-negative least-squares dual.
            system = np.vstack([-normals.T, excess[0] / excess[0].max()])
            active = nnls(system, np.eye(len(system))[-1])[0] > 0
            inverse = np.linalg.pinv(normals[active])
            step = excess[:, active] @ inverse.T
            nearest = result[todo] - step
            settled = ((step @ inverse).min(axis=1) >= -slack) & (
                (nearest @ normals.T - offsets).max(axis=1) <= slack
            )
            settled[0] = True
            result[todo[settled]] = nearest[settled]
            todo = todo[~settled]
        return result.reshape(np.shape(points))

    def bounds(self, topics: int) -> tuple[Array, Array]:
        if len(self.A[0]) != topics:
            raise ProblemError(
                f"actions.A has {len(self.A[0])} columns for {topics} topic(s); give one per topic"
            )
        return self._box

    def rows(self, topics: int) -> tuple[Array, Array, Array]:
        normals, offsets = self._faces
        return normals, np.full(len(offsets), -np.inf), offsets
