"""What a delay of each of one objective's switches adds to its variations.

A delay s makes ξ jump by `state_jumps` s. The first variation gains `slopes` s, and the second
gains `rates` s² + 2 (`pulls` · ξ) s, with ξ halfway across its jump (Osmolovskii and Maurer).
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from .equations import Instants, Path
from .switches import Switches

# Of the running cost of a jump: slopes that hold a switch in place, and that may do so.
_LOCKED, _LOOSE = 1e-2, 1e-9


class Corners(NamedTuple):
    """Per switch. `slopes` is that on the side which descends, and 0 if neither does."""

    at: Indices
    agents: Indices  # who jumps furthest
    stiffness: Array
    slopes: Array
    rates: Array
    state_jumps: Array  # (switch, agent, topic), as are the pulls
    pulls: Array
    weak: Array  # whether a slight kink in the cost may hold it in place


def corners(path: Path, index: int) -> Corners:
    """A switch crosses a ridge of H; any other step is a mesh's error, or an answer to others.

    Where others jump too it has two slopes. If both hold it fast, it is left out.
    """
    game = path.game
    mine = (game.concept.objective_of == index)[:, None]
    switches = Switches(path, among=mine)
    if not len(switches):
        none, empty = np.zeros(0), np.zeros((0, *game.x0.shape))
        return Corners(switches.at, switches.at, none, none, none, empty, empty, none)
    before, after = switches.sides

    def sides(others: Array) -> list[Instants]:
        said = (np.where(mine, side.omega, others) for side in (before, after))
        return [Instants(game, before.t, before.x, omega, before.costates) for omega in said]

    early, late = (
        np.subtract(*(side.hamiltonians[:, index] for side in sides(others.omega)))
        for others in (before, after)
    )
    halfway = (before.omega + after.omega) / 2
    old, new = sides(halfway)
    ridge = Instants(game, before.t, before.x, halfway, before.costates).hamiltonians
    barrier = (2 * ridge > old.hamiltonians + new.hamiltonians)[:, index]
    state_jumps, steps = old.velocity - new.velocity, mine * switches.steps
    pulls = (old.state_gradient - new.state_gradient)[:, index]
    # The rate of change of H before less H after: through x and φ, and through what others say.
    talk = path.grid.fit(path.omega).derivative().coefficients
    others = (~mine * (talk[switches.at - 1, -1] + talk[switches.at, 0]) / 2).mean(axis=1)
    rates = pulls * old.velocity - state_jumps * old.state_gradient[:, index]
    rates = (rates + game.coupling * steps * others[:, None]).sum(axis=(1, 2))
    size = (game.curvature * steps**2).sum(axis=(1, 2))
    hold = np.minimum(-early, late)
    found = Corners(
        switches.at,
        np.abs(steps).max(axis=2).argmax(axis=1),
        size * game.network.strongest_pull,
        np.where(hold >= 0, 0, np.where(early > -late, early, late)),
        rates,
        state_jumps,
        pulls,
        hold > _LOOSE * size,
    )
    return Corners(*(field[barrier & (hold < _LOCKED * size)] for field in found))
