"""From the fields of a problem, in any form that users give them, to a `Game`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, positive, shown, unboxed
from ..base.errors import ProblemError
from . import domain, graphs, inputs, labels
from .actions import Box
from .concept import Nash, Pareto
from .evidence import TIME
from .game import Game
from .kernels import Bump, FormulaKernel, Kernel
from .network import Network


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
) -> Game:
    weights = graphs.as_table(weights) if graphs.is_graph(weights) else weights
    x0, names, in_order = _agents(x0, names, delta, zeta, theta, weights)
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
    theta = None if theta is None else inputs.shares(theta, x0, names)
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
        names=names,
        groups=inputs.groups(in_order("groups", groups), agents),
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
    )
    domain.require_regular_in_time(information, game.lambda_at, judgments, horizon)
    domain.require_regular(terminal, game.terminal_at, judgments, "xbar", signed=True)
    return game


def _agents(x0: Any, names: Any, *fields: Any) -> tuple[Array, tuple[str, ...], Callable[..., Any]]:
    """x0; the names, from any labels unless they are given; and what sorts a field by them."""
    if inputs.is_range(x0):
        x0 = inputs.judgments(x0)
    x0 = labels.agents_first(x0, list(map(str, names)) if isinstance(names, list | tuple) else ())
    agents = len(inputs.judgments(x0))
    rows = None if labels.identities(x0) else labels.labels_of(x0)
    if names is None:
        names = labels.names_in(x0, *fields)
        names = names if names and len(names) == agents else None
    elif rows and sorted(map(str, labels.labels_of(names) or ())) == sorted(map(str, rows)):
        names = labels.by_agent("names", names, list(map(str, rows)), rows)
    names = inputs.names(names, agents)
    in_order = partial(labels.by_agent, names=names, rows=rows)
    return inputs.judgments(in_order("x0", x0)), names, in_order


def _peaks(kernels: tuple[Kernel, ...], offsets: Array) -> Array:
    """Their greatest values. Refuses a formula that is negative or not finite."""
    for each in kernels:
        if isinstance(each, FormulaKernel):
            domain.require_regular(each.formula, each.strength, offsets, "z", signed=False)
    return np.array([each.strength(offsets).max() for each in kernels])
