"""Figures. They need no display, and leave Matplotlib's global state alone."""

from .comparison import plot_comparison
from .control import plot_loops, plot_sensitivity
from .fronts import plot_front
from .sweeps import plot_equilibria, plot_sweep
from .trajectories import plot_trajectory

__all__ = [
    "plot_comparison",
    "plot_equilibria",
    "plot_front",
    "plot_loops",
    "plot_sensitivity",
    "plot_sweep",
    "plot_trajectory",
]
