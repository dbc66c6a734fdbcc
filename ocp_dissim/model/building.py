"""From the fields of a problem, in any form that users give them, to a checked `Game`.

`labels` sorts each field by agent, and `inputs` checks it alone. The formulas are then searched for
bad values over the region that the game can reach.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, Indices, choice, numbers, positive, shown, unboxed
from ..base.errors import ProblemError, warn
from . import inputs, labels, own_terms
from .actions import ActionSet, Box
from .concept import Nash, Pareto
from .constraints import LIKE, PATH, RATE_LIMIT, TERMINAL, checked_constraints, checked_rate_limit
from .envelope import allowing_for_drift
from .evidence import TIME
from .formula import Formula
from .game import Game
from .kernels import Bump, FormulaKernel, Kernel
from .network import Network
from .roster import Roster, first_number, is_numeral, is_shuffled, numbered
from .terms import AVERAGES, GLOBAL, KERNEL


class _Tuning:
    """How a formula is searched for bad values."""

    samples = 600  # random points in the action sets, and again in their convex hull
    directions = 100  # about this many samples surround the extreme value while closing in on it
    shrink = 0.3  # each round of closing in multiplies their distance by this
    rounds = 31  # enough to shrink that distance to the rounding error
    pole = 1e8  # a value this many times the largest sample counts as infinite
    chords = 64  # lines between two samples, along which a step in a term is looked for
    chord_parts = 8  # each round cuts a chord into so many parts, and keeps one
    chord_rounds = 15  # enough to shrink that part to the rounding error
    least_step = 1e-5  # a smaller step, as a share of the term's size, is let through
    rounding = 1e-9  # `Game.length`s by which x0 may break a constraint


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
    parameters: Any = None,
    average: Any = GLOBAL,
    drift: Any = None,
    running_cost: Any = None,
    terminal_cost: Any = None,
    constraints: Any = None,
    terminal_constraints: Any = None,
    rate_limit: Any = None,
    prejudice: Any = None,
    first_omega: Any = None,
    disturbed: bool = False,
    roster: Roster | None = None,
    own_pairs: tuple[tuple[int, int], ...] = (),
    own_loops: tuple[int, ...] = (),
) -> Game:
    """Check the fields and build the game. A given `roster` overrides names and labels."""
    graph = labels.is_graph(weights)
    weights = labels.as_table(weights) if graph else weights
    rows = None
    if roster is None:
        roster = roster_of(x0, names, delta, zeta, theta, weights, groups, actions, kernel)
        rows = labels.row_labels(_by_rows(x0, names), roster)
        _warn_of_mixed_orders(roster, x0=x0, delta=delta, zeta=zeta, theta=theta, weights=weights)
    in_order = partial(labels.by_agent, roster=roster, rows=rows)
    names = roster.names
    x0 = inputs.judgments(in_order("x0", _by_rows(x0, names)))
    agents, topics = x0.shape
    delta, zeta, theta = in_order("delta", delta), in_order("zeta", zeta), in_order("theta", theta)
    weights = in_order("kernel.weights", weights, axes=2)
    actions = in_order("actions", actions)
    kernel = in_order("kernel", kernel, axes=2)
    description = unboxed(description)

    weights = inputs.pair_weights(weights, agents)
    parameters = own_terms.checked_parameters(parameters, x0, in_order)
    kernel = Bump() if kernel is None else kernel
    kernels, kinds = inputs.kernels(kernel, agents, topics, parameters)
    if not isinstance(description, str):
        raise ProblemError(f"description = {shown(description)} is not text; put it in quotes")
    delta = inputs.per_agent("delta", delta, x0)
    horizon = positive("horizon", horizon)
    zeta = inputs.per_agent("zeta", zeta, x0)
    theta = None if theta is None else inputs.shares(theta, x0, roster)
    actions = inputs.action_sets(Box() if actions is None else actions, agents)
    information, terminal = (
        inputs.vector_formula(value, f"information.{key}", "xbar", topics, parameters, TIME)
        for key, value in (("lambda", information), ("terminal", terminal))
    )
    drift, running_cost, terminal_cost = (
        own_terms.checked_term(in_order(f"model.{term}", value), term, names, topics, parameters)
        for term, value in zip(own_terms.VECTORS, (drift, running_cost, terminal_cost), strict=True)
    )
    if prejudice is not None and (prejudice := inputs.judgments(prejudice)).shape != x0.shape:
        raise ProblemError(f"model.x0 = {shown(prejudice)}; give it the shape of agents.x0")
    inputs.require_each("delta", delta, delta < 1, names, "less than 1")
    limits.require_within("horizon", horizon, limits.HORIZON, "shorten it")

    judgments, offsets = _reachable(x0, actions)
    peaks = _peaks(kernels, offsets)
    kernel = tuple(tuple(kernels[k] for k in row) for row in kinds) if kernels[1:] else kernels[0]
    game = Game(
        x0=x0,
        delta=delta,
        horizon=horizon,
        zeta=zeta,
        theta=theta,
        roster=roster,
        groups=inputs.groups(in_order("groups", groups), names),
        kernel=kernel,
        weights=weights,
        actions=actions,
        information=information,
        terminal=terminal,
        description=description,
        parameters=parameters,
        average=choice("model.average", unboxed(average), AVERAGES),
        drift=drift,
        running_cost=running_cost,
        terminal_cost=terminal_cost,
        prejudice=prejudice,
        constraints=checked_constraints(constraints, PATH, topics, parameters),
        terminal_constraints=checked_constraints(
            terminal_constraints, TERMINAL, topics, parameters
        ),
        rate_limit=checked_rate_limit(in_order(RATE_LIMIT, rate_limit), x0, names),
        first_omega=_first_omega(first_omega, x0),
        disturbed=bool(disturbed),
        network=Network(weights, kernels, kinds, peaks),
        concept=Nash(agents) if theta is None else Pareto(theta),
        own_pairs=own_pairs,
        own_loops=tuple(np.flatnonzero(weights.diagonal()).tolist()) if graph else own_loops,
    )
    _require_regular_term(game, "drift", judgments)
    if game.has_drift:
        near, game = game.hull, allowing_for_drift(game)
        if not np.array_equal(near, game.hull):
            judgments, offsets = _reachable(x0, actions, *game.hull)
            _peaks(kernels, offsets)
            _require_regular_term(game, "drift", judgments)
    _require_regular_term(game, "running_cost", judgments)
    _require_regular_term(game, "terminal_cost", judgments)
    _require_regular_in_time(information, game.lambda_at, judgments, horizon)
    _require_regular(terminal, game.terminal_at, judgments, "xbar", signed=True)
    _require_usable_constraints(game, judgments)
    return game


def _first_omega(value: Any, x0: Array) -> Array | None:
    if value is None:
        return None
    ends = numbers("constraints.first_omega", value)
    if ends.shape != (2, *x0.shape) or (ends[0] > ends[1]).any():
        raise ProblemError(
            f"constraints.first_omega = {shown(value)}; give the least and then the greatest ω(0), "
            "each with a row per agent"
        )
    return ends


def _require_usable_constraints(game: Game, judgments: Array) -> None:
    for field, parts in (PATH, game.path_inequalities), (TERMINAL, game.terminal_inequalities):
        for each in parts:
            if game.average != GLOBAL and own_terms.uses(each.formula, "omegabar"):
                raise ProblemError(
                    f"{field} = {shown(each.text)} uses omegabar, which a constraint may only with "
                    "the global average; drop it, or change the average"
                )
            _require_regular_term(game, LIKE[field], judgments, each.formula)
    if not game.disturbed and (broken := broken_at_start(game)):
        raise ProblemError(f"x0 {broken}; change x0, or loosen the constraint")


def broken_at_start(game: Game) -> str:
    """Say which constraint x0 breaks whatever is said, if any."""
    for each in game.path_inequalities:
        if not any(own_terms.uses(each.formula, name) for name in ("omega", "omegabar")):
            excess = game.excess(each, 0.0, game.x0, game.x0)
            if excess[agent := int(excess.argmax())] > _Tuning.rounding * game.length:
                return (
                    f"= {shown(game.x0[agent].round(6).squeeze().tolist())} of agent "
                    f"{game.names[agent]} breaks the constraint {each.text} by {excess[agent]:.3g}"
                )
    return ""


def count_of(x0: Any, names: Any) -> int:
    """The number of agents."""
    return len(inputs.judgments(_by_rows(x0, names)))


def roster_of(x0: Any, names: Any, *fields: Any) -> Roster:
    """Find the agents. The first field with labels other than mere numbers sets their order."""
    count = count_of(x0, names)
    x0 = _by_rows(x0, names)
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
    """Warn if one field is sorted by its numbers while an unlabelled one is left as it is."""
    shuffled, plain = [], []
    for name, value in fields.items():
        given = labels.labels_of(labels.agents_first(value))
        if not given:
            if isinstance(value, list | tuple) or len(getattr(value, "shape", ())):
                plain.append(name)
        # `by_agent` itself warns of a shuffled index that may only count the rows.
        elif is_shuffled(given) and (name == "weights" or not labels.may_count_rows(value)):
            shuffled.append(name)
    if roster.countable and shuffled and plain:
        warn(
            f"{shuffled[0]} lists the agents' numbers out of order, and is sorted by them, while "
            f"{plain[0]} has no labels and is taken to be sorted already; to be sure, give "
            f"{plain[0]} as a dict by agent"
        )


def _identifies(value: Any, count: int, leads: bool) -> bool:
    """Whether the field's labels are the agents' ids.

    The numbers from 0 or 1 only sort a field. The exception is x0 (`leads`) as a table with a
    shuffled index: its rows keep their order, and the index gives their ids.
    """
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
    """Each kernel's greatest value. Refuses a formula that is negative or not finite."""
    for each in kernels:
        if isinstance(each, FormulaKernel):
            _require_regular(each.formula, each.strength, offsets, "z", signed=False)
    return np.array([each.strength(offsets).max() for each in kernels])


