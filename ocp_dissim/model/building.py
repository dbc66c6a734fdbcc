"""From the fields of a problem, in any form that users give them, to a `Game`."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, positive, shown, unboxed
from ..base.errors import ProblemError
from . import domain, inputs, labels
from .actions import Box
from .concept import Nash, Pareto
from .evidence import TIME
from .game import Game
from .kernels import Bump, FormulaKernel, Kernel
from .network import Network
from .roster import Roster, first_number, is_numeral, loose, numbered


def checked_game(
    *,
    x0: Any,
    delta: Any,
    horizon: Any,
    zeta: Any,
    theta: Any,
    names: Any,
    groups: Any,
    kernel: Any,
    weights: Any,
    actions: Any,
    information: Any,
    terminal: Any,
    description: Any,
    roster: Roster | None = None,
    own_pairs: tuple[tuple[int, int], ...] = (),
    own_loops: tuple[int, ...] = (),
) -> Game:
    """A `roster` settles who the agents are, in place of the names and of any labels."""
    graph = labels.is_graph(weights)
    weights = labels.as_table(weights) if graph else weights
    rows = None
    if roster is None:
        roster = roster_of(x0, names, delta, zeta, theta, weights, groups, actions, kernel)
        rows = labels.row_labels(_by_rows(x0, names), roster)
        _warn_of_mixed_orders(roster, x0=x0, delta=delta, zeta=zeta, theta=theta, weights=weights)
    in_order = partial(labels.by_agent, roster=roster, rows=rows)
    x0, names = inputs.judgments(in_order("x0", _by_rows(x0, roster.names))), roster.names
    agents, topics = x0.shape
    delta, zeta, theta = in_order("delta", delta), in_order("zeta", zeta), in_order("theta", theta)
    weights, actions = in_order("kernel.weights", weights, axes=2), in_order("actions", actions)
    kernel, description = in_order("kernel", kernel, axes=2), unboxed(description)
    weights = inputs.pair_weights(weights, agents)
    kernels, kinds = inputs.kernels(Bump() if kernel is None else kernel, agents, topics)
    if not isinstance(description, str):
        raise ProblemError(f"description = {shown(description)} is not text; put it in quotes")
    delta, horizon = inputs.per_agent("delta", delta, x0), positive("horizon", horizon)
    zeta = inputs.per_agent("zeta", zeta, x0)
    theta = None if theta is None else inputs.shares(theta, x0, roster)
    actions = inputs.action_sets(Box() if actions is None else actions, agents)
    information = inputs.vector_formula(information, "information.lambda", "xbar", topics, TIME)
    terminal = inputs.vector_formula(terminal, "information.terminal", "xbar", topics, TIME)
    inputs.require_each("delta", delta, delta < 1, names, "less than 1")
    limits.require_within("horizon", horizon, limits.HORIZON, "shorten it")

    judgments, offsets = domain.reachable(x0, actions)
    peaks = _peaks(kernels, offsets)
    game = Game(
        x0=x0,
        delta=delta,
        horizon=horizon,
        zeta=zeta,
        theta=theta,
        roster=roster,
        groups=inputs.groups(in_order("groups", groups), names),
        kernel=tuple(tuple(kernels[k] for k in row) for row in kinds)
        if kernels[1:]
        else kernels[0],
        weights=weights,
        actions=actions,
        information=information,
        terminal=terminal,
        description=description,
        network=Network(weights, kernels, kinds, peaks),
        concept=Nash(agents) if theta is None else Pareto(theta),
        own_pairs=own_pairs,
        own_loops=tuple(np.flatnonzero(weights.diagonal()).tolist()) if graph else own_loops,
    )
    domain.require_regular_in_time(information, game.lambda_at, judgments, horizon)
    domain.require_regular(terminal, game.terminal_at, judgments, "xbar", signed=True)
    return game


def count_of(x0: Any, names: Any) -> int:
    """The number of agents."""
    return len(inputs.judgments(_by_rows(x0, names)))


def roster_of(x0: Any, names: Any, *fields: Any) -> Roster:
    """The agents, in the order of the first field whose labels are more than their numbers."""
    count, x0 = count_of(x0, names), _by_rows(x0, names)
    fields = tuple(labels.as_table(each) if labels.is_graph(each) else each for each in fields)
    sources = (x0, *map(labels.agents_first, (*fields, names)))
    source = next((each for each in sources if _identifies(each, count, each is x0)), None)
    ids = None if source is None else inputs.ids(labels.labels_of(source), count)
    if names is None:
        # Ids that are the names too must be kept only if they could pass for numbers.
        kept = ids if any(map(is_numeral, ids or ())) else None
        return Roster(ids or numbered(count), kept)
    if labels.labels_of(names):
        unnamed = Roster(numbered(count), ids)
        names = labels.by_agent("names", names, unnamed, labels.row_labels(x0, unnamed))
    elif not labels.may_count_rows(source):
        ids = None  # the labels must be the names
    roster = Roster(inputs.names(names, count))
    return roster if ids is None or roster.matched("x0", ids) else Roster(roster.names, ids)


def _warn_of_mixed_orders(roster: Roster, **fields: Any) -> None:
    """Where numbers sort one field, an unlabelled one may have been in the same, other order."""
    shuffled, plain = [], []
    for name, value in fields.items():
        given = labels.labels_of(labels.agents_first(value))
        if not given:
            listed = isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0
            plain += [name] * listed
        elif name == "weights" or not labels.may_count_rows(value):  # `by_agent` tells of others
            first = first_number(given)
            in_order = first is None or tuple(map(loose, given)) == numbered(len(given), first)
            shuffled += [name] * (not in_order)
    if roster.countable and shuffled and plain:
        warnings.warn(
            f"{shuffled[0]} lists the agents' numbers out of order, and is sorted by them, while "
            f"{plain[0]} has no labels and is taken to be sorted already; to be sure, give "
            f"{plain[0]} as a dict by agent",
            stacklevel=2,
        )


def _identifies(value: Any, count: int, leads: bool) -> bool:
    """Numbers from 0 or 1 only sort a field; but a table that `leads` keeps its rows' order."""
    given = list(map(str, labels.labels_of(value) or ()))
    if not len(given) == len(set(given)) == count:
        return False
    if (first := first_number(given)) is None:
        return True
    return leads and labels.may_count_rows(value) and tuple(given) != numbered(count, first)


def _by_rows(x0: Any, names: Any) -> Any:
    """x0 with a row per agent, and still with its labels."""
    if inputs.is_range(x0):
        return inputs.judgments(x0)
    return labels.agents_first(x0, list(map(str, names)) if isinstance(names, list | tuple) else ())


def _peaks(kernels: tuple[Kernel, ...], offsets: Array) -> Array:
    """Their greatest values. Refuses a formula that is negative or not finite."""
    for each in kernels:
        if isinstance(each, FormulaKernel):
            domain.require_regular(each.formula, each.strength, offsets, "z", signed=False)
    return np.array([each.strength(offsets).max() for each in kernels])
