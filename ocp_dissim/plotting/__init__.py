"""Figures. They need no display, and leave Matplotlib's global state alone."""

from .comparison import plot_comparison
from .control import plot_loops, plot_sensitivity
from .studies import plot_equilibria, plot_study
from .trajectories import plot_trajectory

__all__ = [
    "plot_comparison",
    "plot_equilibria",
    "plot_loops",
    "plot_sensitivity",
    "plot_study",
    "plot_trajectory",
]
