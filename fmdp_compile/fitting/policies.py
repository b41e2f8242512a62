"""From some rows of a log to a model, and to the cautious policy in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fmdp_compile.estimation.knowledge import Knowledge
from fmdp_compile.estimation.settings import Settings
from fmdp_compile.estimation.trees.dynamics import Dynamics, learn_dynamics
from fmdp_compile.estimation.trees.estimator import seen_states, unit_bonus
from fmdp_compile.estimation.trees.novelty import Novelty
from fmdp_compile.estimation.trees.tally import Rows
from fmdp_compile.fitting.behaviour import departures
from fmdp_compile.fitting.survey import Survey
from fmdp_compile.learning.outcome import Outcome, conclude, new_task
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.model.trees import Tree
from fmdp_compile.planning.planner import Planner

__all__ = ["Chosen", "Fitter"]


_RARITY, _DEPARTURE = 0.5, 0.5
"""What an action loses if it is untried with some value, or in states like this one, in units of
the spread of the rewards."""


class Chosen(NamedTuple):
    """What some rows gave."""

    dynamics: Dynamics
    novelty: Novelty
    outcome: Outcome


@dataclass(frozen=True)
class Fitter:
    """`reward` has the trees of a reward that the user gave, if any."""

    name: str
    knowledge: Knowledge
    settings: Settings
    survey: Survey
    planner: Planner
    reward: Sequence[Tree] | None

    def dbn(self, dynamics: Dynamics, extra: Sequence[Tree] = ()) -> DBN:
        """The model, with the log's start states."""
        dbn = dynamics.dbn(self.name, extra, self.reward)
        dbn.start_at(self.survey.starts)
        return dbn

    def choose(self, rows: Rows, *, quick: bool = False) -> Chosen:
        """Learn from `rows` alone, and plan with caution."""
        spaces, unit = self.knowledge.spaces, unit_bonus(rows, with_zeros=False)
        dynamics = learn_dynamics(self.knowledge, rows, with_reward=self.reward is None).thinned(
            self.knowledge, rows
        )
        novelty = Novelty(spaces, rows)
        caution = novelty.of_actions(unit.times(-_RARITY)) + departures(
            spaces, rows, _DEPARTURE * unit.lasting
        )
        model = PlainModel(
            self.dbn(dynamics, caution), seen_states(rows, len(spaces.states)), learned=True
        )
        task = new_task(
            model,
            self.settings,
            objective=self.survey.planned,
            seed=self.settings.seed,
            quick=quick,
        )
        return Chosen(
            dynamics, novelty, conclude(task, self.planner.plan(task), self.planner, graded=False)
        )
