"""The NetCDF-4 container of results: arrays, and descriptions in JSON. Loading runs no code."""

import hashlib
import io
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.disk import atomically, readable
from ..base.errors import ProblemError
from ..base.version import VERSION
from ..model import Game
from .schema import game_from, mapping_of

if TYPE_CHECKING:
    from h5netcdf import File
    from xarray import Dataset

# Version 1 has neither the effort nor the search's tally. Before version 3 there is no digest, and
# the exact arrays are variables beside the samples. Before version 4 no costates are factored.
# Before version 5 there are no coalitions, constraints or terms of a problem's own, and no
# `settled`.
FORMAT_VERSION = 5
_EXACT = "exact"
_DIGESTED = ("format", "format_version", "problem", "record", "records", "origin", "seconds")


class Contents(NamedTuple):
    """What a file holds. Each variable is its axes, its values, and perhaps its attributes."""

    variables: dict[str, tuple[Any, ...]]
    attributes: dict[str, Any]
    exact: Array

    def dataset(self) -> "Dataset":
        """`exact` is an attribute here, as a variable would multiply the rows of `to_dataframe`."""
        import xarray

        return xarray.Dataset(self.variables, attrs=self.attributes | {_EXACT: self.exact})


def described(
    kind: str, game: Game, variables: dict[str, Any], exact: Array, **attributes: Any
) -> Contents:
    """Add what every file has: the format, the problem, the axes' labels and the digest."""
    attributes = {
        "format": f"ocp-dissim {kind}",
        "format_version": FORMAT_VERSION,
        "written_by": f"ocp-dissim {VERSION}",
        "problem": json.dumps(mapping_of(game)),
        **attributes,
    }
    labels = {"agent": np.array(game.names), "topic": np.arange(1, game.n_topics + 1)}
    variables = variables | {axis: (axis, values) for axis, values in labels.items()}
    return Contents(variables, attributes | {"sha256": _digest(attributes, exact)}, exact)


def write(stored: Contents, path: Path) -> None:
    """Build the file in memory first, since HDF5 crashes the process when a write to disk fails.

    It does without xarray, whose import takes longer than a small solve.
    """
    import h5netcdf

    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(stored.attributes)
        # An axis's own variable comes first, or HDF5 must attach each of the others to it anew.
        for name in sorted(stored.variables, key=lambda name: stored.variables[name][0] != name):
            _add(file, name, *stored.variables[name])
        _add(file.create_group(_EXACT), "values", "value", stored.exact)
    with atomically(path) as scratch:
        scratch.write_bytes(image.getbuffer())


def _add(group: Any, name: str, axes: Any, values: Any, attributes: Any = ()) -> None:
    import h5py

    axes = (axes,) if isinstance(axes, str) else axes
    values = np.asarray(values)
    for axis, size in zip(axes, values.shape, strict=True):
        if axis not in group.dimensions:
            group.dimensions[axis] = size
    if values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    checked = {"fletcher32": True} if values.dtype.kind == "f" and values.size else {}
    group.create_variable(name, axes, values.dtype, values, **checked).attrs.update(attributes)


def _exact_values(file: "File") -> Array | None:
    """The stored solutions' arrays, end to end; None in a solution of version 1 or 2."""
    if _EXACT in file.groups:
        _require_small([file[_EXACT]["values"]])
        values = file[_EXACT]["values"][...]
    elif _EXACT in file.variables:
        values = file[_EXACT][...]
    elif (values := file.attrs.get(_EXACT)) is None:
        if int(file.attrs["format_version"]) >= 3:
            raise ProblemError(
                f"it lacks the group {_EXACT}, as it does once xarray has opened and saved it; "
                "load the original, or give xarray.open_dataset of this one as a sampled profile"
            )
        return None
    values = np.asarray(values, dtype=float).ravel()
    digested = "sha256" in file.attrs or int(file.attrs["format_version"]) >= 3
    if digested and file.attrs["sha256"] != _digest(file.attrs, values):
        raise ValueError("its SHA-256 digest does not match")
    return values


def _digest(attributes: Any, exact: Array) -> str:
    names = (*_DIGESTED, "layout") if "layout" in attributes else _DIGESTED
    texts = json.dumps([str(attributes.get(name)) for name in names])
    return hashlib.sha256(texts.encode() + exact.astype("<f8").tobytes()).hexdigest()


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


def kind_of(source: Any) -> str:
    with opened(source) as file:
        return _kind_of(file)


def _kind_of(file: "File") -> str:
    return str(file.attrs.get("format", "")).removeprefix("ocp-dissim ")


def contents(file: "File") -> tuple[Game, Array | None]:
    """The problem and `_exact_values`, once the digest has vouched for both."""
    values = _exact_values(file)
    return game_from(json.loads(file.attrs["problem"])), values


def _require_ours(file: "File", kind: str | None) -> None:
    found = _kind_of(file)
    if found not in ("solution", "front", "sweep"):
        raise ProblemError("ocp-dissim did not write it; give a foreign profile as CSV")
    if kind not in (None, found):
        fix = ", or pick one of its points with --point" if kind == "solution" else ""
        raise ProblemError(f"it holds a {found}, not a {kind}; give a {kind}'s file{fix}")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise ProblemError(
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "upgrade ocp-dissim"
        )
    _require_small(file.variables.values())


def _require_small(variables: Any) -> None:
    size = sum(8 * math.prod(each.shape) for each in variables)
    limits.require_within("its unpacked size in bytes", size, limits.RESULT_BYTES, "solve again")
