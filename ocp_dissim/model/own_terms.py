"""Terms that users write themselves: a drift, a running and a terminal cost, and their parameters.

A formula's vectors, such as x, come bare or numbered. One of bare names applies to each topic, and
a cost is then summed over the topics. One of numbered names, such as x_1, is taken once.
"""

import keyword
import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..base.arrays import Array, numbers, plain_array, shown, unboxed
from ..base.errors import ProblemError
from . import inputs
from .evidence import TIME
from .formula import NUMERIC, WORDS, Formula, Operations
from .tracing import arguments_of, by_name, required_arguments, trace

PerAgent = Formula | tuple[Formula, ...]  # one for all, or one each
# The vectors that each term may use.
VECTORS = {
    "drift": ("x", "omega", "x0"),
    "running_cost": ("x", "omega", "x0", "xbar", "omegabar"),
    "terminal_cost": ("x", "x0", "xbar"),
}
NOTHING = "0"  # the text of a term that is not given

_MISSPELT = 0.7  # an unknown name this similar to a known one is taken for it, in the error
_NAME = "[A-Za-z][A-Za-z0-9_]*"
_VARIABLE = re.compile(r"t|r2|voices|(x|omega|x0|xbar|omegabar|z)(_?\d+)?")
# `sweep` and --set take a parameter's name where they take these keys. The rare keys A, b and total
# are left free, and `files.overrides` refuses them only where they could mean either.
_KEYS = (  # noqa: SIM905
    "description horizon agents kernel actions information parameters model delta zeta theta names "
    "groups ids table terminal average drift running_cost terminal_cost type radius alpha formula "
    "weights edges undirected direction count_from repeats self_weight lower upper center window "
    "constraints terminal_constraints path rate_limit first_omega disturbed"
).split()


def of_agent(formulas: PerAgent, agent: int) -> Formula:
    return formulas if isinstance(formulas, Formula) else formulas[agent]


def distinct(formulas: PerAgent) -> list[Formula]:
    return [formulas] if isinstance(formulas, Formula) else list(dict.fromkeys(formulas))


def is_given(formulas: PerAgent) -> bool:
    return not isinstance(formulas, Formula) or formulas.text != NOTHING


def uses(formula: Formula, vector: str) -> bool:
    """Whether it names this vector, bare or numbered."""
    return any(re.fullmatch(rf"{vector}(_\d+)?", name) for name in formula.variables)


def is_by_topic(formula: Formula) -> bool:
    """Whether it has a bare vector, and so applies to each topic."""
    return bool(formula.variables & set(VECTORS["running_cost"]))


def by_topic(
    formula: Formula,
    scalars: Mapping[str, Any],
    vectors: Mapping[str, Sequence[Any]],
    operations: Operations = NUMERIC,
) -> list[Any]:
    """Its value on each topic, or its only value if it has no bare vector."""
    values = dict(scalars)
    for name, parts in vectors.items():
        values |= {f"{name}_{k + 1}": part for k, part in enumerate(parts)}
    if not (bare := formula.variables & vectors.keys()):
        return [formula(values, operations)]
    topics = range(len(vectors["x"]))
    return [formula(values | {name: vectors[name][k] for name in bare}, operations) for k in topics]


