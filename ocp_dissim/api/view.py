"""Read-only public views of the solvers' working data, such as a `Game` or a `Result`.

A view shows only the members that it lists, so the inner layers can change without widening the
public interface. A result that no solver works on needs no view: it is a frozen dataclass in `api`.
"""

from dataclasses import FrozenInstanceError
from typing import Any, Generic, Protocol, TypeVar

_T = TypeVar("_T", covariant=True)


class View:
    """Two views are equal if they show the same record."""

    _record: Any

    def __init__(self, record: Any) -> None:
        self.__dict__["_record"] = record

    def __setattr__(self, name: str, value: Any) -> None:
        self._require_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._require_writable(name)
        super().__delattr__(name)

    def _require_writable(self, name: str) -> None:
        # A user's subclass may have attributes of its own.
        if type(self).__module__.startswith(f"{__package__}."):
            raise _read_only(name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, View) and self._record is other._record

    def __hash__(self) -> int:
        return id(self._record)


class _Wrapper(Protocol[_T]):
    @property
    def _record(self) -> _T: ...


def unwrap(public: _Wrapper[_T]) -> _T:
    """The record behind a public object."""
    return public._record


class Forwarded(Generic[_T]):
    """An attribute that is the record's own, of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, public: _Wrapper[Any] | None, owner: type) -> _T:
        if public is None:  # asked of the class, as `help` does
            return self  # type: ignore[return-value]
        return getattr(public._record, self._name)

    def __set__(self, public: Any, value: Any) -> None:
        raise _read_only(self._name)


def _read_only(name: str) -> FrozenInstanceError:
    return FrozenInstanceError(f"cannot assign to field {name!r}")
