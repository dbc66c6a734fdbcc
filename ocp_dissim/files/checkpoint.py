"""A folder with one file per finished solve of a front or a sweep, from which it resumes."""

import hashlib
import json
from contextlib import suppress
from typing import Any

from ..base import limits
from ..base.arrays import Array
from ..base.disk import as_path, atomically
from ..base.errors import ProblemError
from ..model import Game
from ..paths import Result, Settings
from . import netcdf
from .result_file import read_result, result_contents
from .schema import numbers_of
from .text import read_text

_MANIFEST_VERSION = 1  # each solve's file has a version of its own


class Checkpoint:
    """Opens or creates the folder. Refuses one that belongs to another game, grid or settings."""

    def __init__(
        self, folder: Any, game: Game, grid: Array, settings: Settings, **more: Any
    ) -> None:
        self._folder = as_path(folder)
        self._manifest = self._folder / "sweep.json"
        text = json.dumps(
            {
                "format_version": _MANIFEST_VERSION,
                "problem": numbers_of(game),
                "grid": hashlib.sha256(grid.tobytes()).hexdigest(),
                **more,
                **{
                    name: getattr(settings, name)
                    for name in ("tol", "time_limit", "seed", "effort")
                },
            }
        )
        try:
            self._folder.mkdir(exist_ok=True)
            foreign = any(path.suffix != ".partial" for path in self._folder.iterdir())
        except OSError as error:
            raise ProblemError(
                f"cannot use {folder} as the checkpoint: {error.strerror}; choose another folder"
            ) from None
        if self._manifest.exists():
            self._require_same(json.loads(text))
        elif foreign:
            raise ProblemError(f"{folder} holds other files; give a new folder as the checkpoint")
        else:
            with atomically(self._manifest) as scratch:
                scratch.write_text(text, encoding="utf-8")

    def get(self, key: str, game: Game) -> Result | None:
        """None if the solve is not there, or damaged, or of another network: it is done again.

        The manifest does not say which pairs' kernels a sweep varies, so they are compared here.
        """
        with suppress(ProblemError):
            result = read_result(self._folder / f"solve-{key}.nc")
            if numbers_of(result.trajectory.game)["kernel"] == numbers_of(game)["kernel"]:
                return result
        return None

    def put(self, key: str, result: Result) -> None:
        """Store a solve, without the samples for other programs, which take longest to write."""
        bare = result_contents(result)._replace(variables={})
        netcdf.write(bare, self._folder / f"solve-{key}.nc")

    @staticmethod
    def discard(folder: Any) -> None:
        """Delete a checkpoint's own files, and the folder if that empties it."""
        with suppress(OSError):
            for pattern in ("solve-*.nc", ".*.partial", "sweep.json"):
                for path in as_path(folder).glob(pattern):
                    path.unlink()
            as_path(folder).rmdir()

    def _require_same(self, wanted: dict[str, Any]) -> None:
        try:
            found = dict(json.loads(read_text(self._manifest, limits.TABLE_FILE_BYTES)))
        except (ValueError, TypeError):
            found = {}
        found.setdefault("effort", Settings.effort)
        if different := [name for name in wanted if found.get(name) != wanted[name]]:
            raise ProblemError(
                f"the checkpoint {self._folder} is from a sweep with a different "
                f"{' and '.join(different)}; repeat that sweep's command to resume it, or delete "
                "the folder, or choose another"
            )
