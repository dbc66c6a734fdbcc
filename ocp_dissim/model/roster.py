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


def numbered(count: int, first: int = 1) -> tuple[str, ...]:
    """The names of agents who were given none."""
    return tuple(str(k + first) for k in range(count))


def loose(label: Any) -> str:
    """Without letter case and spare spaces, and with a whole number in its plain form."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    if _NUMERAL.fullmatch(text) and (value := Decimal(text.replace(",", "."))) == int(value):
        return str(int(value))
    return text


def is_numeral(label: Any) -> bool:
    return loose(label).removeprefix("-").isdecimal()


def first_number(labels: Sequence[Any]) -> int | None:
    """0 or 1, if the labels are just the numbers from there on, in any order."""
    given = sorted(map(loose, labels))
    return next((k for k in (1, 0) if given == sorted(numbered(len(given), k))), None)


class Lookup:
    """The places of distinct labels. One that is spelt otherwise must fit only one of them."""

    def __init__(self, labels: Sequence[Any]) -> None:
        self._exact = {str(label): k for k, label in enumerate(labels)}
        self._size = len(labels)
        spellings = Counter(texts := list(map(loose, labels)))
        self._loose = {text: k for k, text in enumerate(texts) if spellings[text] == 1}

    def __call__(self, label: Any) -> int | None:
        if (text := str(label)) in self._exact:
            return self._exact[text]
        if _THOUSANDS.fullmatch(text) and re.sub("[.,]", "", text) in self._loose:
            return None  # it may be one, or one thousand
        return self._loose.get(loose(text))

    def of_all(self, labels: Sequence[Any]) -> list[int] | None:
        """Their places, if they are these labels, each once."""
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
        return not any(map(is_numeral, (self.ids or ()) + self.names * self.named))

    @cached_property
    def _by_name(self) -> Lookup:
        return Lookup(self.names * self.named)

    @cached_property
    def _by_id(self) -> Lookup:
        return Lookup(self.ids or ())

    @cached_property
    def _by_number(self) -> tuple[Lookup, ...]:
        """From 0, and from 1."""
        return tuple(Lookup(numbered(len(self) * self.countable, first)) for first in (0, 1))

    def place(self, field: str, label: str) -> int:
        """Of one agent whom a user calls by her name, her id, or her number from 1."""
        for lookup in (self._by_name, self._by_id, self._by_number[1]):
            if (found := lookup(label)) is not None:
                return found
        raise ProblemError(f"{field} = {shown(label)} is no agent; give {self.choices}")

    def cited(self, label: Any, first: int = 1) -> int | None:
        """Of the end of an edge. Edges cite ids, so a name that is a number yields to those."""
        found = self._by_id(label)
        if found is None and not (self.ids and is_numeral(label)):
            found = self._by_name(label)
        return self._by_number[first](label) if found is None else found

    def for_citing(self, label: Any) -> "Roster":
        """Without ids, a number that is no text counts the agents even if names are numbers."""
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
        """The same, where they may also be the numbers from 0 or from 1. Refuses any others."""
        numbers = (each.of_all(labels) for each in self._by_number)
        if found := self.matched(field, labels) or next(filter(None, numbers), None):
            return found
        first = int("0" not in map(loose, labels))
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
        known = [f"one of {shown(list(self.ids or self.names))}"] * (not self.anonymous)
        return ", or ".join(known + [f"a number from 1 to {len(self)}"] * self.countable)
