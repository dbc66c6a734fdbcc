"""Reading and writing problems, profiles, results, fronts, sweeps and checkpoints."""

from .checkpoint import Checkpoint
from .netcdf import kind_of
from .overrides import game_with, parameter_of
from .problem_file import bundled, problem_text, read_problem, toml_of, write_problem
from .profiles import one_value, read_samples
from .report_file import file_source, profile_source, report_fields, write_report
from .result_file import read_result, result_contents, write_result
from .schema import mapping_of
from .study_file import (
    game_at,
    read_front,
    read_sweep,
    require_sweepable,
    study_contents,
    write_study,
)
from .tables import read_grid, write_derivatives

__all__ = [
    "Checkpoint",
    "bundled",
    "file_source",
    "game_at",
    "game_with",
    "kind_of",
    "mapping_of",
    "one_value",
    "parameter_of",
    "problem_text",
    "profile_source",
    "read_front",
    "read_grid",
    "read_problem",
    "read_result",
    "read_samples",
    "read_sweep",
    "report_fields",
    "require_sweepable",
    "result_contents",
    "study_contents",
    "toml_of",
    "write_derivatives",
    "write_problem",
    "write_report",
    "write_result",
    "write_study",
]
