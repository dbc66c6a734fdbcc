"""The forms in which users give each field of a problem, checked and brought to one form."""

import re
from collections.abc import KeysView, Mapping, Sequence
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, Indices, flat, numbers, plain_array, shown, unboxed, whole
from ..base.errors import ProblemError
from .actions import ActionSet
from .evidence import TIME
from .formula import NUMERIC, Formula, components
from .kernels import FormulaKernel, Kernel
from .labels import by_agent
from .roster import Roster, numbered
from .tracing import required_arguments, trace

_MISSING = ("None", "nan", "<NA>", "NaT")  # as Python, NumPy and pandas print a missing value


def is_range(x0: Any) -> bool:
    return isinstance(x0, Mapping) and bool({"from", "to"} & set(x0))


def judgments(value: Any, field: str = "x0") -> Array:
    """x0 as (agent, topic), from numbers or from a range with the keys from, to and count."""
    fix = "use fewer agents or topics"
    if is_range(value):
        if set(value) != {"from", "to", "count"}:
            raise ProblemError(
                f"{field} has the keys {shown(list(value))}; give from, to and count"
            )
        count = whole(f"{field}.count", value["count"], 2)
        ends = numbers(f"{field}.from and {field}.to", [value["from"], value["to"]])
        limits.require_within("N·d", count * ends[0].size, limits.JUDGMENTS, fix)
        value = np.linspace(ends[0], ends[1], count)
    x0 = flat(numbers(field, list(value.values()) if isinstance(value, Mapping) else value))
    if x0.ndim not in (1, 2) or len(x0) < 2 or x0.size == 0:
        raise ProblemError(
            f"{field} = {shown(value)} does not describe two or more agents; give one number, or "
            "one row of numbers, per agent"
        )
    limits.require_within("N·d", x0.size, limits.JUDGMENTS, fix)
    return x0.reshape(len(x0), -1)


def per_agent(field: str, value: Any, x0: Array) -> Array:
    """One number per agent, from a list, a single number or a formula of x0."""
    single = unboxed(value)
    if isinstance(single, str):
        value = _of_x0(Formula(single, field), x0)
    elif _holds_formulas(value):
        raise ProblemError(
            f"{field} = {shown(value)} is a list with a formula in it; give one formula of x0 for "
            "all agents, or a number for each"
        )
    array = flat(numbers(field, single if isinstance(single, float | int) else value))
    if array.shape not in ((), (len(x0),)):
        size = f"{array.size} entries" if array.ndim == 1 else f"shape {array.shape}"
        raise ProblemError(
            f"{field} = {shown(value)} has {size} but x0 has {len(x0)} agents; give a flat list "
            "with one entry per agent"
        )
    return np.broadcast_to(array, len(x0))


def _holds_formulas(value: Any) -> bool:
    """Whether it is a list with a callable in it, or with a text that is no number."""
    return isinstance(value, list | tuple) and any(
        callable(each) or (isinstance(each, str) and re.search("[a-df-z]", each.lower()))
        for each in value
    )


def _of_x0(formula: Formula, x0: Array) -> Array:
    variables = {f"x0_{k + 1}": x0[:, k : k + 1] for k in range(x0.shape[1])} | {"x0": x0}
    formula.require_variables(sorted(variables))

    def norm(v: Array) -> Array:
        return np.linalg.norm(np.atleast_1d(v), axis=-1, keepdims=True)

    with np.errstate(all="ignore"):
        values = formula(variables, {**NUMERIC, "abs": norm}) * np.ones((len(x0), 1))
    if values.shape[1] != 1:
        raise formula.error("gives one value per topic; use abs(x0), or x0_1, x0_2, …")
    if not np.isfinite(values).all():
        raise formula.error("is not finite for every agent's x0; change the formula")
    return values[:, 0]


def require_each(field: str, values: Array, ok: Any, labels: Sequence[str], wanted: str) -> None:
    if not ok.all():
        k = int(np.argmin(ok))
        raise ProblemError(f"{field} = {values[k]:g} for agent {labels[k]}; make it {wanted}")


def shares(value: Any, x0: Array, roster: Roster) -> Array:
    """θ, scaled to sum to 1."""
    theta = per_agent("theta", by_agent("theta", value, roster), x0)
    require_each("theta", theta, theta > 0, roster.names, "greater than 0")
    # Left alone when already scaled, so that saving and loading changes no bit.
    return theta if abs(theta.sum() - 1) < 1e-14 else numbers("theta", theta / theta.sum())


def names(value: Any, agents: int) -> tuple[str, ...]:
    if value is None:
        return numbered(agents)
    given = list(value) if isinstance(value, list | tuple | KeysView) else []
    if hasattr(value, "shape"):
        array = flat(plain_array("names", value))
        # MATLAB pads the rows of a character matrix, and a table's names may be whole numbers.
        given = [str(k).rstrip() if isinstance(k, int | str) else k for k in array.ravel().tolist()]
    if len(given) != agents or not all(isinstance(name, str) and name.strip() for name in given):
        raise ProblemError(f"names = {shown(value)}; give {agents} non-empty texts, one per agent")
    if len(set(given)) != agents:
        raise ProblemError(f"names = {shown(value)} repeats a name; make them all different")
    return _printable("names", given)


