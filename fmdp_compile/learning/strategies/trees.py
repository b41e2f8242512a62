"""The strategy of ``--algorithm trees``."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fmdp_compile.estimation.findings import Finding, Findings
from fmdp_compile.estimation.knowledge import Knowledge
from fmdp_compile.estimation.trees.dynamics import columns_of
from fmdp_compile.estimation.trees.ensemble import draw_member, ensemble_around
from fmdp_compile.estimation.trees.rewards import Reward
from fmdp_compile.estimation.trees.rules import Test
from fmdp_compile.estimation.trees.structure import StructureSearch
from fmdp_compile.estimation.trees.tally import Rows, Tally
from fmdp_compile.estimation.trees.terms import Term, Terms
from fmdp_compile.learning.strategies.base import Memory, Situation, Strategy
from fmdp_compile.learning.strategies.exploration import steered
from fmdp_compile.learning.strategies.novelty import Bonus, Novelty
from fmdp_compile.learning.strategies.schedule import Countdown, Schedule, geometric_length
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.objective import Objective
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.model.steps import ENDS, Steps
from fmdp_compile.model.trees import shown
from fmdp_compile.pessimism.analysis import Chosen
from fmdp_compile.pessimism.choosing import analysis_of
from fmdp_compile.pessimism.scoring import Scoring
from fmdp_compile.planning.planner import Planner
from fmdp_compile.policies.base import Policy
from fmdp_compile.settings import Settings
from fmdp_compile.simulation.rows import distinct_rows

__all__ = ["TreeStrategy"]

_GROWTH = 0.2
"""An episode lasts until the data have grown by this share."""
_LEAST_GROWTH = 0.08
"""This share will do, if the actions that the bonus chose are no longer rare."""
_SHORTEST = 20
"""The fewest steps of an episode."""
_LARGE = 1_000
"""Past this many state factors times action values, episodes are longer and bonuses smaller."""
_MOST_SCALING = 10.0
"""The greatest factor by which they are."""
_USUAL = 4
"""The part of the bonus that falls as 1/N is at most this many usual rewards."""
_NOVEL = 18
"""Below this count, the bonus may be why an action was chosen."""
_PLANS = 6
"""While there have been fewer plans than this times ln(steps), no growth is needed."""
_BONUS = 0.5
"""What an untried action gains, as a share of the rewards' range."""
_MEMBERS = 6
"""Of the ensemble that the deployable policy is planned in."""


