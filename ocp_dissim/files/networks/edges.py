"""From the edges that a file lists to the weights: who they join, which way, and how often."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, Indices, choice, positive, shown
from ...base.errors import ProblemError, warn
from ...model.roster import Roster, first_number, is_numeral, is_shuffled, normalised, numbered

KEYS = ("undirected", "direction", "count_from", "repeats", "self_weight")
_DIRECTIONS = ("source listens", "target listens")


class Edges(NamedTuple):
    """The edges as a file lists them, with a (source, target) for each in `ends`."""

    name: str
    ends: Sequence[tuple[Any, Any]]
    weights: Array
    lines: Sequence[int] = ()  # each edge's line in the file, if known
    mutual: Any = False  # the file says that edges run both ways: one flag, or one per edge
    directed: bool = False  # the file says that some edge runs one way only
    oriented: bool = False  # the source listens, unless `kernel.direction` says otherwise
    headed: bool = False  # the columns are headed listener and speaker
    bare: bool = False  # the file has no header, so it may hold an undirected graph
    parallel: bool = False  # the format allows parallel edges, whose weights add up
    first: int | None = None  # the number from which the format counts its nodes
    nodes: Sequence[Any] = ()  # all nodes, if the file lists them
    aliases: Sequence[Any] = ()  # a second label for each of the nodes
    size: int = 0  # the number of rows, if the file is a matrix; the ends then count from 0

    @property
    def names(self) -> Sequence[Any]:
        """The aliases, unless they are only numbers."""
        return () if all(map(is_numeral, self.aliases)) else self.aliases

    def where(self, k: int) -> str:
        if self.lines:
            return f"{self.name}, line {self.lines[k]},"
        return f"{self.name}, at the edge {shown([*self.ends[k]])},"


class EdgeOptions(NamedTuple):
    """What the problem file says about its edges. None stands for a key that it leaves out."""

    undirected: bool | None
    direction: str | None
    count_from: int | None
    repeats: str | None
    self_weight: float | None

    @classmethod
    def of(cls, kernel: Mapping[str, Any]) -> "EdgeOptions":
        undirected, direction, first, repeats, own = map(kernel.get, KEYS)
        if not isinstance(undirected, bool | None):
            raise ProblemError(f"kernel.undirected = {shown(undirected)}; give true or false")
        if first is not None and (type(first) is not int or first not in (0, 1)):
            raise ProblemError(f"kernel.count_from = {shown(first)}; give 0 or 1")
        if undirected and direction is not None:
            raise ProblemError("kernel.direction is for edges that run one way; drop it")
        return cls(
            undirected,
            None if direction is None else choice("kernel.direction", direction, _DIRECTIONS),
            first,
            None if repeats is None else choice("kernel.repeats", repeats, ("add", "once")),
            None if own is None else positive("kernel.self_weight", own, or_zero=True),
        )


def weights_of(edges: Edges, roster: Roster, options: EdgeOptions) -> tuple[Array, Indices]:
    """The N by N weights, and the agents who have an edge to themselves."""
    for k in np.flatnonzero(edges.weights < 0)[:1]:
        raise ProblemError(
            f"{edges.where(k)} has the weight {edges.weights[k]:g}; give a number 0 or more"
        )
    if options.undirected is False and np.any(edges.mutual):
        raise ProblemError(
            f"{edges.name} says that its edges run both ways; drop undirected = false"
        )
    pairs = _pairs(edges, roster, options)
    size = len(roster)
    stated = np.broadcast_to(edges.mutual, len(pairs))
    one_way, both_ways = (
        _summed(edges, pairs, np.flatnonzero(chosen), size, options) for chosen in (~stated, stated)
    )
    weights = _mirrored(edges, both_ways, roster, _adds_repeats(edges, options))
    if options.undirected:
        if edges.directed and not np.array_equal(one_way, one_way.T):
            warn(
                f"{edges.name} says that its edges are directed, but undirected = true makes them "
                "run both ways; to keep their direction, give kernel.direction instead"
            )
        weights += _mirrored(edges, one_way, roster, options.repeats == "add")
    else:
        weights += _directed(edges, one_way, options)
    loops = np.unique(pairs[pairs[:, 0] == pairs[:, 1], 0])
    others = np.setdiff1d(np.arange(size), loops)
    weights[others, others] = options.self_weight or 0
    return weights, loops


def _pairs(edges: Edges, roster: Roster, options: EdgeOptions) -> Indices:
    """The agents at the ends, as (edge, end)."""
    labels = list(dict.fromkeys(end for pair in edges.ends for end in pair))
    if edges.size:
        places = dict(enumerate(_of_rows(edges, roster, options)))
    elif edges.nodes:
        places = dict(zip(edges.nodes, _of_nodes(edges, roster), strict=True))
    else:
        places = _of_citations(edges, labels, roster, options)
    for label in labels:
        if places.get(label) is None:
            k = next(k for k, pair in enumerate(edges.ends) if label in pair)
            hint = "" if roster.ids else "; or give the agents' table a column id"
            if edges.lines and k == 0:
                hint += "; or if this is a header, write listener and speaker"
            raise ProblemError(
                f"{edges.where(k)} names {shown(label)}, who is no agent; give {roster.choices}"
                + hint
            )
    found = [(places[source], places[target]) for source, target in edges.ends]
    return np.array(found, dtype=int).reshape(-1, 2)


def _of_rows(edges: Edges, roster: Roster, options: EdgeOptions) -> list[int]:
    """The agent of each row of a matrix: by position, or by id if `count_from` is given."""
    if edges.size != len(roster):
        raise ProblemError(
            f"{edges.name} has {edges.size} rows for {len(roster)} agents; give one per agent"
        )
    if options.count_from is not None:
        return roster.places(edges.name, numbered(edges.size, options.count_from))
    if is_shuffled(labels := roster.ids or roster.names):
        first = first_number(labels)
        raise ProblemError(
            f"the rows of {edges.name} may follow the agents' ids or their order, which differ; "
            f"for the ids give kernel.count_from = {first}, and for the order leave the ids out"
        )
    return list(range(edges.size))


def _of_nodes(edges: Edges, roster: Roster) -> list[int]:
    """The agent of each listed node: by its own label, else by its alias, else by number."""
    by_node, by_alias = (roster.matched(edges.name, each) for each in (edges.nodes, edges.aliases))
    if by_node and by_alias and by_node != by_alias and edges.names:
        warn(f"{edges.name} is joined to the agents by id, but calls them by one another's names")
    if found := by_node or by_alias:
        return found
    return roster.places(edges.name, edges.names if roster.named and edges.names else edges.nodes)


def _of_citations(
    edges: Edges, labels: list[Any], roster: Roster, options: EdgeOptions
) -> dict[Any, Any]:
    """The agent of each label in a file that lists only edges; None for an unknown label."""
    rosters = {label: roster.for_citing(label) for label in labels}
    numbers = {
        normalised(label) for label in labels if rosters[label].countable and is_numeral(label)
    }
    first = edges.first if options.count_from is None else options.count_from
    assumed = int("0" not in numbers) if first is None else first
    places = {label: each.cited(label, assumed) for label, each in rosters.items()}
    if first is not None or None in places.values():
        return places
    if numbers and not numbers & {"0", str(len(roster))}:
        warn(
            f"{edges.name} cites neither 0 nor {len(roster)}, so its numbers may count from either "
            "0 or 1. They are read as from 1; give kernel.count_from = 0 or 1 to settle it"
        )
    if any(roster.knows(k) and roster.cited(k) != place for k, place in places.items()):
        warn(
            f"{edges.name} cites numbers that are also the names of other agents. They are read "
            "as places in the order; put names in quotes, or give kernel.count_from"
        )
    return places


def _adds_repeats(edges: Edges, options: EdgeOptions) -> bool:
    return edges.parallel if options.repeats is None else options.repeats == "add"


def _summed(
    edges: Edges, pairs: Indices, chosen: Indices, size: int, options: EdgeOptions
) -> Array:
    """The matrix of the chosen edges, with the sources in the rows."""
    places = pairs[chosen] @ [size, 1]  # in the flattened matrix
    weights = edges.weights[chosen]
    if not _adds_repeats(edges, options):
        _, firsts, same = np.unique(places, return_index=True, return_inverse=True)
        fix = 'give kernel.repeats = "add" to add them up'
        for k in chosen[weights != weights[firsts][same]][:1]:
            raise ProblemError(
                f"{edges.where(k)} repeats an edge with another weight; drop one of them, or {fix}"
            )
        if len(repeated := np.delete(chosen, firsts)) and options.repeats is None:
            warn(
                f"{edges.where(repeated[0])} repeats an edge, as {len(repeated)} do in all. Each "
                f'edge counts once; {fix}, or "once" to keep it so'
            )
        places, weights = places[firsts], weights[firsts]
    return np.bincount(places, weights, size * size).astype(float).reshape(size, size)


def _mirrored(edges: Edges, weights: Array, roster: Roster, adding: bool) -> Array:
    """Make the matrix symmetric. Unless `adding`, an edge listed from both ends counts once."""
    if not weights.any():
        return weights
    if adding:
        return weights + weights.T - np.diag(weights.diagonal())
    for one, other in np.argwhere((weights > weights.T) & (weights.T > 0))[:1]:
        raise ProblemError(
            f"{edges.name} repeats an edge with another weight, between {shown(roster.names[one])} "
            f'and {shown(roster.names[other])}; drop one of them, or give kernel.repeats = "add"'
        )
    return np.maximum(weights, weights.T)


def _directed(edges: Edges, weights: Array, options: EdgeOptions) -> Array:
    """Turn the matrix so that the listeners are in the rows."""
    if edges.headed and options.direction:
        raise ProblemError(f"{edges.name} says itself who listens; drop kernel.direction")
    if not (edges.oriented or options.direction or np.array_equal(weights, weights.T)):
        raise ProblemError(
            f"{edges.name} does not say who listens to whom; under [kernel], give direction = "
            '"source listens" if an edge runs from the one who listens (a follows b), or '
            '"target listens" if it runs from the one who speaks (a influences b); or '
            "undirected = true"
        )
    others = weights - np.diag(weights.diagonal())
    unstated = edges.bare and options.direction is None and options.undirected is None
    if unstated and others.any() and not (others * others.T).any():
        warn(
            f"{edges.name} has no edge in both directions, and in each the first agent is taken to "
            'listen; if that is meant, give kernel.direction = "source listens", and if not, '
            '"target listens" or undirected = true'
        )
    return weights.T if options.direction == "target listens" else weights
