"""Arcs on which a control switches quickly back and forth.

Where two minima of the Hamiltonian tie over an interval, only a mixture of them is optimal. An
ordinary control approaches that by switching ever faster.
"""

from typing import NamedTuple

import numpy as np

from .piecewise import JUMP
from .trajectory import Trajectory

_LEAST_SWITCHES = 6
_QUICK = 0.05  # of the horizon: the longest pulse


class Arc(NamedTuple):
    """`ripple` is how far the pulses may carry a judgment from where the mixture would."""

    agent: int
    begin: float
    end: float
    ripple: float


def chattering_arcs(trajectory: Trajectory) -> list[Arc]:
    """Longest first."""
    game, omega, arcs = trajectory.game, trajectory.omega, []
    for agent, steps in enumerate(np.moveaxis(omega.jumps(), 1, 0)):
        at = np.flatnonzero(np.abs(steps).max(axis=1) > JUMP * game.length)
        back = (steps[at[1:]] * steps[at[:-1]]).sum(axis=1) < 0
        quick = back & (np.diff(omega.breaks[1 + at]) < _QUICK * game.horizon)
        for run in np.split(at, 1 + np.flatnonzero(~quick)):
            if len(run) >= _LEAST_SWITCHES:
                times, sides = (
                    omega.breaks[1 + run],
                    omega.coefficients[[run, run + 1], [[-1], [0]]],
                )
                before, after = (game.network.velocity(trajectory.x(times), said) for said in sides)
                ripple = np.abs(after - before).max() * np.diff(times).max() / 4
                arcs.append(Arc(agent, float(times[0]), float(times[-1]), float(ripple)))
    return sorted(arcs, key=lambda arc: arc.begin - arc.end)


def described(trajectory: Trajectory, arc: Arc) -> str:
    name = trajectory.game.names[arc.agent]
    return f"the control chatters from t = {arc.begin:.3g} to {arc.end:.3g} (agent {name})"


def chattering_remark(trajectory: Trajectory) -> str:
    """For the message of a solve; empty if nothing chatters."""
    arcs = chattering_arcs(trajectory)
    if not arcs:
        return ""
    more = f", and on {len(arcs) - 1} shorter arc(s)" * (len(arcs) > 1)
    return (
        f"{described(trajectory, arcs[0])}{more}; refinement stopped where faster switching no "
        "longer paid"
    )
