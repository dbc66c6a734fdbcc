"""Interaction strengths a(z). An opinion at offset z pulls with K(z) = a(z) z."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ..base.arrays import Array, positive
from .formula import NUMERIC, SYMBOLIC, Formula, Operations, components


class _Scan:
    """How the pull of a kernel that is given as a formula is searched for its humps."""

    offsets = 20_001
    crowding = 5.0  # they follow sinh over ± this, and so lie closest near 0
    flat = 1e-7  # a rise below this share of the largest counts as none


class Kernel(ABC):
    @property
    def reach(self) -> float:
        """The distance beyond which the pull is negligible."""
        return np.inf

    def grain(self, topics: int, span: float) -> float:
        """The length scale: how far z may move, within ±`span`, and pass no hump of the pull."""
        evenly = np.linspace(-_Scan.crowding, _Scan.crowding, _Scan.offsets)
        s = span * np.sinh(evenly) / np.sinh(_Scan.crowding)
        lines = np.eye(1, topics) if self.radial else np.vstack([np.eye(topics), np.ones(topics)])
        humps = [np.inf]
        for line in lines:
            with np.errstate(all="ignore"):
                rises = np.diff(np.nan_to_num(s * self.strength(s[:, None] * line)))
            signs = np.sign(rises) * (np.abs(rises) > _Scan.flat * np.abs(rises).max())
            starts = np.flatnonzero(np.diff(signs, prepend=2))
            runs = np.diff(s[np.append(starts, -1)])[signs[starts] != 0]
            humps += list(runs[1:] + runs[:-1])
        return max(min(humps) / 2, span / _Scan.offsets)

    @property
    def radial(self) -> bool:
        """Whether a depends on |z| alone."""
        return True

    def strength(self, z: Array) -> Array:
        """a(z), over the last axis of z."""
        r2 = z[..., 0] ** 2 if z.shape[-1] == 1 else np.einsum("...k,...k->...", z, z)
        return self._strength(r2, z, NUMERIC)

    def strength_of(self, z: ca.SX) -> ca.SX:
        """a(z) of a symbolic column."""
        # The tiny offset keeps the derivatives of sqrt(r2) finite at z = 0.
        return self._strength(ca.sumsqr(z) + 1e-40, z, SYMBOLIC)

    @abstractmethod
    def _strength(self, r2: Any, z: Any, ops: Operations) -> Any: ...


@dataclass(frozen=True)
class Bump(Kernel):
    """a(z) = exp(α/R² + α/(|z|² − R²)) for |z| < R, and 0 beyond."""

    radius: float = 0.5
    alpha: float = 0.1

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("kernel.radius", self.radius))
        object.__setattr__(self, "alpha", positive("kernel.alpha", self.alpha))

    @property
    def reach(self) -> float:
        return self.radius

    def grain(self, topics: int, span: float) -> float:
        return self.radius * min(1, 2 * self.radius / self.alpha**0.5)

    def _strength(self, r2: Any, z: Any, ops: Operations) -> Any:
        peak = self.alpha / self.radius**2
        # Clamped where a = exp(−60), so that neither a nor its derivatives meet the pole.
        cut = -self.alpha / (60 + peak)
        gap = r2 - self.radius**2
        return ops["exp"](peak + self.alpha / ops["min"](gap, cut)) * (gap < cut)


@dataclass(frozen=True)
class Gaussian(Kernel):
    """a(z) = exp(−|z|² / (2 R²))."""

    radius: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", positive("kernel.radius", self.radius))

    @property
    def reach(self) -> float:
        return 4 * self.radius

    def grain(self, topics: int, span: float) -> float:
        return 2 * self.radius

    def _strength(self, r2: Any, z: Any, ops: Operations) -> Any:
        return ops["exp"](r2 * (-0.5 / self.radius**2))


@dataclass(frozen=True)
class Constant(Kernel):
    """a(z) = 1: linear dynamics."""

    def _strength(self, r2: Any, z: Any, ops: Operations) -> Any:
        return 0 * r2 + 1


@dataclass(frozen=True)
class FormulaKernel(Kernel):
    """a as a formula of r2 = |z|² and of the components z1, z2, …"""

    formula: Formula

    @property
    def radial(self) -> bool:
        return self.formula.variables <= {"r2"}

    def _strength(self, r2: Any, z: Any, ops: Operations) -> Any:
        with np.errstate(all="ignore"):  # `where` evaluates the branch it discards too
            return 0 * r2 + self.formula({"r2": r2, **components("z", z)}, ops)