class TreeStrategy(Strategy):
    """Refits its trees for each episode, and adds a bonus for what has rarely been tried."""

    def __init__(self, knowledge: Knowledge, settings: Settings) -> None:
        super().__init__(knowledge, settings)
        self._tally = Tally(spaces := knowledge.spaces)
        size = len(spaces.states) * sum(factor.size for factor in spaces.actions)
        self._scaling = min(max(1.0, size / _LARGE), _MOST_SCALING)
        self._rows = self._tally.rows()
        self._search = StructureSearch(knowledge, numeric=True)
        self._dynamics = self._search.moves(self._rows)
        self._terms: list[Term] = []
        self._rewards: list[Reward] = []
        self._history: list[list[Any]] = [[] for _ in range(len(knowledge.spaces.states) + 1)]
        """For each factor and then the reward, when its parents changed, and to what."""

    @property
    def seen(self) -> int:
        return self._tally.seen

    @property
    def violated_assumption(self) -> str:
        return "trees has no regret theorem"

    def observe(self, steps: Steps) -> None:
        self._tally.add(steps)

    def update(self, *, final: bool = False) -> None:
        self._rows = rows = self._tally.rows()
        moves = self._search.moves(rows)
        self._rewards = self._search.rewards(moves, rows, self._terms) if self.seen else []
        reward = self._rewards[0] if self._rewards else None
        self._terms = reward.terms if isinstance(reward, Terms) else []
        self._dynamics = replace(
            self._search.thinned(moves, rows) if final else moves, reward=reward
        )
        self._novelty = Novelty(self.knowledge.spaces, rows, self._dynamics)
        self._history = [
            changes if changes and changes[-1][1] == scope else [*changes, [self.seen, scope]]
            for changes, scope in zip(self._history, self._dynamics.scopes(), strict=True)
        ]

    def model(self, situation: Situation, episode: int) -> PlainModel:
        dynamics, novelty, seed = self._dynamics, self._novelty, [self.settings.seed, 4]
        if self.seen:
            dynamics = draw_member(self._search, dynamics, self._rows, seed, episode)
        bonus = unit_bonus(self._rows).times(_BONUS / self._scaling)
        dbn = dynamics.dbn("episode", novelty.trees(bonus))
        dbn.preconditions = list(situation.preconditions)
        dbn.start_at(situation.start)
        return PlainModel(
            dbn, distinct_rows(np.vstack([situation.state, novelty.states])), learned=True
        )

    def deployable(
        self,
        situation: Situation,
        objective: Objective,
        planner: Planner,
        warm_start: Mapping[str, np.ndarray],
    ) -> Chosen | None:
        if not self.seen:
            return None
        rows, seed = self._rows, [self.settings.seed, 7]
        ensemble = ensemble_around(
            self._search, rows, self._dynamics, self._rewards, _MEMBERS, seed
        )
        spaces = replace(self.knowledge.spaces, preconditions=situation.preconditions)
        scoring = Scoring(objective, situation.start)
        return analysis_of(
            "episode",
            spaces,
            rows,
            ensemble,
            scoring,
            self.settings,
            planner,
            warm_start=warm_start,
        ).plan()

    def episode(
        self, policy: Policy, situation: Situation, number: int, previous_length: int
    ) -> tuple[Policy, Schedule]:
        seed, scaling = self.settings.seed, self._scaling
        if not self.seen:  # an empty model has nothing to tell actions apart by
            return situation.random_policy(self.knowledge.spaces, [seed, 3]), Countdown(_SHORTEST)
        growth = 1.0 if self.settings.schedule == "doubling" else _GROWTH * scaling**0.5
        early = number * scaling < _PLANS * math.log(self.seen)
        shortest, longest = (
            max(_SHORTEST, geometric_length(self.seen, share))
            for share in (0 if early else _LEAST_GROWTH * scaling**0.75, growth)
        )
        random, novel = np.random.default_rng([seed, 9, self.seen]), _NOVEL / scaling
        return steered(
            policy, self._novelty, situation.preconditions, (shortest, longest), novel, random
        )

    def findings(self, truth: Sequence[Scope] | None) -> Findings:
        spaces, factors = self.knowledge.spaces, columns_of(self.knowledge.spaces)
        state_factors, always = len(spaces.states), set(self.knowledge.always)
        if truth is not None:
            truth = [*truth[:state_factors], tuple(sorted(set().union(*truth[state_factors:])))]

        def finding(target: int) -> Finding:
            listed = self.knowledge.priors[target].listed if target < state_factors else ()
            given = set(listed[0]) if len(listed) == 1 else set() if listed else always
            changes = [
                (step, given.union(scope)) for step, scope in self._history[target] or [(0, [])]
            ]
            best = [shown(factors[k].name) for k in sorted(changes[-1][1])]
            if truth is None:
                return Finding([best], best, 1)
            wrong = [not scope.issuperset(truth[target]) for _, scope in changes]
            fell = [step for (step, _), was in zip(changes[1:], wrong, strict=False) if was]
            return Finding(
                [best],
                best,
                1,
                spaces.names(truth[target]),
                int(wrong[-1]),
                [] if wrong[-1] else fell[-1:],
            )

        found = [finding(target) for target in range(state_factors + 1)]
        return Findings(
            dict(zip(spaces.targets[:state_factors], found, strict=False)), {"reward": found[-1]}
        )

    def memory(self) -> Memory:
        return Memory({"terms": self._terms, "parents": self._history}, {})

    def restore(self, memory: Memory, batches: Iterable[Steps]) -> None:
        fields: Any = memory.fields
        self._terms = [
            tuple(Test(k, tuple(holds)) for k, holds in term) for term in fields["terms"]
        ]
        self._history = fields["parents"]
        for steps in batches:
            self._tally.add(steps)


def reward_spread(rows: Rows) -> float:
    """The range of the rewards seen, or if they are all alike, their size or 1."""
    rewards = np.append(
        rows.rewards, [0.0] * bool((rows.marks & ENDS).any() or not len(rows.marks))
    )
    return float(np.ptp(rewards) or np.abs(rewards).max() or 1)


def unit_bonus(rows: Rows) -> Bonus:
    """A rare large reward makes the spread wide, and a bonus of that size must soon fade."""
    spread, sizes = reward_spread(rows), np.abs(rows.rewards)
    if not (paid := sizes > 0).any():
        return Bonus(spread)
    median = np.quantile(sizes[paid], 0.5, weights=rows.weights[paid], method="inverted_cdf")
    mean = np.average(sizes, weights=rows.weights)
    lasting = min(spread, _USUAL * float(min(median, mean)))
    return Bonus(lasting, spread - lasting)
