"""Reading and writing problems, profiles, results, fronts and checkpoints."""

from .checkpoint import Checkpoint
from .front_file import front_contents, read_front, write_front
from .netcdf import holds_a_front
from .problem_file import bundled, problem_text, read_problem
from .profiles import one_value, read_samples
from .report_file import file_source, profile_source, report_fields, write_report
from .result_file import read_result, result_contents, write_result
from .tables import read_grid, write_derivatives

__all__ = [
    "Checkpoint",
    "bundled",
    "file_source",
    "front_contents",
    "holds_a_front",
    "one_value",
    "problem_text",
    "profile_source",
    "read_front",
    "read_grid",
    "read_problem",
    "read_result",
    "read_samples",
    "report_fields",
    "result_contents",
    "write_derivatives",
    "write_front",
    "write_report",
    "write_result",
]