def ids(value: Any, agents: int) -> tuple[str, ...]:
    given = [str(each).strip() for each in value] if isinstance(value, list | tuple) else []
    if len(set(filter(None, given))) != agents or len(given) != agents:
        raise ProblemError(f"ids = {shown(value)}; give {agents} different ones, one per agent")
    return _printable("ids", given)


def groups(value: Any, names: Sequence[str]) -> tuple[str, ...] | None:
    if value is None:
        return None
    # In an array of texts, NumPy would turn a missing value into the text nan.
    listed = isinstance(value, list | tuple) and not any(map(np.ndim, value))
    given = np.array(value, dtype=object) if listed else flat(plain_array("groups", value))
    if given.shape != (len(names),):
        raise ProblemError(f"groups = {shown(value)}; give {len(names)} texts, one per agent")
    for name, group in zip(names, given, strict=True):
        if not str(group).strip() or (not isinstance(group, str) and str(group) in _MISSING):
            raise ProblemError(f"groups has {shown(group)} for agent {name}; give her a group")
    return _printable("groups", list(map(str, given)))


def _printable(field: str, texts: list[str]) -> tuple[str, ...]:
    if any(ord(c) < 32 or 127 <= ord(c) < 160 for text in texts for c in text):
        raise ProblemError(f"{field} = {shown(texts)} holds a control character; remove it")
    return tuple(map(str, texts))


def pair_weights(value: Any, agents: int) -> Array:
    weights = numbers("kernel.weights", 1.0 if value is None else unboxed(value), truths=True)
    if weights.shape not in ((), (agents, agents)):
        raise ProblemError(
            f"kernel.weights has shape {weights.shape}; give {agents} rows of {agents} numbers"
        )
    if weights.min() < 0:
        raise ProblemError(f"kernel.weights holds {weights.min():g}; give numbers 0 or more")
    return np.broadcast_to(weights, (agents, agents))


def vector_formula(
    value: Any, label: str, stem: str, topics: int, parameters: Mapping[str, Any], extra: str
) -> Formula:
    """A formula of one vector and of `extra`, from its text, a number or a callable."""
    value = unboxed(value)
    if isinstance(value, list | tuple | Mapping):
        hint = ", and weigh it per agent by zeta" if stem == "xbar" else ""
        raise ProblemError(
            f"{label} = {shown(value)} is a list, but all agents share one; give a single formula"
            + hint
        )
    if isinstance(value, Formula):
        formula = value
    elif callable(value):
        arguments: dict[str, Any] = {"vector": [f"{stem}{k + 1}" for k in range(topics)]}
        if extra == TIME and len(required_arguments(value) or ()) == 2:
            arguments[TIME] = TIME
        (formula,) = trace(lambda **given: value(*given.values()), arguments, label)
    else:
        formula = Formula(value if isinstance(value, str) else str(numbers(label, value)), label)
    formula = formula.bound(parameters)
    known = list(components(stem, np.zeros(topics)))
    shared = [name for name, each in parameters.items() if not np.ndim(each)]
    listed = [name for name in known if "_" not in name or name in formula.names]
    formula.require_variables([extra, *listed, *shared])
    return formula


def kernels(
    value: Any, agents: int, topics: int, parameters: Mapping[str, Any]
) -> tuple[tuple[Kernel, ...], Indices]:
    """The distinct kernels, and which of them each pair uses."""

    def one(entry: Any) -> Kernel:
        if isinstance(entry, FormulaKernel):
            entry = entry.formula
        if isinstance(entry, Kernel):
            return entry
        named = isinstance(entry, str) and entry.lower() in ("bump", "gaussian", "constant")
        if named or isinstance(entry, type) or not (isinstance(entry, str) or callable(entry)):
            raise ProblemError(
                f"kernel = {shown(entry)}; give Bump(), Gaussian(), Constant(), a formula of r2, "
                "a callable of z, or an N by N table of these (factors per pair go in weights)"
            )
        return FormulaKernel(vector_formula(entry, "kernel.formula", "z", topics, parameters, "r2"))

    if hasattr(value, "shape"):
        value = unboxed(value)
        value = value if isinstance(value, str) else plain_array("kernel", value).tolist()
    if not isinstance(value, list | tuple):
        return (one(value),), np.broadcast_to(0, (agents, agents))
    if len(value) != agents or any(
        not isinstance(row, list | tuple) or len(row) != agents for row in value
    ):
        raise ProblemError(f"kernel = {shown(value)}; a table needs {agents} rows of {agents}")
    entries = {id(entry): entry for row in value for entry in row}
    built = {key: one(entry) for key, entry in entries.items()}
    index = {kernel: k for k, kernel in enumerate(dict.fromkeys(built.values()))}
    return tuple(index), np.array([[index[built[id(entry)]] for entry in row] for row in value])


def action_sets(value: Any, agents: int) -> tuple[ActionSet, ...]:
    if hasattr(value, "shape"):
        value = plain_array("actions", value).tolist()
    sets = tuple(value) if isinstance(value, list | tuple) else (value,) * agents
    if not all(isinstance(entry, ActionSet) for entry in sets):
        raise ProblemError(
            f"actions = {shown(value)}; give a Box, Ball, Simplex or Polytope, or one per agent"
        )
    if len(sets) != agents:
        raise ProblemError(f"actions has {len(sets)} sets for {agents} agents; give one per agent")
    return sets
