"""`Problem`, and the game that a call poses with it."""

import inspect
from os import PathLike
from typing import Any

import numpy as np

from .. import files
from ..base.arrays import Array, choice, shown
from ..base.errors import ProblemError
from ..model import CONCEPTS, ActionSet, Game, Kernel, Nash, Pareto, inputs
from ..model.building import checked_game, count_of, roster_of
from ..model.formula import Formula
from ..model.labels import by_agent, labels_of
from ..model.network import Network
from ..model.roster import Roster
from .view import Forwarded, View


class Problem(View):
    """N agents with true judgments x_i in R^d, who choose expressed ones ω_i in A_i.

    ::

        x_i' = Σ_j weights[i][j] a_ij(ω_j − x_i) (ω_j − x_i)
        J_i  = ∫ (1−δ_i)/2 |ω_i − x_i|² + δ_i/2 |ω̄ − x_i|² + ζ_i λ(x̄, t) dt + ζ_i g(x̄(T))

    Parameters
    ----------
    x0
        Initial judgments: N numbers, or N rows of d numbers.
    delta, zeta
        δ_i < 1 and ζ_i: a list, one number, or a formula of ``x0``.
    horizon
        T > 0.
    theta
        Positive weights, scaled to sum to 1. With them the game is cooperative by default.
    names
        The agents' names in files, figures and messages. By default they are the labels of `x0`,
        or 1 … N. Whatever else has labels is joined to the agents by those.
    groups
        Each agent's group, by which figures colour more than a dozen agents.
    kernel
        a: `Bump` (the default), `Gaussian`, `Constant`, a formula of ``r2``, a callable of the
        vector z, or an N by N table of these, in which row i listens to column j.
    weights
        An N by N table of factors on the kernel; all 1 by default. Or a sparse matrix; or a
        NetworkX graph, in which u listens to v along an edge from u to v.
    actions
        A `Box` ([−1, 1]^d by default), `Ball`, `Simplex` or `Polytope`, or one per agent.
    information
        λ: a formula of ``xbar`` (``xbar1``, ``xbar2``, …) and ``t``, or a callable of the vector
        x̄, or of (x̄, t).
    terminal
        g, in the same forms. It is paid at T.
    """

    _record: Game
    x0 = Forwarded[Array]()
    delta = Forwarded[Array]()
    horizon = Forwarded[float]()
    zeta = Forwarded[Array]()
    theta = Forwarded[Array | None]()
    names = Forwarded[tuple[str, ...]]()
    groups = Forwarded[tuple[str, ...] | None]()
    kernel = Forwarded[Kernel | tuple[tuple[Kernel, ...], ...]]()
    weights = Forwarded[Array]()
    actions = Forwarded[tuple[ActionSet, ...]]()
    information = Forwarded[Formula]()
    terminal = Forwarded[Formula]()
    description = Forwarded[str]()
    parameters = Forwarded[dict[str, Any]]()
    average = Forwarded[str]()
    drift = Forwarded[Formula | tuple[Formula, ...]]()
    running_cost = Forwarded[Formula | tuple[Formula, ...]]()
    terminal_cost = Forwarded[Formula | tuple[Formula, ...]]()
    network = Forwarded[Network]()
    n_agents = Forwarded[int]()
    n_topics = Forwarded[int]()

    def __init__(
        self,
        x0: Any,
        delta: Any,
        horizon: float,
        *,
        zeta: Any = 0.0,
        theta: Any = None,
        names: Any = None,
        kernel: Any = None,
        weights: Any = None,
        actions: Any = None,
        information: Any = "0",
        description: str = "",
        terminal: Any = "0",
        groups: Any = None,
        parameters: Any = None,
        average: str = "global",
        drift: Any = "0",
        running_cost: Any = "0",
        terminal_cost: Any = "0",
    ) -> None:
        super().__init__(
            checked_game(
                x0=x0,
                delta=delta,
                horizon=horizon,
                zeta=zeta,
                theta=theta,
                names=names,
                groups=groups,
                kernel=kernel,
                weights=weights,
                actions=actions,
                information=information,
                terminal=terminal,
                description=description,
                parameters=parameters,
                average=average,
                drift=drift,
                running_cost=running_cost,
                terminal_cost=terminal_cost,
            )
        )

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed."""
        current = {name: getattr(self, name) for name in _ARGUMENTS}
        for name in changes.keys() - current.keys():
            raise ProblemError(f"a problem has no field {name!r}; use {', '.join(_ARGUMENTS)}")
        game = self._record
        fields = current | changes
        x0, names = fields["x0"], fields["names"]
        if count_of(x0, names) != game.n_agents:
            return Problem(**fields)
        order: Any = range(game.n_agents)
        # The agents stay who they are, unless their names are dropped, or are new along with x0.
        if "names" in changes and ("x0" in changes or names is None):
            roster, new = None, roster_of(x0, names)
            if labels_of(x0) is not None:  # the same agents may come in another order
                order = game.roster.matched("x0", new.ids or new.names) or order
        else:
            names = inputs.names(by_agent("names", names, game.roster), game.n_agents)
            roster = Roster(names, game.roster.ids)
        kept = _in_order(game, list(order))
        if "kernel" in changes:
            kept["own_pairs"] = ()
        if "weights" in changes:
            kept["own_loops"] = ()
        return problem_of(checked_game(**(current | kept | changes), roster=roster))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a problem file (``.toml``) that needs no other file."""
        files.write_problem(self._record, path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return False
        mine, theirs = _compared(self._record), _compared(other._record)
        return mine.keys() == theirs.keys() and all(
            np.array_equal(value, theirs[name]) for name, value in mine.items()
        )

    def __hash__(self) -> int:
        return hash((self.horizon, self.names))

    def __repr__(self) -> str:
        return f"Problem({self.n_agents} agents, {self.n_topics} topic(s), T = {self.horizon:g})"


_ARGUMENTS = tuple(inspect.signature(Problem).parameters)


def _compared(game: Game) -> dict[str, Any]:
    """All that two equal problems share, with each parameter under its own name."""
    fields = {name: getattr(game, name) for name in _ARGUMENTS if name != "parameters"}
    return fields | game.parameters | ({"model.x0": game.own_x0} if game.uses_x0 else {})


def _in_order(game: Game, order: list[int]) -> dict[str, Any]:
    """What the game holds per agent or per pair, x0 aside, with the agents in this order."""
    place = np.argsort(order).tolist()
    fields: dict[str, Any] = {
        name: None if (values := getattr(game, name)) is None else [values[k] for k in order]
        for name in ("delta", "zeta", "theta", "groups", "actions")
    }
    if isinstance(table := game.kernel, tuple):
        fields["kernel"] = [[table[i][j] for j in order] for i in order]
    return fields | {
        "weights": game.weights[np.ix_(order, order)],
        "own_pairs": tuple(sorted((place[i], place[j]) for i, j in game.own_pairs)),
        "own_loops": tuple(sorted(place[i] for i in game.own_loops)),
    }


def problem_of(game: Game) -> Problem:
    """The public face of a game that is checked already."""
    problem = Problem.__new__(Problem)
    View.__init__(problem, game.standalone())
    return problem


def game_of(problem: Any) -> Game:
    """The game behind a user's argument, which must be a `Problem`."""
    if not isinstance(problem, Problem):
        given = shown(problem) if isinstance(problem, str) else f"a {type(problem).__name__}"
        raise ProblemError(
            f"the problem given is {given}, not a Problem; check the order of the arguments, or "
            "get one from load_problem or Problem"
        )
    return problem._record


def posed(problem: Any, concept: str | None, theta: Any) -> Game:
    """The game under a solution concept: by default Pareto with weights, and Nash without."""
    game = game_of(problem)
    if concept is None:
        concept = (Nash if theta is None and game.theta is None else Pareto).name
    if theta is None:
        return game.posed(concept)
    if choice("concept", concept, tuple(CONCEPTS)) == Nash.name:
        raise ProblemError("theta has no part in a Nash equilibrium; drop it, or choose pareto")
    return game.as_pareto(inputs.shares(theta, game.x0, game.roster))
