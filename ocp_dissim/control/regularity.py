"""What keeps an extremal from moving smoothly with the game's data."""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array
from ..indirect.equations import Path
from ..indirect.lobatto import Grid
from ..indirect.minimiser import Response
from ..indirect.second_order import curvature
from ..indirect.switches import Switches

_LEAST_MARGIN = 1e-3  # of the second variation, which is near 1 for an agent who sways no one
_TOUCH, _NEGLIGIBLE = 1e-7, 1e-3  # in `Game.length`s; and of the largest push, held throughout
# Of a switch, against its natural size: the least rate at which its two minima cross, and the most
# by which they may differ.
_LEAST_RATE, _MOST_SLOPE = 1e-4, 1e-5


def flaws(path: Path) -> Iterator[str]:
    """Those that no particular change brings out."""
    game, grid = path.game, path.grid
    if not game.smooth:
        yield "a kernel, λ or the terminal cost has a kink, and may lack a second derivative"
    if (flat := Response(path).flat.any(axis=1)).any():
        yield f"the Hamiltonian is all but flat in ω at t = {grid.breaks[flat.argmax()]:.4g}"
    three = Grid(grid.breaks, 3)
    values = (three.sample(grid.fit(each)) for each in (path.x, path.omega, path.costates))
    coarse = Path(path.game, three, *values)
    for k, (movers, _) in enumerate(game.concept.objectives):
        if not (margin := curvature(coarse, k).eigenvalue) > _LEAST_MARGIN:
            whose = "θ·J" if len(movers) > 1 else f"the cost of agent {game.names[movers[0]]}"
            yield f"it is no strict minimum of {whose}, whose margin is {margin:.1e}"


def constraint_flaws(path: Path, omega: Array, gradient: Array) -> Iterator[str]:
    """Whether these changes in ω and g, by column, push on a constraint that is only touched."""
    game, own = path.game, path.game.curvature
    touching = game.near_an_edge(path.omega - path.gradient() / own, _TOUCH)
    pushes = np.abs(omega - gradient / own[..., None]).max(axis=(-2, -1))
    shares = path.grid.integral(touching * pushes) / (game.horizon * pushes.max() + 1e-300)
    if shares.max() > _NEGLIGIBLE:
        yield (
            f"agent {game.names[shares.argmax()]} rests on a constraint that does not press, so "
            "changes up and down have different slopes"
        )


def switch_flaws(path: Path, switches: Switches, rates: Array) -> list[str]:
    """Per switch; empty if its time moves smoothly. `rates` are those of `Switches.slopes`."""
    game, found = path.game, []
    for k, t in enumerate(switches.times):
        actors, natural = np.flatnonzero(switches.actors[k]), switches.stiffness[k]
        steps, who = switches.steps[k, actors], " and ".join(game.names[i] for i in actors[:2])
        # Partners switch as one if it costs them to do so one by one.
        partners = len(set(game.concept.objective_of[actors])) == 1
        interactions = (game.coupling[actors] * steps @ steps.T)[np.triu_indices(len(actors), 1)]
        locked = partners and (interactions < 0).all()
        crossing = rates[k] > _LEAST_RATE * natural
        tied = abs(switches.slopes[k]) < _MOST_SLOPE * natural / game.network.strongest_pull
        if len(actors) > 1 and not locked:
            found.append(f"agents {who} switch at once at t = {t:.4g}, and a change may part them")
        elif not (crossing and tied):
            found.append(
                f"the Hamiltonian's minima do not cross where agent {who} switches at t = {t:.4g}"
            )
        else:
            found.append("")
    return found
