"""A profile with the judgments and costs that it leads to, and a deviation from one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array, Indices
from ..base.errors import ProblemError
from ..model import Game, Objective
from ..model.floors import net_costs
from .piecewise import Piecewise, subdivide
from .violation import Excess, largest_excesses

UNSTABLE = 5  # above this `instability`, re-simulation needs all its accuracy
UNPLAYABLE = 11  # above this, even rounding errors would lead a judgment off its path
_MOST_TERMS = 2e6  # steps × edges × topics that the estimate of instability may evaluate
_PRICE = 50  # of a squared excess, as a multiple of the typical cost of a squared move


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A profile with the true judgments and the N costs that it leads to."""

    game: Game
    omega: Piecewise
    x: Piecewise
    shifted_costs: Array  # the costs less `Game.cost_shifts`

    @property
    def costs(self) -> Array:
        """J_1 … J_N."""
        return self.shifted_costs + self.game.cost_shifts

    @property
    def weighted_cost(self) -> float:
        """θ·J."""
        return float(self.game.concept.weights[0] @ self.costs)

    def objective(self, weights: Array) -> float:
        """The weighted shifted cost, which is what solvers compare."""
        return float(weights @ self.shifted_costs)

    def gain(self, other: "Trajectory", weights: Array) -> float:
        """How much less the weighted cost is under the other profile."""
        return float(weights @ (self.shifted_costs - other.shifted_costs))

    def resembles(self, other: "Trajectory", share: float) -> bool:
        """Whether every cost is the same to within this share of the scale."""
        return bool(np.abs(self.shifted_costs - other.shifted_costs).max() < share * self.scale)

    def distance(self, other: "Trajectory") -> float:
        """The largest difference in any agent's cost, as a share of the largest net cost."""
        largest = self.sizes(self.net_costs).max()
        return float(np.abs(self.shifted_costs - other.shifted_costs).max() / largest)

    def carried_to(self, game: Game) -> "Trajectory":
        """The same paths as a guess for a similar game, whose dynamics they do not quite obey."""
        omega, x = (path.until(game.horizon) for path in (self.omega, self.x))
        return Trajectory(game, omega, x, self.shifted_costs)

    @cached_property
    def _excesses(self) -> list[Excess]:
        return largest_excesses(self.game, self.omega, self.x)

    def excess(self, agents: Indices | None = None) -> Excess:
        """The largest over the constraints of these agents, or of all."""
        return max(self._excesses if agents is None else [self._excesses[i] for i in agents])

    @property
    def violation(self) -> float:
        return max(self.excess().amount, 0.0)

    @property
    def unconstrained(self) -> "Trajectory":
        """The same paths, in the game without its constraints."""
        return replace(self, game=self.game.unconstrained) if self.game.constrained else self

    @property
    def penalised(self) -> "Trajectory":
        """The same paths in the game that the search sees, with a penalty for the constraints."""
        game = self.game
        if not game.constrained:
            return self
        typical = self.scale / (game.length**2 * min(game.horizon, 1))
        return replace(self, game=game.penalised(_PRICE * max(typical, 1)))

    def require_inactive(self, what: str, fix: str) -> None:
        """Refuse `what`, which has no multipliers for the constraints, if one is active."""
        if (excess := self.excess()).is_active(self.game):
            raise ProblemError(
                f"{what} cannot take an active constraint, and {excess.described(self.game)}; {fix}"
            )

    def steps(self, least: int, most: int) -> Array:
        """The integrator's steps as a mesh, split up to `least` or thinned down to `most`."""
        breaks = self.x.breaks
        if len(breaks) > most:
            return np.union1d(breaks[:: 1 + len(breaks) // most], breaks[-1])
        return subdivide(breaks, np.ceil(np.diff(breaks) / breaks[-1] * min(least, most)))

    @cached_property
    def instability(self) -> float:
        """By how many powers of ten an error in a judgment may grow."""
        game, network = self.game, self.game.network
        breaks = self.steps(1, 1 + int(_MOST_TERMS // (len(network.weight) * game.n_topics)))
        x, omega = (path.sample(breaks, [0.5])[:, 0] for path in (self.x, self.omega))
        t = (breaks[1:] + breaks[:-1]) / 2
        return instability(np.diff(breaks), x, lambda x: game.velocity(x, omega, t), game.length)

    @cached_property
    def net_costs(self) -> Array:
        """The costs net of their floors along the path."""
        path = np.concatenate(self.x.sample(self.x.breaks, np.linspace(0, 1, 5)))
        return net_costs(self.game, self.shifted_costs, path)

    @property
    def scale(self) -> float:
        """What a gain is divided by to give ε."""
        return float(self.scales.max())

    @property
    def scales(self) -> Array:
        """The size of each net objective."""
        return self.sizes(self.game.concept.weights @ self.net_costs)

    def sizes(self, costs: Array) -> Array:
        """The costs' magnitudes, kept away from 0 so that they can be divided by."""
        game = self.game
        floor = 1e-6 * min(game.horizon, 1) * min(game.length, 1) ** 2
        return np.maximum(np.abs(costs), floor)


@dataclass(frozen=True, eq=False)
class Deviation:
    """`trajectory` is the whole profile after the objective's movers have left `original`."""

    original: Trajectory
    trajectory: Trajectory
    objective: Objective
    converged: bool

    @property
    def agent(self) -> int | None:
        movers = self.objective.movers
        return int(movers[0]) if len(movers) == 1 else None

    @property
    def gain(self) -> float:
        return self.original.gain(self.trajectory, self.objective.weights)

    @property
    def title(self) -> str:
        game = self.trajectory.game
        if game.concept.is_team:
            theta = game.concept.weights[0]
            capped = not np.array_equal(self.objective.weights, theta)
            lowered = "the uncapped part of θ·J" if capped else "θ·J"
            return f"A joint deviation lowers {lowered} by {self.gain:.3g}"
        who = game.called(self.objective.movers)
        return f"{who[0].upper()}{who[1:]} deviates and gains {self.gain:.3g}"


Guess = Piecewise | Trajectory | None  # a trajectory brings a start for the states too


def profile_of(guess: Guess) -> Piecewise | None:
    return guess.omega if isinstance(guess, Trajectory) else guess


def instability(
    widths: Array, x: Array, velocity: Callable[[Array], Array], length: float
) -> float:
    """By how many powers of ten an error in a judgment may grow, over the worst stretch of time.

    `x` is (step, agent, topic), in the steps' middles. For several topics it is an upper estimate.
    """
    # A judgment's velocity depends on no other judgment, so all can be moved at once.
    size, unmoved = 1e-6 * length, velocity(x)
    moved = [velocity(x + size * axis) - unmoved for axis in np.eye(x.shape[-1])]
    jacobian = np.nan_to_num(np.stack(moved, axis=-1) / size, posinf=0, neginf=0)
    symmetric = (jacobian + jacobian.swapaxes(-1, -2)) / 2
    rates = symmetric[..., 0, 0] if len(moved) == 1 else np.linalg.eigvalsh(symmetric)[..., -1]
    growth = np.cumsum(widths[:, None] * rates, axis=0)
    lowest = np.minimum(np.minimum.accumulate(growth), 0)
    return float((growth - lowest).max() / np.log(10))