def _reachable(x0: Array, actions: tuple[ActionSet, ...], *more: Array) -> tuple[Array, Array]:
    """Sample the judgments x and the offsets ω − x that can occur.

    A judgment moves towards some ω, so it stays in the convex hull of x0 and the action sets,
    unless a drift carries it to the points `more`.
    """
    rng = np.random.default_rng(0)
    topics = x0.shape[1]
    samples = _Tuning.samples
    distinct = dict.fromkeys(actions)
    parts = []
    for action_set in distinct:
        lower, upper = action_set.bounds(topics)
        spread = rng.uniform(-0.25, 1.25, (samples // len(distinct) + 1, topics))
        parts.append(
            action_set.project(np.vstack([lower + spread * (upper - lower), lower, upper]))
        )
    omega = np.vstack(parts)
    hull = np.vstack([omega, x0, *more])
    mix = rng.uniform(size=(samples, 1))
    hull = np.vstack(
        [hull, mix * rng.choice(hull, samples) + (1 - mix) * rng.choice(hull, samples)]
    )
    offsets = rng.choice(omega, 4 * samples) - rng.choice(hull, 4 * samples)
    return hull, np.vstack([offsets, np.zeros((1, topics))])


def _require_regular(
    formula: Formula, values: Callable[[Array], Array], points: Array, name: str, *, signed: bool
) -> None:
    """Refuse a formula that is not finite, or (unless `signed`) negative, near the points.

    Poles fall between samples, so the search closes in on the highest and the lowest value.
    """

    def checked(at: Array) -> Array:
        with np.errstate(all="ignore"):
            found = values(at)
        infinite = ~(np.abs(found) <= ceiling)
        bad = infinite if signed else infinite | (found < -1e-14)
        if bad.any():
            k = int(np.argmax(infinite if infinite.any() else bad))
            raise formula.error(
                f"is {'not finite' if infinite[k] else 'negative'} at {name} = "
                f"{shown(at[k].round(6))}, where the game can go; change the formula or narrow "
                "the action sets"
            )
        return found

    ceiling = float(np.finfo(float).max)
    sampled = checked(points)
    ceiling = _Tuning.pole * min(max(np.abs(sampled).max(), 1.0), 1e290)
    around = points[:: max(1, len(points) // _Tuning.directions)]
    for sign in (1, -1):
        best = points[np.argmax(sign * sampled)]
        for shrink in _Tuning.shrink ** np.arange(1, _Tuning.rounds + 1):
            near = np.vstack([best, best + shrink * (around - best)])
            best = near[np.argmax(sign * checked(near))]


def _require_regular_in_time(
    formula: Formula, values: Callable[[Array, Any], Array], means: Array, horizon: float
) -> None:
    if TIME not in formula.variables:
        _require_regular(formula, lambda at: values(at, 0.0), means, "xbar", signed=True)
        return
    times = np.random.default_rng(0).uniform(-0.1, 1.1, len(means)).clip(0, 1) * horizon
    points = np.c_[means, times]
    _require_regular(
        formula, lambda at: values(at[:, :-1], at[:, -1]), points, "(xbar, t)", signed=True
    )


def _require_regular_term(
    game: Game, term: str, judgments: Array, alike: Formula | None = None
) -> None:
    """Search each formula of a user's term, or one `alike`, over the variables that it names."""
    rng, formulas = np.random.default_rng(0), alike or getattr(game, term)
    times = rng.uniform(-0.1, 1.1, (len(judgments), 1)).clip(0, 1) * game.horizon
    samples = {name: rng.permutation(judgments) for name in own_terms.VECTORS[term] if name != "x0"}
    samples[TIME] = game.horizon + 0 * times if term == "terminal_cost" else times
    if game.average == KERNEL and "omegabar" in samples:  # it is not normalised
        samples["omegabar"] *= rng.uniform(0, game.network.rate, times.shape)
    for formula in filter(own_terms.is_given, own_terms.distinct(formulas)):
        users = [i for i in range(game.n_agents) if own_terms.of_agent(formulas, i) == formula]
        used = {k: each for k, each in samples.items() if k == "x" or own_terms.uses(formula, k)}
        values = partial(_term_values, game, formula, np.array(users), used)
        name = ", ".join(used).join("()" if len(used) > 1 else ("", ""))
        points = np.hstack([*used.values()])
        _require_regular(formula, partial(_furthest_from_0, values), points, name, signed=True)
        if not game.terms.kinds[game.terms.kind_of[users[0]]].smooth:
            is_time = np.repeat([k == TIME for k in used], [v.shape[1] for v in used.values()])
            _require_continuous(formula, values, points, is_time, name)


def _require_continuous(
    formula: Formula, values: Callable[[Array], Array], points: Array, held: Array, name: str
) -> None:
    """Refuse a step along any column of the points that is not `held`.

    Both methods follow slopes, so they would not feel it, and could converge to a wrong answer.
    Of each chord between two points, the part that departs most from the common slope is kept.
    """
    ends = np.random.default_rng(0).choice(points, (2, _Tuning.chords))
    begin, way = ends[0], np.where(held, 0, ends[1] - ends[0])
    with np.errstate(all="ignore"):
        size = np.abs(values(begin)).max()
        for _ in range(_Tuning.chord_rounds):
            way = way / _Tuning.chord_parts
            found = [values(begin + k * way) for k in range(_Tuning.chord_parts + 1)]
            rises = np.diff(found, axis=0)
            steps = np.abs(rises - np.median(rises, axis=0)).max(axis=2)
            begin = begin + steps.argmax(axis=0)[:, None] * way
    if steps.max() > _Tuning.least_step * size:
        raise formula.error(
            f"has a step at {name} = {shown(begin[steps.max(axis=0).argmax()].round(6))}, which "
            "the methods cannot follow; round it off, as (1 + tanh((x - a) / 0.02)) / 2 does x > a"
        )


def _furthest_from_0(values: Callable[[Array], Array], points: Array) -> Array:
    found = values(points)
    return np.take_along_axis(found, np.abs(found).argmax(axis=1)[:, None], 1)[:, 0]


def _term_values(
    game: Game, formula: Formula, users: Indices, used: dict[str, Array], points: Array
) -> Array:
    """A row per point, with the value for each topic and for each agent who uses the formula."""
    ends = np.cumsum([each.shape[1] for each in used.values()])
    vectors = dict(zip(used, np.split(points[:, None], ends[:-1], axis=2), strict=True))
    scalars = {
        name: np.broadcast_to(each, game.n_agents)[users] for name, each in game.parameters.items()
    }
    if TIME in vectors:
        scalars[TIME] = vectors.pop(TIME)[..., 0]
    zeros = np.zeros((len(points), len(users), 1))
    if "omega" in vectors:
        vectors["omega"] = game.project(vectors["omega"] + zeros, users)
    topics = {
        k: list(np.moveaxis(each, -1, 0))
        for k, each in (vectors | {"x0": game.own_x0[users]}).items()
    }
    parts = own_terms.by_topic(formula, scalars, topics)
    return np.hstack([part + zeros[..., 0] for part in parts])
