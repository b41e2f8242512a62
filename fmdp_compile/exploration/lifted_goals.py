"""Exploration for the relational learner: babbling, and then goals that have never been met.

As in GLIB (Chitnis and others, 2021), a goal is a short conjunction about any objects. Here all
that have never been true, or never false, are paid for at once.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fmdp_compile.estimation.relational.estimator import RelationalEstimator
from fmdp_compile.estimation.relational.language import SAME, Amount, Term
from fmdp_compile.estimation.relational.theory import TheorySearch
from fmdp_compile.estimation.relational.wording import InRddl, numeral
from fmdp_compile.exploration.babbling import Babbler
from fmdp_compile.exploration.base import Exploration, Posed
from fmdp_compile.exploration.timer import Timer
from fmdp_compile.model.dbn import DBN, Situation
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.pessimism.analysis import Chosen
from fmdp_compile.pessimism.lifted import plan_pessimistically
from fmdp_compile.pessimism.scoring import Scoring
from fmdp_compile.planning.planner import Planner
from fmdp_compile.policies.base import Policy

__all__ = ["LiftedGoals"]

_MANY = 100
"""Among more objects, a goal pays for each that meets it, and none asks anything of them all."""


@dataclass(frozen=True)
class LiftedGoals(Exploration):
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

    def unplanned(
        self, estimator: RelationalEstimator, situation: Situation, steps: int
    ) -> tuple[Policy, Timer] | None:
        left = (self.shortest if estimator.earlier else self.babbling) - steps
        return self._babbler(estimator, situation, left, steps) if left > 0 else None

    def _babbler(
        self,
        estimator: RelationalEstimator,
        situation: Situation,
        length: int,
        steps: int,
        plan: Policy | None = None,
    ) -> tuple[Policy, Timer]:
        babbler = Babbler(
            estimator.spaces,
            situation.preconditions,
            estimator.steps.inputs if estimator.steps else None,
            length,
            np.random.default_rng([estimator.settings.seed, 14, steps]),
            at_random=self.at_random,
            plan=plan,
            novel=self.novel,
            straying=self.straying,
        )
        return babbler, babbler

    def pose(self, estimator: RelationalEstimator, situation: Situation, number: int) -> Posed:
        rewards = np.concatenate([each.rewards for each in estimator.experiences])
        bonus = numeral(float(np.ptp(rewards) or np.abs(rewards).max() or 1) / (number + 1) ** 2)
        goals = list(_unmet(estimator.search))[: self.goals]
        dbn = estimator.dbn([f"{bonus} * {goal}" for goal in goals])
        situation.set_in(dbn)
        dbn.notes.append(
            "This is one learning episode: a learned model, whose reward includes a bonus for "
            "goals that have never been met. Its values are not the system's."
        )

        def play(policy: Policy, _: int) -> tuple[Policy, Timer]:
            length = max(self.shortest, int(self.growth * estimator.seen))
            return self._babbler(estimator, situation, length, estimator.seen, policy)

        # No state seen earlier earns a bonus, so the planner's room goes to its search.
        return Posed(
            PlainModel(dbn, situation.state[None], learned=True),
            play,
            without_bonus=lambda: situation.set_in(estimator.dbn()),
        )

    def deployable(
        self,
        estimator: RelationalEstimator,
        situation: Situation,
        scoring_in: Callable[[DBN], Scoring],
        planner: Planner,
        **task: Any,
    ) -> Chosen:
        spaces = replace(estimator.spaces, preconditions=situation.preconditions)
        scoring = scoring_in(situation.set_in(estimator.dbn()))
        return plan_pessimistically(estimator, spaces, scoring, self.members, planner, **task)


def _unmet(search: TheorySearch) -> Iterator[str]:
    """As RDDL, what has never held after a step: one literal, or two on the same objects."""
    head, lexicon, kinds = search.head(()), search.lexicon, ("next", "fact")
    writer = InRddl(lexicon.signature)
    firsts = [head.empty.plus(e) for e in lexicon.literals((), lexicon.config.variables, kinds)]
    seconds = [
        first.plus(each)
        for first in firsts
        if head.holds(first).any()
        for each in lexicon.literals(first.types, 0, kinds)
        if each.predicate.schema not in (SAME, first.literals[0].predicate.schema)
    ]
    known = set()
    for query in (*firsts, *seconds):
        key = frozenset((each.predicate, each.negated, each.arguments) for each in query.literals)
        if key not in known and any(each.predicate.kind == "next" for each in query.literals):
            known.add(key)
            holds, text = head.holds(query), writer.test(query).replace("'", "")
            if any(len(lexicon.signature.objects[kind]) > _MANY for kind in query.types):
                yield from [
                    writer.term(
                        Term(1, Amount(counted=query._replace(head=len(query.types))))
                    ).replace("'", "")
                ] * (not holds.any())
            elif not holds.any():
                yield f"({text})"
            elif np.array_equal(holds, head.valid):
                yield f"(~({text}))"
