"""From the edges that a file lists to the weights: who they join, which way, and how often."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, Indices, choice, positive, shown
from ...base.errors import ProblemError
from ...model.roster import Roster, first_number, is_numeral, loose, numbered

KEYS = ("undirected", "direction", "count_from", "repeats", "self_weight")
_DIRECTIONS = ("source listens", "target listens")


class Edges(NamedTuple):
    """As a file has them. Each has a source and a target, in that order, in `ends`."""

    name: str
    ends: Sequence[tuple[Any, Any]]
    weights: Array
    lines: Sequence[int] = ()
    mutual: Any = False  # whether the file says that they run both ways: for all, or per edge
    directed: bool = False  # whether it says of any that it does not
    oriented: bool = False  # whether the source listens, unless `direction` says otherwise
    headed: bool = False  # whether its headings say so themselves
    bare: bool = False  # whether it is a file of rows alone, as undirected graphs are saved too
    parallel: bool = False  # whether its format has parallel edges, which add up
    first: int | None = None  # the number from which its format counts
    nodes: Sequence[Any] = ()  # all that the ends may be, if it lists those
    aliases: Sequence[Any] = ()  # a second label for each of the nodes
    size: int = 0  # of a matrix, whose ends are its rows and columns, from 0

    @property
    def names(self) -> Sequence[Any]:
        """The aliases, unless they are only numbers."""
        return () if all(map(is_numeral, self.aliases)) else self.aliases

    def where(self, k: int) -> str:
        if self.lines:
            return f"{self.name}, line {self.lines[k]},"
        return f"{self.name}, at the edge {shown([*self.ends[k]])},"


class Reading(NamedTuple):
    """What the problem file says about its edges. None stands for a key that it leaves out."""

    undirected: bool | None
    direction: str | None
    count_from: int | None
    repeats: str | None
    self_weight: float | None

    @classmethod
    def of(cls, kernel: Mapping[str, Any]) -> "Reading":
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


def weights_of(edges: Edges, roster: Roster, reading: Reading) -> tuple[Array, Indices]:
    """The N by N weights, and the agents who have an edge to themselves."""
    for k in np.flatnonzero(edges.weights < 0)[:1]:
        raise ProblemError(
            f"{edges.where(k)} has the weight {edges.weights[k]:g}; give a number 0 or more"
        )
    if reading.undirected is False and np.any(edges.mutual):
        raise ProblemError(
            f"{edges.name} says that its edges run both ways; drop undirected = false"
        )
    pairs, size = _pairs(edges, roster, reading), len(roster)
    stated = np.broadcast_to(edges.mutual, len(pairs))
    one_way, both_ways = (
        _summed(edges, pairs, np.flatnonzero(chosen), size, reading) for chosen in (~stated, stated)
    )
    adding = reading.repeats == "add"
    weights = _mirrored(
        edges, both_ways, roster, adding or (edges.parallel and not reading.repeats)
    )
    if reading.undirected:
        if edges.directed and not np.array_equal(one_way, one_way.T):
            _warn(
                f"{edges.name} says that its edges are directed, but undirected = true makes them "
                "run both ways; to keep their direction, give kernel.direction instead"
            )
        weights += _mirrored(edges, one_way, roster, adding)
    else:
        weights += _directed(edges, one_way, reading)
    loops = np.unique(pairs[pairs[:, 0] == pairs[:, 1], 0])
    others = np.setdiff1d(np.arange(size), loops)
    weights[others, others] = reading.self_weight or 0
    return weights, loops


def _pairs(edges: Edges, roster: Roster, reading: Reading) -> Indices:
    """The agents at the ends, as (edge, end)."""
    labels = list(dict.fromkeys(end for pair in edges.ends for end in pair))
    if edges.size:
        places = dict(enumerate(_of_rows(edges, roster, reading)))
    elif edges.nodes:
        places = dict(zip(edges.nodes, _of_nodes(edges, roster), strict=True))
    else:
        places = _of_citations(edges, labels, roster, reading)
    for label in labels:
        if places.get(label) is None:
            k = next(k for k, pair in enumerate(edges.ends) if label in pair)
            hint = "; or give the agents' table a column id" * (not roster.ids)
            if edges.lines and k == 0:
                hint += "; or if this is a header, write listener and speaker"
            raise ProblemError(
                f"{edges.where(k)} names {shown(label)}, who is no agent; give {roster.choices}"
                + hint
            )
    found = [(places[source], places[target]) for source, target in edges.ends]
    return np.array(found, dtype=int).reshape(-1, 2)


def _of_rows(edges: Edges, roster: Roster, reading: Reading) -> list[int]:
    """A matrix has no labels, unless the agents' ids may be the numbers of its rows."""
    if edges.size != len(roster):
        raise ProblemError(
            f"{edges.name} has {edges.size} rows for {len(roster)} agents; give one per agent"
        )
    if reading.count_from is not None:
        return roster.places(edges.name, numbered(edges.size, reading.count_from))
    labels = tuple(map(loose, roster.ids or roster.names))
    if (first := first_number(labels)) is not None and labels != numbered(edges.size, first):
        raise ProblemError(
            f"the rows of {edges.name} may follow the agents' ids or their order, which differ; "
            f"for the ids give kernel.count_from = {first}, and for the order leave the ids out"
        )
    return list(range(edges.size))


