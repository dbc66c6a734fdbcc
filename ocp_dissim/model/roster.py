"""Who is who. Every reader finds its agents here, so a label means the same to all of them.

Whatever carries ids or names is joined by them, and what does not fit is refused. A number counts
the agents in their order only if none of them has a number as her id or name.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from ..base.arrays import shown
from ..base.errors import ProblemError

# As spreadsheets and `savetxt` write whole numbers: 007, 7.0, 7,00 or 7.000e+00.
_NUMERAL = re.compile(r"[+-]?\d{1,30}([.,]\d{0,30})?(e[+-]?\d{1,2})?", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]000")


class Lookup:
    """Finds a label's position. A label that is spelt differently must fit only one entry."""

    def __init__(self, labels: Sequence[Any]) -> None:
        self._exact = {str(label): k for k, label in enumerate(labels)}
        self._size = len(labels)
        texts = list(map(normalised, labels))
        spellings = Counter(texts)
        self._normalised = {text: k for k, text in enumerate(texts) if spellings[text] == 1}

    def __call__(self, label: Any) -> int | None:
        if (text := str(label)) in self._exact:
            return self._exact[text]
        if _THOUSANDS.fullmatch(text) and re.sub("[.,]", "", text) in self._normalised:
            return None  # it may be one, or one thousand
        return self._normalised.get(normalised(text))

    def of_all(self, labels: Sequence[Any]) -> list[int] | None:
        """The labels' positions if they name every entry exactly once, and otherwise None."""
        found = [place for place in map(self, labels) if place is not None]
        return found if len(labels) == len(set(found)) == self._size else None


@dataclass(frozen=True)
class Roster:
    """The agents, in their order. `ids` are the labels by which the user's data knows them."""

    names: tuple[str, ...]
    ids: tuple[str, ...] | None = None

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def named(self) -> bool:
        return self.names != numbered(len(self))

    @property
    def anonymous(self) -> bool:
        return not (self.named or self.ids)

    @cached_property
    def countable(self) -> bool:
        """Whether a number may stand for a place in the order."""
        return not any(map(is_numeral, (self.ids or ()) + self._given_names))

    @property
    def _given_names(self) -> tuple[str, ...]:
        return self.names if self.named else ()

    @cached_property
    def _by_name(self) -> Lookup:
        return Lookup(self._given_names)

    @cached_property
    def _by_id(self) -> Lookup:
        return Lookup(self.ids or ())

    @cached_property
    def _by_number(self) -> tuple[Lookup, ...]:
        """The lookups for numbers that count from 0, and from 1."""
        count = len(self) if self.countable else 0
        return tuple(Lookup(numbered(count, first)) for first in (0, 1))

    def place(self, field: str, label: str) -> int:
        """The position of the agent whom a user calls by name, by id, or by number from 1."""
        for lookup in (self._by_name, self._by_id, self._by_number[1]):
            if (found := lookup(label)) is not None:
                return found
        raise ProblemError(f"{field} = {shown(label)} is no agent; give {self.choices}")

    def cited(self, label: Any, first: int = 1) -> int | None:
        """The position of the agent at the end of an edge.

        Edges cite ids, so a name that is a number is not considered if there are ids.
        """
        found = self._by_id(label)
        if found is None and not (self.ids and is_numeral(label)):
            found = self._by_name(label)
        return self._by_number[first](label) if found is None else found

    def for_citing(self, label: Any) -> "Roster":
        """The roster in which to look up this label.

        Without ids, an unquoted number counts the agents, even if their names are numbers.
        """
        return self if self.ids or isinstance(label, str) else self._unnamed

    @cached_property
    def _unnamed(self) -> "Roster":
        return Roster(numbered(len(self)))

    def knows(self, label: Any) -> bool:
        """Whether it is somebody's id or name."""
        return self._by_id(label) is not None or self._by_name(label) is not None

    def matched(self, field: str, labels: Sequence[Any]) -> list[int] | None:
        """The agents whom these labels stand for, if they are all the ids or all the names."""
        by_id, by_name = self._by_id.of_all(labels), self._by_name.of_all(labels)
        if by_id and by_name and by_id != by_name:
            raise ProblemError(
                f"the labels of {field} may be the agents' ids or their names, which differ; give "
                "the agents other names"
            )
        return by_id or by_name

    def places(self, field: str, labels: Sequence[Any]) -> list[int]:
        """Like `matched`, but also accept the numbers from 0 or 1, and refuse anything else."""
        numbers = (each.of_all(labels) for each in self._by_number)
        if found := self.matched(field, labels) or next(filter(None, numbers), None):
            return found
        first = int("0" not in map(normalised, labels))
        cited = [self.cited(label, first) for label in labels]
        if None in cited:
            fault = f"has the label {shown(str(labels[cited.index(None)]))}, which is no agent"
        elif missing := [name for k, name in enumerate(self.names) if k not in cited]:
            fault = f"lacks the agent {shown(missing[0])}"
        else:
            fault = "repeats an agent, or mixes ids, names and numbers"
        raise ProblemError(
            f"{field} {fault}; label it with each of {shown(list(self.ids or self.names))} once, "
            "or give it without labels, in the agents' order"
        )

    @property
    def choices(self) -> str:
        """How an agent may be cited, for a message."""
        ways = [] if self.anonymous else [f"one of {shown(list(self.ids or self.names))}"]
        if self.countable:
            ways.append(f"a number from 1 to {len(self)}")
        return ", or ".join(ways)


def numbered(count: int, first: int = 1) -> tuple[str, ...]:
    """The names of agents who were given none."""
    return tuple(str(k + first) for k in range(count))


def normalised(label: Any) -> str:
    """The label without letter case and spare spaces; a whole number in its plain form."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    if _NUMERAL.fullmatch(text) and (value := Decimal(text.replace(",", "."))) == int(value):
        return str(int(value))
    return text


def is_numeral(label: Any) -> bool:
    return normalised(label).removeprefix("-").isdecimal()


def first_number(labels: Sequence[Any]) -> int | None:
    """0 or 1, if the labels are just the numbers from there on, in any order."""
    given = sorted(map(normalised, labels))
    return next((k for k in (1, 0) if given == sorted(numbered(len(given), k))), None)


def is_shuffled(labels: Sequence[Any]) -> bool:
    """Whether the labels are the numbers from 0 or 1 on, but out of order."""
    first = first_number(labels)
    return first is not None and tuple(map(normalised, labels)) != numbered(len(labels), first)
