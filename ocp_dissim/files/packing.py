"""A `Result` as plain data and named arrays, bit for bit, and back."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..model import CONCEPTS, Game
from ..paths import Piecewise, Result, Settings, Status, Step, Tally, Trajectory
from ..paths.settings import posed_as


def pack(result: Result) -> tuple[dict[str, Any], Array]:
    """All of a result but its game: a record for JSON, and its arrays joined end to end."""
    record: dict[str, Any] = {
        "settings": dataclasses.asdict(result.settings),
        "status": result.status.value,
        "detail": result.detail,
        "stages": [step.stage for step in result.history],
        "ipopt": {
            k: (step.ipopt_status, step.ipopt_iterations)
            for k, step in enumerate(result.history)
            if step.ipopt_status
        },
        "search": result.search.described(),
        "factored": result.factored,
        "local_optima": len(result.local_optima),
    }
    arrays = {
        "measures": np.array([result.epsilon, result.error, result.seconds]),
        "history": np.array([step[1:] for step in result.history], float).reshape(-1, 3),
        **_path_arrays("costates", result.costates),
        **_trajectory_arrays("", result.trajectory),
    }
    for k, optimum in enumerate(result.local_optima):
        arrays |= _trajectory_arrays(f"optimum{k + 1}_", optimum)
    if result.window_states is not None:
        arrays["window_states"] = result.window_states
    record["shapes"] = {name: each.shape for name, each in arrays.items()}
    return record, np.concatenate([each.ravel() for each in arrays.values()])


def pack_all(results: Iterable[Result | None]) -> tuple[str, Array]:
    """The records as JSON, and all the arrays."""
    packed = [pack(each) if each else (None, np.zeros(0)) for each in results]
    records, exact = zip(*packed, strict=True)
    return json.dumps(records), np.concatenate(exact)


def unpack_all(games: list[Game], records: str, values: Array | None) -> tuple[Result | None, ...]:
    if values is None:
        raise ValueError("its solutions are missing")
    results = []
    for game, record in zip(games, json.loads(records), strict=True):
        result = None
        if record is not None:
            result, values = unpack_first(game, record, values)
        results.append(result)
    return tuple(results)


def unpack_first(game: Game, record: Mapping[str, Any], values: Array) -> tuple[Result, Array]:
    """The result at the start of `values`, and the values after it."""
    arrays = {}
    for name, shape in record["shapes"].items():
        head, values = np.split(values, [math.prod(shape)])
        arrays[name] = head.reshape(shape)
    return unpack(game, record, arrays), values


def unpack(game: Game, record: Mapping[str, Any], arrays: Mapping[str, Array]) -> Result:
    """Raises ValueError, KeyError or TypeError if the parts do not fit together."""
    settings = Settings(**record["settings"])
    if CONCEPTS[settings.concept].cooperative and game.theta is None:
        raise ValueError("theta is missing")
    game = posed_as(game, settings.concept, settings.coalitions)
    factored = bool(record.get("factored"))
    shape = (2 if factored else len(game.concept.weights), *game.x0.shape)
    steps = zip(record["stages"], arrays["history"].tolist(), strict=True)
    ipopt = {int(k): each for k, each in record.get("ipopt", {}).items()}
    history = tuple(
        Step(str(stage), value, int(size), at).with_ipopt(*ipopt.get(k, (None, 0)))
        for k, (stage, (value, size, at)) in enumerate(steps)
    )
    states = arrays.get("window_states")
    epsilon, error, seconds = arrays["measures"].tolist()
    status = Status(record["status"])
    optima = range(1, record["local_optima"] + 1)
    return Result(
        _trajectory(game, "", arrays),
        _path(game, "costates", arrays, shape),
        error,
        epsilon,
        subproblem_failed=status is Status.SUBPROBLEM_FAILED,
        search=_tally(record.get("search", {})),
        factored=factored,
        settings=settings,
        status=status,
        history=history,
        detail=str(record["detail"]),
        seconds=seconds,
        local_optima=tuple(_trajectory(game, f"optimum{k}_", arrays) for k in optima),
        window_states=None
        if states is None
        else _checked_array(states, (len(states), *game.x0.shape)),
    )


def _tally(record: Mapping[str, Any]) -> Tally:
    settled = record.get("settled")
    tally = Tally(**{key: int(count) for key, count in record.items() if key != "settled"})
    return tally.with_settled(None if settled is None else bool(settled))


def _path_arrays(name: str, path: Piecewise) -> dict[str, Array]:
    return {f"{name}_breaks": path.breaks, f"{name}_coefficients": path.coefficients}


def _trajectory_arrays(prefix: str, trajectory: Trajectory) -> dict[str, Array]:
    return {
        **_path_arrays(f"{prefix}omega", trajectory.omega),
        **_path_arrays(f"{prefix}x", trajectory.x),
        f"{prefix}shifted_costs": trajectory.shifted_costs,
    }


def _trajectory(game: Game, prefix: str, arrays: Mapping[str, Array]) -> Trajectory:
    omega, x = (_path(game, prefix + name, arrays, game.x0.shape) for name in ("omega", "x"))
    return Trajectory(
        game, omega, x, _checked_array(arrays[f"{prefix}shifted_costs"], (len(game.x0),))
    )


def _path(game: Game, name: str, arrays: Mapping[str, Array], shape: tuple[int, ...]) -> Piecewise:
    breaks, coefficients = arrays[f"{name}_breaks"], arrays[f"{name}_coefficients"]
    spans = breaks[0] == 0 and np.isclose(breaks[-1], game.horizon, rtol=1e-9, atol=0)
    if not (spans and np.all(np.diff(breaks) > 0) and 1 <= coefficients.shape[1] <= 20):
        raise ValueError(f"the pieces of {name} do not run from 0 to T")
    return Piecewise(
        breaks, _checked_array(coefficients, (len(breaks) - 1, coefficients.shape[1], *shape))
    )


def _checked_array(array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError("an array does not fit the problem")
    return array
