"""How the costs and x(T) move with a parameter, from the linearised optimality conditions."""

import numpy as np

from ..base.arrays import Array, Indices
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..indirect.canonical import Canonical
from ..indirect.equations import Path
from ..indirect.switches import Switches
from ..model import Game
from ..model.costs import CostSlopes
from ..model.parameters import OWN, Parameter, moved, value_of
from ..model.terms import PARAMETERS
from ..model.timing import term_with_kink
from ..paths import Result
from .neighbours import Forcing, NeighbouringExtremals, ReferenceExtremal, regular_plan

_WHAT = "sensitivity"
_STEP = 1e-6  # of central differences, which are taken of the equations and not of the solution
_ROUNDING = 1e-9  # a smaller difference may be nothing else
_SINGULAR = 1e6  # a response of so many `Game.length`s to a unit change cannot be relied on


def sensitivity(result: Result, parameter: Parameter, budget: Budget) -> tuple[Array, Array]:
    """Return the derivatives of J, as (agent, …), and of x(T), as (agent, topic, …)."""
    entries = parameter.entries(result.trajectory.game)
    result = regular_plan(result, _WHAT)
    game, name = result.trajectory.game, parameter.name
    if not result.finished:
        raise _irregular(f"its status is {result.status}")
    # A cost's parameter that is 0 may leave out costates that any other value would bring in.
    brings_in = (
        _in_terms(name)
        and (moved(game, name, _STEP).cares_about_xbar != game.cares_about_xbar).any()
    )
    system = Canonical(game, everyone=bool(brings_in))
    reference = ReferenceExtremal(result, system, _WHAT, budget)
    if cause := reference.failure or next(reference.irregularities(), ""):
        raise _irregular(cause)
    path = reference.path
    forcing, x0, costs, terminal = _partials(system, path, name, entries.ravel())
    near = NeighbouringExtremals(system, path, forcing)
    y = near.from_start(x0)
    omega, gradient = near.responses(y)
    if causes := [*near.switch_irregularities, *near.constraint_irregularities(omega, gradient)]:
        raise _irregular(causes[0])
    x = y[:, :, : system.states].reshape(*path.x.shape, -1)
    if not np.abs(x).max() < _SINGULAR * (1 if name == "x0" else game.length):
        raise _irregular("the equations are all but singular, as where two equilibria meet")
    delays = np.einsum("sy,syc->sc", near.timing, y[near.switches.at - 1, -1])
    costs = costs + _cost_changes(path, x, omega, near.switches, delays)
    terminal = terminal + x[-1, -1]
    if name == "theta" and parameter.part:  # her share, of which the others give up theirs
        rest = 1 - game.concept.weights[0][parameter.part]
        costs, terminal = costs / rest, terminal / rest
    return costs.reshape(-1, *entries.shape), terminal.reshape(*game.x0.shape, *entries.shape)


def _in_terms(name: str) -> bool:
    return name in PARAMETERS or name.startswith(OWN)


def _moves_prejudice(game: Game) -> bool:
    """Whether a change of the start also changes the x0 of the formulas."""
    return game.uses_x0 and game.prejudice is None


def _irregular(cause: str) -> ProblemError:
    return ProblemError(
        f"this solution has no {_WHAT}, as it is not regular: {cause}. Solve the changed game "
        "with it as the guess"
    )


