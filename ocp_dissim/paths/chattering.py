"""Arcs on which a control switches quickly reverses and forth.

Where two minima of the Hamiltonian tie over an interval, only a mixture of them is optimal. An
ordinary control approaches that by switching ever faster.
"""

from typing import NamedTuple

import numpy as np

from .piecewise import JUMP
from .trajectory import Trajectory

_LEAST_SWITCHES = 6  # fewer reversals in a row are not chattering
_LONGEST_PULSE = 0.05  # as a share of the horizon


class Arc(NamedTuple):
    """`ripple` is how far the pulses may carry a judgment from where the mixture would."""

    agent: int
    begin: float
    end: float
    ripple: float


def chattering_arcs(trajectory: Trajectory) -> list[Arc]:
    """Every agent's runs of quick jumps in alternating directions, the longest first."""
    game, omega, arcs = trajectory.game, trajectory.omega, []
    for agent, steps in enumerate(np.moveaxis(omega.jumps(), 1, 0)):
        at = np.flatnonzero(np.abs(steps).max(axis=1) > JUMP * game.length)
        reverses = (steps[at[1:]] * steps[at[:-1]]).sum(axis=1) < 0
        quick = reverses & (np.diff(omega.breaks[1 + at]) < _LONGEST_PULSE * game.horizon)
        for run in np.split(at, 1 + np.flatnonzero(~quick)):
            if len(run) >= _LEAST_SWITCHES:
                times = omega.breaks[1 + run]
                sides = omega.coefficients[run, -1], omega.coefficients[run + 1, 0]
                before, after = (game.network.velocity(trajectory.x(times), each) for each in sides)
                ripple = np.abs(after - before).max() * np.diff(times).max() / 4
                arcs.append(Arc(agent, float(times[0]), float(times[-1]), float(ripple)))
    return sorted(arcs, key=lambda arc: arc.begin - arc.end)


def described(trajectory: Trajectory, arc: Arc) -> str:
    name = trajectory.game.names[arc.agent]
    return f"the control chatters from t = {arc.begin:.3g} to {arc.end:.3g} (agent {name})"


def all_described(trajectory: Trajectory) -> str:
    """The longest arc in words, with a count of the others. It is empty if nothing chatters."""
    arcs = chattering_arcs(trajectory)
    more = f", and on {len(arcs) - 1} shorter arc(s)" if len(arcs) > 1 else ""
    return described(trajectory, arcs[0]) + more if arcs else ""


def chattering_remark(trajectory: Trajectory) -> str:
    """The same as a remark for the message of a solve."""
    text = all_described(trajectory)
    return text and f"{text}; refinement stopped where faster switching no longer paid"
