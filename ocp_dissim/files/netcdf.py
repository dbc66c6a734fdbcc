"""The NetCDF-4 container of results: arrays, and descriptions in JSON. Loading runs no code."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import limits
from ..base.disk import atomically, readable
from ..base.errors import ProblemError
from ..base.version import VERSION
from ..model import Game
from .schema import game_from, mapping_of

if TYPE_CHECKING:
    from h5netcdf import File
    from xarray import Dataset

FORMAT_VERSION = 2  # version 1 has neither the effort nor the search's tally


def dataset(kind: str, game: Game, variables: dict[str, Any], **attributes: Any) -> "Dataset":
    import xarray

    return xarray.Dataset(
        variables,
        {"agent": list(game.names), "topic": np.arange(1, game.n_topics + 1)},
        {
            "format": f"ocp-dissim {kind}",
            "format_version": FORMAT_VERSION,
            "written_by": f"ocp-dissim {VERSION}",
            "problem": json.dumps(mapping_of(game)),
            **attributes,
        },
    )


def write(data: "Dataset", path: Path) -> None:
    checksums = {
        name: {"fletcher32": True, "_FillValue": None}
        for name, values in data.variables.items()
        if values.dtype.kind == "f" and values.ndim and values.size
    }
    with atomically(path) as scratch:
        data.to_netcdf(scratch, engine="h5netcdf", encoding=checksums)


@contextmanager
def opened(source: Any, kind: str | None = None) -> Iterator["File"]:
    """An open result of the given kind. Whatever is amiss inside becomes a `ProblemError`."""
    import h5netcdf

    path = readable(source, limits.RESULT_BYTES)
    try:
        with path.open("rb") as stream:
            if stream.read(4) != b"\x89HDF":
                raise ProblemError("it is not NetCDF-4; give a .nc file that ocp-dissim wrote")
        with h5netcdf.File(path, "r") as file:
            _require_ours(file, kind)
            yield file
    except ProblemError as error:
        raise ProblemError(f"cannot load {path}: {error}") from None
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise ProblemError(
            f"cannot load {path}: it is truncated or damaged ({str(error)[:120]}); copy it again, "
            "or solve again"
        ) from None


def holds_a_front(source: Any) -> bool:
    with opened(source) as file:
        return _kind_of(file) == "front"


def _kind_of(file: "File") -> str:
    return str(file.attrs.get("format", "")).removeprefix("ocp-dissim ")


def stored_game(file: "File") -> Game:
    return game_from(json.loads(file.attrs["problem"]))


def _require_ours(file: "File", kind: str | None) -> None:
    found = _kind_of(file)
    if found not in ("solution", "front"):
        raise ProblemError("ocp-dissim did not write it; give a foreign profile as CSV")
    if kind not in (None, found):
        raise ProblemError(f"it holds a {found}, not a {kind}; give a {kind}'s file")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise ProblemError(
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade ocp-dissim"
        )
    size = sum(8 * math.prod(each.shape) for each in file.variables.values())
    limits.require_within("its unpacked size in bytes", size, limits.RESULT_BYTES, "solve again")