def _partials(
    system: Canonical, path: Path, name: str, entries: Indices
) -> tuple[Forcing, Array, Array, Array]:
    """Return the forcing, and the partial derivatives of x0, J and x(T) with the path fixed."""
    game, n, count = path.game, system.states, len(entries)
    value = value_of(game, name)
    x0 = np.eye(n)[:, entries] if name == "x0" else np.zeros((n, count))
    forcing, terminal = Forcing.none(system, path, count), np.zeros((*game.x0.shape, 1))
    # The shifts are differenced apart, since a large constant in λ would swamp the rest.
    costs, shifts = np.zeros((2, game.n_agents, count))
    if name == "horizon":
        end, costs[:, 0], terminal[..., 0] = _by_horizon(system, path)
        return forcing._replace(end=end[:, None]), x0, costs, terminal
    for k, entry in enumerate(entries if name != "x0" or _moves_prejudice(game) else ()):
        size, unit = abs(float(value.flat[entry])), np.arange(value.size) == entry
        step = _STEP * (max(size, 1) if _in_terms(name) or name == "x0" else size or 1)
        change = step * unit.reshape(value.shape)
        differences = _differences(system, path, name, change)
        if game.moving and _in_terms(name):
            _require_no_moving_jump(differences, _differences(system, path, name, 10 * change))
        for column, difference in zip((*forcing, costs, shifts), differences, strict=True):
            column[..., k] = difference / (2 * step)
    return forcing, x0, costs + shifts, terminal


def _differences(system: Canonical, path: Path, name: str, change: Array) -> list[Array]:
    ahead, behind = (_equations(system, path, moved(path.game, name, s * change)) for s in (1, -1))
    return [one - other for one, other in zip(ahead, behind, strict=True)]


def _require_no_moving_jump(short: list[Array], long: list[Array]) -> None:
    """A jump that moves past a node leaves a difference that does not grow with the step."""
    near, far = (max(np.abs(each).max(initial=0) for each in both[:-1]) for both in (short, long))
    if near > _ROUNDING and far < 2 * near:
        raise _irregular("the parameter moves a time at which a term jumps")


def _equations(system: Canonical, path: Path, game: Game) -> tuple[Array, ...]:
    """Evaluate what `Forcing` differentiates, and the costs, along the same path in this game."""
    other = Path(game, path.grid, path.x, path.omega, path.costates)
    switches, last = Switches(other), path.x[-1, -1]
    costs = path.grid.integral(game.running_costs(path.x, path.omega, path.t))
    return (
        system.slopes(other),
        other.gradient(),
        switches.slopes if len(switches) else np.zeros(0),
        system.pack(last, other.terminal_costates)[system.states :],
        costs + game.terminal_costs(last),
        game.cost_shifts,
    )


def _by_horizon(system: Canonical, path: Path) -> tuple[Array, Array, Array]:
    """Differentiate by T: the path runs on for a moment, and meets the terminal condition there."""
    game, end = path.game, path.at(np.array(-1), -1)
    x, horizon, step = end.x, game.horizon, _STEP * game.horizon
    if term := term_with_kink(game, x.mean(axis=0), horizon + np.array([-step, 0, step])):
        raise _irregular(f"{term} has a kink or a jump in time at T itself")

    # The terminal cost and its slopes change with T itself, and with x(T).
    terminal, velocity, weights = path.terminal_cost, end.velocity, game.concept.weights
    by_time = CostSlopes(game, lambda name: terminal.derivative(name, "t")[..., 0])
    by_motion = terminal.slopes_change(velocity, velocity)
    wanted = by_time.by_state(weights) + by_motion.by_state(weights)
    costs = terminal.derivative("t")[:, 0] + terminal.change(velocity, velocity)
    costs += game.running_costs(x, end.omega, end.t) + game.cost_shifts_by_horizon()
    return system.pack(x, wanted + end.state_gradient)[system.states :], costs, end.velocity


def _cost_changes(path: Path, x: Array, omega: Array, switches: Switches, delays: Array) -> Array:
    """Return the changes in the costs that follow from those in x, ω and the switching times.

    Each of these has one column per number of the parameter.
    """
    x, omega = np.moveaxis(x, -1, 0), np.moveaxis(omega, -1, 0)
    running = path.grid.integral(np.moveaxis(path.cost.change(x, omega), 0, -1))
    changes = running + path.terminal_cost.change(x[:, -1, -1], x[:, -1, -1]).T
    if len(switches):
        before, after = (
            path.game.running_costs(side.x, side.omega, switches.times) for side in switches.sides
        )
        changes += (before - after).T @ delays
    return changes
