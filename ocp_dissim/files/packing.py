"""A `Solution` as plain data and named arrays, bit for bit, and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..model import CONCEPTS, Problem
from ..paths import Piecewise, Settings, Solution, Status, Step, Trajectory


def pack(solution: Solution) -> tuple[dict[str, Any], dict[str, Array]]:
    """Everything but the problem."""
    record = {
        "settings": dataclasses.asdict(solution.settings),
        "status": solution.status.value,
        "detail": solution._detail,
        "stages": [step.stage for step in solution.history],
        "local_optima": len(solution.local_optima),
    }
    arrays = {
        "measures": np.array([solution.epsilon, solution.discretisation_error, solution.seconds]),
        "history": np.array([step[1:] for step in solution.history], float).reshape(-1, 3),
        **_path_arrays("costates", solution._costates),
        **_trajectory_arrays("", solution),
    }
    for k, optimum in enumerate(solution.local_optima):
        arrays |= _trajectory_arrays(f"optimum{k + 1}_", optimum)
    if solution._window_states is not None:
        arrays["window_states"] = solution._window_states
    return record, arrays


def unpack(problem: Problem, record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Solution:
    """Raises ValueError, KeyError or TypeError if the parts do not fit together."""
    settings = Settings(**record["settings"])
    if CONCEPTS[settings.concept].cooperative and problem.theta is None:
        raise ValueError("theta is missing")
    problem = problem._posed(settings.concept)
    shape = (len(problem._concept.weights), *problem.x0.shape)
    steps = zip(record["stages"], arrays["history"].tolist(), strict=True)
    states = arrays.get("window_states")
    epsilon, error, seconds = arrays["measures"].tolist()
    return Solution(
        *_trajectory(problem, "", arrays)._parts,
        settings,
        Status(record["status"]),
        epsilon,
        error,
        seconds,
        tuple(Step(str(stage), value, int(size), at) for stage, (value, size, at) in steps),
        _path(problem, "costates", arrays, shape),
        str(record["detail"]),
        tuple(
            _trajectory(problem, f"optimum{k + 1}_", arrays) for k in range(record["local_optima"])
        ),
        None if states is None else _fitting(states, (len(states), *problem.x0.shape)),
    )


def _path_arrays(name: str, path: Piecewise) -> dict[str, Array]:
    return {f"{name}_breaks": path.breaks, f"{name}_coefficients": path.coefficients}


def _trajectory_arrays(prefix: str, played: Trajectory) -> dict[str, Array]:
    return {
        **_path_arrays(f"{prefix}omega", played._omega),
        **_path_arrays(f"{prefix}x", played._x),
        f"{prefix}shifted_costs": played._shifted_costs,
    }


def _trajectory(problem: Problem, prefix: str, arrays: Mapping[str, Array]) -> Trajectory:
    omega, x = (_path(problem, prefix + name, arrays, problem.x0.shape) for name in ("omega", "x"))
    return Trajectory(
        problem, omega, x, _fitting(arrays[f"{prefix}shifted_costs"], (len(problem.x0),))
    )


def _path(
    problem: Problem, name: str, arrays: Mapping[str, Array], shape: tuple[int, ...]
) -> Piecewise:
    breaks, coefficients = arrays[f"{name}_breaks"], arrays[f"{name}_coefficients"]
    spans = breaks[0] == 0 and np.isclose(breaks[-1], problem.horizon, rtol=1e-9, atol=0)
    if not (spans and np.all(np.diff(breaks) > 0) and 1 <= coefficients.shape[1] <= 20):
        raise ValueError(f"the pieces of {name} do not run from 0 to T")
    return Piecewise(
        breaks, _fitting(coefficients, (len(breaks) - 1, coefficients.shape[1], *shape))
    )


def _fitting(array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError("an array does not fit the problem")
    return array
