"""What a learner plans for. In a learned model, the total of a trial may have no bound."""

from dataclasses import dataclass, replace

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.learning.exploration.base import EpisodeModel
from fmdp_compile.learning.trials import Trials
from fmdp_compile.planning.evaluation.scoring import Scoring
from fmdp_compile.planning.lasting import has_paying_loop, plannable

__all__ = ["Aims"]


@dataclass(frozen=True)
class Aims:
    """The objective that was `asked` for, in the light of the `trials` seen so far."""

    asked: Objective
    trials: Trials
    limits: Limits

    @property
    def objective(self) -> Objective:
        """What is being learned for. It becomes a trial's total once a trial has ended."""
        return replace(self.asked, total=self.trials.ends)

    def in_model(self, model: DBN | None) -> Objective:
        """What to plan for in a learned model, or with none in an optimistic one.

        A total does not mind dawdling, so a time limit on trials calls for a discount too.
        """
        discounted = self.trials.bounded(self.objective)
        if model is None or self.trials.have_limit:
            return discounted
        return plannable(model, self.objective, discounted, self.limits)

    def in_episode(self, episode: EpisodeModel, steps: int) -> Objective:
        """A loop that pays, and has never been seen to end, may be the best that there is. So an
        episode looks as far ahead in it as the run is long, and tries it until it does end."""
        aim = self.in_model(episode.model.dbn if isinstance(episode.model, PlainModel) else None)
        if aim == self.objective or self.trials.have_limit or not episode.without_bonus:
            return aim
        if has_paying_loop(episode.without_bonus(), self.limits):
            return self.objective.bounded(steps)
        return aim

    def scoring_in(self, model: DBN) -> Scoring:
        """How policies are scored around the best learned model, for the one that is kept."""
        aim = self.in_model(model)
        longest = self.trials.longest
        return Scoring(aim, model.start, longest=longest, is_bounded=aim.kind == "total")
