"""A cache for NLPs: of many small ones, or of a few large."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

_Build = TypeVar("_Build", bound=Callable[..., Any])
_MOST_SIZE, _MOST_KEPT = 1_000_000, 64


def sized_cache(build: _Build) -> _Build:
    """The least recently used go first, until the rest's `size`s are small enough."""
    kept: dict[tuple[Any, ...], Any] = {}

    @wraps(build)
    def cached(*key: Any) -> Any:
        kept[key] = found = kept.pop(key, None) or build(*key)
        while len(kept) > _MOST_KEPT or (
            len(kept) > 1 and sum(each.size for each in kept.values()) > _MOST_SIZE
        ):
            del kept[next(iter(kept))]
        return found

    return cast(_Build, cached)
