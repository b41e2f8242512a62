"""Exploration for the relational learner: babbling, and then goals that have never been met.

As in GLIB (Chitnis and others, 2021), a goal is a short conjunction about any objects. Here all
that have never been true, or never false, are paid for at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.formats.rddl.printing import constant, group, node
from fmdp_compile.formats.rddl.syntax import Expression
from fmdp_compile.heuristics.exploration.babbling import Babbler
from fmdp_compile.heuristics.pessimism.lifted import plan_pessimistically
from fmdp_compile.heuristics.relational.estimator import RelationalEstimator
from fmdp_compile.heuristics.relational.expressions import InRddl, numeral, unprimed
from fmdp_compile.heuristics.relational.language import SAME, Amount, Term
from fmdp_compile.heuristics.relational.theory import TheorySearch
from fmdp_compile.learning.exploration.base import EpisodeModel, EpisodeStart, Exploration
from fmdp_compile.learning.exploration.timer import Timer
from fmdp_compile.planning.evaluation.scoring import Scoring
from fmdp_compile.planning.learned import Chosen, Planning
from fmdp_compile.planning.policies.base import Policy

__all__ = ["LiftedGoals"]

_MANY = 100
"""Among more objects, a goal pays for each that meets it, and none asks anything of them all."""


@dataclass(frozen=True)
class LiftedGoals(Exploration[RelationalEstimator]):
    """Babbles at first, and then plans in the learned domain with a bonus for unmet goals."""

    babbling: int = 1_000
    """The steps before the first plan."""
    shortest: int = 400
    """The fewest steps of an episode; and the babbling, where other instances came first."""
    growth: float = 0.5
    """An episode lasts until the data of this instance have grown by this share."""
    at_random: float = 0.4
    """The share of babbled steps that take any legal action."""
    novel: int = 3
    """An action with fewer tries in its context overrides the plan."""
    straying: float = 0.05
    """The share of a planned episode's steps that are babbled all the same."""
    goals: int = 32
    """The most goals, the shortest first."""
    members: int = 6
    """Of the ensemble that the deployable policy is planned in."""

    estimator_kind = RelationalEstimator
    unread = ("schedule",)

    def unplanned(self, start: EpisodeStart[RelationalEstimator]) -> tuple[Policy, Timer] | None:
        left = (self.shortest if start.estimator.earlier else self.babbling) - start.steps
        return self._babbler(start, left) if left > 0 else None

    def _babbler(
        self, start: EpisodeStart[RelationalEstimator], length: int, plan: Policy | None = None
    ) -> tuple[Policy, Timer]:
        estimator = start.estimator
        babbler = Babbler(
            estimator.spaces,
            start.situation.preconditions,
            estimator.steps.inputs if estimator.steps else None,
            length,
            np.random.default_rng([start.seed, 14, start.steps]),
            at_random=self.at_random,
            plan=plan,
            novel=self.novel,
            straying=self.straying,
        )
        return babbler, babbler

    def pose(self, start: EpisodeStart[RelationalEstimator]) -> EpisodeModel:
        estimator, situation, number = start.estimator, start.situation, start.number
        rewards = np.concatenate([experience.rewards for experience in estimator.experiences])
        bonus = numeral(float(np.ptp(rewards) or np.abs(rewards).max() or 1) / (number + 1) ** 2)
        goals = list(_unmet(estimator.search))[: self.goals]
        dbn = estimator.dbn([node("*", constant(bonus), goal) for goal in goals])
        situation.set_in(dbn)
        dbn.annotations.notes.append(
            "This is one learning episode: a learned model, whose reward includes a bonus for "
            "goals that have never been met. Its values are not the system's."
        )

        def play(policy: Policy, _: int) -> tuple[Policy, Timer]:
            length = max(self.shortest, int(self.growth * estimator.seen))
            return self._babbler(start, length, policy)

        # No state seen earlier earns a bonus, so the planner's room goes to its search.
        return EpisodeModel(
            PlainModel(dbn, situation.state[None], learned=True),
            play,
            without_bonus=lambda: situation.set_in(estimator.dbn()),
        )

    def deployable(
        self,
        start: EpisodeStart[RelationalEstimator],
        scoring_in: Callable[[DBN], Scoring],
        planning: Planning,
    ) -> Chosen:
        estimator = start.estimator
        scoring = scoring_in(start.situation.set_in(estimator.dbn()))
        return plan_pessimistically(
            estimator, start.spaces, scoring, self.members, planning, start.seed
        )


def _unmet(search: TheorySearch) -> Iterator[Expression]:
    """As RDDL, what has never held after a step: one literal, or two on the same objects."""
    head = search.head(())
    lexicon = search.lexicon
    kinds = ("next", "fact")
    writer = InRddl(lexicon.signature)
    firsts = [head.empty.plus(e) for e in lexicon.literals((), lexicon.config.variables, kinds)]
    seconds = [
        first.plus(literal)
        for first in firsts
        if head.holds(first).any()
        for literal in lexicon.literals(first.types, 0, kinds)
        if literal.predicate.schema not in (SAME, first.literals[0].predicate.schema)
    ]
    known = set()
    for query in (*firsts, *seconds):
        key = frozenset(
            (literal.predicate, literal.negated, literal.arguments) for literal in query.literals
        )
        if key not in known and any(literal.predicate.kind == "next" for literal in query.literals):
            known.add(key)
            holds = head.holds(query)
            test = unprimed(writer.test(query))
            if any(len(lexicon.signature.objects[kind]) > _MANY for kind in query.types):
                if not holds.any():
                    for_each = Amount(counted=query._replace(head=len(query.types)))
                    yield unprimed(writer.term(Term(1, for_each)))
            elif not holds.any():
                yield group(test)
            elif np.array_equal(holds, head.valid):
                yield group(node("~", group(test)))
