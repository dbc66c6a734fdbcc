"""The question put to a solver, and how it is to be answered."""

from dataclasses import dataclass, replace
from typing import Any

from ..base.arrays import choice, number, positive, whole
from ..base.budget import Options
from ..base.errors import ProblemError
from ..model import CONCEPTS, Coalitions, Game
from .players import Groups, coalitions_of, concept_title

TOL = 1e-6  # the default bound on a solve's relative discretisation error
EPSILON_TOL = 1e-3  # the default bound on ε in `verify`
# A solve accepts half of what `verify` does, since its longer search may find a little more.
ACCEPTED_EPSILON = EPSILON_TOL / 2


@dataclass(frozen=True)
class Settings:
    """The options of `solve_nash` and `solve_pareto`, checked, as a result records them."""

    concept: str  # its name; solvers use the game's `Concept`
    method: str = "direct"
    window: float | None = None
    tol: float = TOL
    time_limit: float | None = None
    seed: int = 0
    iteration: str = "accelerated"
    # For an ε-constraint point of a front: an agent's index, and the bound on her cost.
    cap: tuple[int, float] | None = None
    effort: str = "normal"
    ipopt: Options = ()  # the user's own, checked already
    # Each player's members, with those who play alone, in the order of their first members.
    coalitions: Groups | None = None

    def __post_init__(self) -> None:
        choice("concept", self.concept, tuple(CONCEPTS))
        choice("method", self.method, ("direct", "indirect"))
        choice("iteration", self.iteration, ("accelerated", "plain"))
        choice("effort", self.effort, ("local", "normal", "thorough"))
        self.__dict__.update(tol=number("tol", self.tol), seed=whole("seed", self.seed))
        if self.window is not None:
            self.__dict__["window"] = positive("window", self.window, or_zero=True)
        if self.time_limit is not None:
            self.__dict__["time_limit"] = positive("time_limit", self.time_limit)
        if self.cap is not None:
            self.__dict__["cap"] = (whole("cap", self.cap[0]), number("cap", self.cap[1]))
        if self.coalitions is not None:  # JSON gives lists
            self.__dict__["coalitions"] = tuple(map(tuple, self.coalitions))
        self.__dict__["ipopt"] = tuple((str(name), value) for name, value in self.ipopt)
        if self.ipopt and self.method != "direct":
            raise ProblemError("ipopt options belong to the direct method; choose that too")
        if not 1e-12 <= self.tol <= 1e-2:
            raise ProblemError(f"tol = {self.tol:g} is out of range; give 1e-12 to 1e-2")
        if self.iteration == "plain" and self.method == "direct":
            raise ProblemError(
                "iteration = 'plain' belongs to the indirect method; choose that too"
            )

    @property
    def local(self) -> bool:
        """Whether to stop at a stationary profile, and look for no deviation."""
        return self.effort == "local"

    @property
    def question(self) -> str:
        """The question answered. Any agent in it goes by her number."""
        return self.question_in(None)

    def question_in(self, game: Game | None) -> str:
        """The question as summaries, files and figures state it, with that game's names."""
        kind = CONCEPTS[self.concept].title
        if self.coalitions:
            kind = concept_title(game) if game else Coalitions.title
        if self.cap is not None:
            agent, bound = self.cap
            cost = f"cost {agent + 1}"
            if game and game.roster.named:
                cost = f"the cost of {game.names[agent]}"
            kind += f" with {cost} capped at {bound:.6g}"
        if self.window is None:
            return f"{kind}, whole horizon"
        return f"{kind}, windowed (" + (f"τ = {self.window:g})" if self.window else "τ → 0)")


def settings_for(game: Game, *options: Any, **named: Any) -> Settings:
    """The settings that record this game's concept and coalitions, with the other options."""
    return replace(Settings(game.concept.name, *options, **named), coalitions=coalitions_of(game))


def posed_as(game: Game, concept: str, coalitions: Groups | None) -> Game:
    """The game under a concept as `Settings` record it, with the game's own θ."""
    return game.as_coalitions(coalitions) if coalitions else game.posed(concept)
