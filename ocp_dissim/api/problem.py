"""`Problem`, which is a game as users give it and change it."""

import inspect
from collections.abc import Mapping
from os import PathLike
from types import MappingProxyType
from typing import Any

import numpy as np

from .. import files
from ..base.arrays import Array, shown
from ..base.errors import ProblemError
from ..model import ActionSet, Game, Kernel, inputs, own_terms
from ..model.building import checked_game, count_of, roster_of
from ..model.formula import Formula
from ..model.labels import by_agent, labels_of
from ..model.network import Network
from ..model.roster import Roster
from .view import Forwarded, View


class Problem(View):
    """N agents with true judgments x_i in R^d, who choose expressed ones ω_i in A_i.

    Their dynamics and costs are these, where a bar is the mean over the agents:

        x_i' = Σ_j weights[i][j] a_ij(ω_j − x_i) (ω_j − x_i)
        J_i  = ∫ (1−δ_i)/2 |ω_i − x_i|² + δ_i/2 |ω̄ − x_i|² + ζ_i λ(x̄, t) dt + ζ_i g(x̄(T))

    `drift` adds to x_i', `running_cost` to the integrand, and `terminal_cost` to J_i.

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
    parameters
        Names for formulas to use, each with a value in the forms of `delta`, or a callable of x0.
        One that is a single number may also stand in λ, g and a kernel.
    average
        The ω̄ in agent i's cost: "global", the mean of all ω; "network", the weighted mean of those
        she hears; "local", that of the voices in reach and of x_i; or "kernel", Σ_j w_ij a_ij ω_j.
    drift, running_cost, terminal_cost
        A formula for all, or one per agent, of ``t``, her own ``x``, ``omega``, ``x0`` and
        parameters, and of ``xbar`` and ``omegabar``. A drift may use neither of the last two, and
        a terminal cost no ω. Bare names apply to each topic, over which a cost is then summed;
        ``x_1``, ``x_2``, … pick one. A callable gets the variables that its arguments name, with
        an entry per topic in each vector, as in ``lambda x, goal: (x - goal) ** 2``.
    constraints, terminal_constraints
        Comparisons that hold for every agent, at all times or at T, such as ``"x <= top"`` or
        ``"xbar == 0.3"``. They use the names of a running or of a terminal cost, and parameters
        make them differ between agents. Only a terminal one may be an equation.
    rate_limit
        The greatest speed of ω on each topic: one number, or one per agent. It makes ω continuous.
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
    average = Forwarded[str]()
    drift = Forwarded[Formula | tuple[Formula, ...]]()
    running_cost = Forwarded[Formula | tuple[Formula, ...]]()
    terminal_cost = Forwarded[Formula | tuple[Formula, ...]]()
    constraints = Forwarded[tuple[str, ...]]()
    terminal_constraints = Forwarded[tuple[str, ...]]()
    rate_limit = Forwarded[float | Array | None]()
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
        constraints: Any = (),
        terminal_constraints: Any = (),
        rate_limit: Any = None,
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
                constraints=constraints,
                terminal_constraints=terminal_constraints,
                rate_limit=rate_limit,
            )
        )

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each as one number, or as an array by agent."""
        return MappingProxyType(self._record.parameters)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some of the constructor's arguments changed, or some parameters by name.

        ``replace(goal=0.2)`` keeps the other parameters, and ``replace(parameters=…)`` does not.
        """
        game = self._record
        current = {name: getattr(game, name) for name in _ARGUMENTS}
        own = {name: changes.pop(name) for name in game.parameters if name in changes}
        for name in changes.keys() - current.keys():
            known = ", ".join([*_ARGUMENTS, *game.parameters])
            raise ProblemError(f"a problem has no field {name!r}; use {known}")
        if own and "parameters" in changes:
            raise ProblemError(f"{min(own)} and parameters are both given; drop one of them")
        fields: dict[str, Any] = current | {"parameters": game.parameters | own} | changes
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
        kept["parameters"] |= own
        if "x0" not in changes:
            kept |= {
                name: getattr(game, name) for name in ("prejudice", "first_omega", "disturbed")
            }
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
    fields["first_omega"] = game.first_omega
    return fields | game.parameters | ({"model.x0": game.own_x0} if game.uses_x0 else {})


def _in_order(game: Game, order: list[int]) -> dict[str, Any]:
    """What the game holds per agent or per pair, x0 aside, with the agents in this order."""
    place = np.argsort(order).tolist()
    fields: dict[str, Any] = {
        name: None if (values := getattr(game, name)) is None else [values[k] for k in order]
        for name in ("delta", "zeta", "theta", "groups", "actions")
    }
    if isinstance(game.rate_limit, np.ndarray):
        fields["rate_limit"] = game.rate_limit[order]
    if isinstance(table := game.kernel, tuple):
        fields["kernel"] = [[table[i][j] for j in order] for i in order]
    for term in own_terms.VECTORS:
        if isinstance(formulas := getattr(game, term), tuple):
            fields[term] = [formulas[k] for k in order]
    return fields | {
        "parameters": {
            name: value[order] if np.ndim(value) else value
            for name, value in game.parameters.items()
        },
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
