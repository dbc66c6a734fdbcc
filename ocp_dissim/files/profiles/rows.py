"""A profile's rows as they were given, before their times are checked."""

from typing import NamedTuple

from ...base.arrays import Array
from ...base.errors import ProblemError
from ..delimited import Table

NO_TIMES = "no times were found, so the rows were taken as evenly spaced"


class Rows(NamedTuple):
    """`values` and `states` are (row, agent, topic). Without `times`, rows are evenly spaced."""

    times: Array | None
    values: Array
    notes: tuple[str, ...] = ()
    states: Array | None = None
    window: float | None = None
    file: Table | None = None

    def error(self, row: int, cause: str) -> ProblemError:
        return self.file.error(row, cause) if self.file else ProblemError(f"the profile {cause}")