def _of_nodes(edges: Edges, roster: Roster) -> list[int]:
    """By the nodes' own labels, or else by their second ones, and only then by number."""
    by_node, by_alias = (roster.matched(edges.name, each) for each in (edges.nodes, edges.aliases))
    if by_node and by_alias and by_node != by_alias and edges.names:
        _warn(f"{edges.name} is joined to the agents by id, but calls them by one another's names")
    if found := by_node or by_alias:
        return found
    return roster.places(edges.name, edges.names if roster.named and edges.names else edges.nodes)


def _of_citations(
    edges: Edges, labels: list[Any], roster: Roster, reading: Reading
) -> dict[Any, Any]:
    rosters = {label: roster.for_citing(label) for label in labels}
    numbers = {loose(label) for label in labels if rosters[label].countable and is_numeral(label)}
    first = edges.first if reading.count_from is None else reading.count_from
    assumed = int("0" not in numbers) if first is None else first
    places = {label: each.cited(label, assumed) for label, each in rosters.items()}
    if first is not None or None in places.values():
        return places
    if numbers and not numbers & {"0", str(len(roster))}:
        _warn(
            f"{edges.name} cites neither 0 nor {len(roster)}, so its numbers may count from either "
            "0 or 1. They are read as from 1; give kernel.count_from = 0 or 1 to settle it"
        )
    if any(roster.knows(k) and roster.cited(k) != place for k, place in places.items()):
        _warn(
            f"{edges.name} cites numbers that are also the names of other agents. They are read "
            "as places in the order; put names in quotes, or give kernel.count_from"
        )
    return places


def _summed(edges: Edges, pairs: Indices, chosen: Indices, size: int, reading: Reading) -> Array:
    """The chosen edges, each in the direction in which it is listed."""
    places, weights = pairs[chosen] @ [size, 1], edges.weights[chosen]
    if not (reading.repeats == "add" or (edges.parallel and reading.repeats is None)):
        _, firsts, same = np.unique(places, return_index=True, return_inverse=True)
        fix = 'give kernel.repeats = "add" to add them up'
        for k in chosen[weights != weights[firsts][same]][:1]:
            raise ProblemError(
                f"{edges.where(k)} repeats an edge with another weight; drop one of them, or {fix}"
            )
        if len(repeated := np.delete(chosen, firsts)) and reading.repeats is None:
            _warn(
                f"{edges.where(repeated[0])} repeats an edge, as {len(repeated)} do in all. Each "
                f'edge counts once; {fix}, or "once" to keep it so'
            )
        places, weights = places[firsts], weights[firsts]
    return np.bincount(places, weights, size * size).astype(float).reshape(size, size)


def _mirrored(edges: Edges, weights: Array, roster: Roster, adding: bool) -> Array:
    """Unless they add up, an edge that is listed from both of its ends is one edge."""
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


def _directed(edges: Edges, weights: Array, reading: Reading) -> Array:
    """With the listeners in the rows."""
    if edges.headed and reading.direction:
        raise ProblemError(f"{edges.name} says itself who listens; drop kernel.direction")
    if not (edges.oriented or reading.direction or np.array_equal(weights, weights.T)):
        raise ProblemError(
            f"{edges.name} does not say who listens to whom; under [kernel], give direction = "
            '"source listens" if an edge runs from the one who listens (a follows b), or '
            '"target listens" if it runs from the one who speaks (a influences b); or '
            "undirected = true"
        )
    others = weights - np.diag(weights.diagonal())
    unsaid = edges.bare and reading.direction is None and reading.undirected is None
    if unsaid and others.any() and not (others * others.T).any():
        _warn(
            f"{edges.name} has no edge in both directions, and in each the first agent is taken to "
            'listen; if that is meant, give kernel.direction = "source listens", and if not, '
            '"target listens" or undirected = true'
        )
    return weights.T if reading.direction == "target listens" else weights


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)