def evaluated(
    formulas: PerAgent,
    scalars: Mapping[str, Any],
    vectors: Mapping[str, Sequence[Any]],
    operations: Operations = NUMERIC,
    *,
    summed: bool,
) -> list[Any]:
    """Everyone's term at once, where each variable has the agents along its last axis.

    The list has an entry per topic, or only their sum if `summed`.
    """
    topics = len(vectors["x"])
    totals = [0] * (1 if summed else topics)
    for formula in distinct(formulas):
        parts = by_topic(formula, scalars, vectors, operations)
        parts = [sum(parts)] if summed else parts * (topics // len(parts))
        if not isinstance(formulas, Formula):
            users = np.array([[each == formula for each in formulas]], dtype=float)
            parts = [operations["where"](users, part, 0) for part in parts]
        totals = [total + part for total, part in zip(totals, parts, strict=True)]
    return totals


def checked_parameters(given: Any, x0: Array, in_order: Any) -> dict[str, Any]:
    """Each as a float, or as an array by agent. `in_order` sorts a labelled one by agent."""
    if not (given is None or hasattr(given, "items")):
        raise ProblemError(
            f'parameters = {shown(given)}; give names with their values, such as {{"goal": 0.4}}'
        )
    checked: dict[str, Any] = {}
    for name, value in () if given is None else given.items():
        _require_free(name)
        field = f"parameters.{name}"
        if name in checked:
            raise ProblemError(f"{field} is given twice; drop one of them")
        value = (
            _text_of_x0(value, field, x0.shape[1]) if callable(value) else in_order(field, value)
        )
        each = inputs.per_agent(field, value, x0)
        single = unboxed(value)
        of_x0 = isinstance(single, str) and Formula(single, field).variables
        shared = not (np.ndim(single) or of_x0)
        checked[str(name)] = float(each[0]) if shared else each
    return checked


def _text_of_x0(function: Any, field: str, topics: int) -> str:
    if isinstance(function, Formula):
        return function.text
    if set(required_arguments(function)) & {TIME, "time"}:
        raise ProblemError(
            f"{field} is a function of time, and a parameter is constant; write it into the "
            "formula that uses it, where t is the time"
        )
    vector = [f"x0_{k + 1}" for k in range(topics)]
    return trace(lambda x0: function(x0), {"x0": vector}, field)[0].text


def parameters_in(value: Any) -> set[str]:
    """The names in unchecked formulas or callables that only parameters can have."""
    if isinstance(value, Mapping | list | tuple):
        entries = value.values() if isinstance(value, Mapping) else value
        return set().union(*map(parameters_in, entries))
    names: Iterable[str] = ()
    if isinstance(value, Formula):
        names = value.names
    elif isinstance(value, str):
        # Not parsed, so that a faulty formula is left to the check that names its field.
        names = re.findall(rf"(?<![\w.]){_NAME}", value)
    elif callable(value):
        names = arguments_of(value)
    return {name for name in names if not (_is_taken_in_formulas(name) or name in _KEYS)}


def _is_taken_in_formulas(name: str) -> bool:
    return bool(_VARIABLE.fullmatch(name)) or name in WORDS or keyword.iskeyword(name)


def _require_free(name: Any) -> None:
    if not (isinstance(name, str) and re.fullmatch(_NAME, name)):
        raise ProblemError(
            f"the parameter {shown(name)} cannot stand in a formula; name it with the letters A "
            "to Z, digits and _, and begin with a letter"
        )
    if _is_taken_in_formulas(name):
        raise ProblemError(f"the parameter's name {name} is taken, in formulas; choose another")
    if name in _KEYS:
        raise ProblemError(
            f"the parameter's name {name} is taken, by a key of the problem; choose another, or "
            "move it to the table that has that key"
        )


def checked_term(
    value: Any, term: str, agents: Sequence[str], topics: int, parameters: Iterable[str]
) -> PerAgent:
    """One of `VECTORS`, from a formula, a number or a callable, or from a list of one each."""
    scalars, label = [TIME, *parameters], f"model.{term}"
    value = unboxed(NOTHING if value is None else value)
    if hasattr(value, "shape"):
        value = plain_array(label, value).ravel().tolist()
    if not isinstance(value, list | tuple):
        return checked_formula(value, term, label, topics, scalars)
    if len(value) != len(agents):
        raise ProblemError(
            f"{label} = {shown(value)} has {len(value)} entries but x0 has {len(agents)} agents; "
            "give one formula for all, or one per agent"
        )
    formulas = tuple(
        checked_formula(
            NOTHING if each is None else each, term, f"{label} of agent {name}", topics, scalars
        )
        for each, name in zip(value, agents, strict=True)
    )
    return Formula(formulas[0].text, label) if len(set(formulas)) == 1 else formulas


def checked_formula(value: Any, term: str, label: str, topics: int, scalars: list[str]) -> Formula:
    """One formula that may use the variables of `term`."""
    value, vectors = unboxed(value), VECTORS[term]
    numbered = {name: [f"{name}_{k + 1}" for k in range(topics)] for name in vectors}
    if isinstance(value, Formula):
        formula = Formula(value.text, label)
    elif isinstance(value, str):
        formula = Formula(value, label)
    elif callable(value):
        formula = _traced(value, term, label, scalars, numbered)
    elif isinstance(value, list | tuple) or np.ndim(number := numbers(label, value)):
        raise ProblemError(f"{label} = {shown(value)} is a list; give one formula for all topics")
    else:
        formula = Formula(str(number) if number else NOTHING, label)
    for name in VECTORS["running_cost"]:
        if name not in vectors and uses(formula, name):
            raise formula.error(f"uses {name}, which a {term.replace('_', ' ')} may not; drop it")
    single = [name for names in numbered.values() for name in names]
    used = sorted(formula.variables & set(single))
    for name in sorted(formula.variables - {*scalars, *vectors, *single}):
        hint = _hint(name, numbered, scalars)
        raise formula.error(f"has the unknown name {shown(name)}; {hint}")
    if used and topics > 1:
        if bare := sorted(formula.variables & set(vectors)):
            raise formula.error(
                f"mixes {bare[0]}, which stands for each topic in turn, with {used[0]}; number all "
                "of them, or none"
            )
        if term == "drift":
            raise formula.error(
                f"uses {used[0]}, which leaves open which topic it moves; write it with bare names "
                "such as x, and it applies to each topic"
            )
    return formula


def _hint(name: str, numbered: dict[str, list[str]], scalars: list[str]) -> str:
    """What to write in place of an unknown name."""
    if name in ("delta", "zeta", "theta", "horizon"):
        return f"formulas do not see {name}, so give its value to a parameter of another name"
    if part := re.fullmatch(rf"({'|'.join(numbered)})_?\d+", name):
        topics = numbered[part[1]]
        span = topics[0] + f" to {topics[-1]}" * (len(topics) > 1)
        return f"the number is that of a topic, not of an agent, and this game has {span}"
    known = [*numbered, *scalars]
    close = get_close_matches(name.lower(), known, 1, _MISSPELT)
    guess = f"did you mean {close[0]}? Use" if close else "use"
    return f"{guess} {', '.join(known)}, or add it to the parameters"


def _traced(
    function: Any, term: str, label: str, scalars: list[str], numbered: dict[str, list[str]]
) -> Formula:
    """It gets the variables that its arguments name, and returns one number or one per topic."""
    single = [name for names in numbered.values() for name in names]
    known: dict[str, Any] = {name: name for name in (*scalars, *single)} | numbered
    wanted = inputs.required_of(function, label, known)
    for name in wanted:
        if name not in known:
            raise ProblemError(
                f"{label}: the callable takes the unknown argument {shown(name)}; name its "
                f"arguments from {', '.join([*numbered, *scalars])}"
            )
    topics = len(numbered["x"])
    parts = trace(by_name(function), {name: known[name] for name in wanted}, label, topics)
    if wanted and not any(each.variables for each in parts):
        raise ProblemError(
            f"{label}: the callable gives {parts[0].text} whatever its arguments are; note that x "
            "and omega are one agent's, by topic, and that xbar is the mean over the agents"
        )
    if len(parts) < topics:
        return parts[0]
    bare = parts.copy()
    for name, names in numbered.items():
        bare = [each.substituted(own, name) for each, own in zip(bare, names, strict=True)]
    if len(set(bare)) == 1 and not bare[0].variables & set(single):
        return bare[0]
    if term == "drift":
        raise ProblemError(f"{label}: the callable treats the topics differently; give one rule")
    return Formula(" + ".join(each.text for each in parts), label)
