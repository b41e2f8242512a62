"""The learner: it sees steps, never the true model, and replans at the start of each episode."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fmdp_compile.errors import InputError, listing
from fmdp_compile.estimation.estimator import Memory, new_estimator
from fmdp_compile.estimation.findings import Findings
from fmdp_compile.estimation.knowledge import Knowledge, grant
from fmdp_compile.estimation.schedule import Schedule
from fmdp_compile.estimation.settings import Settings
from fmdp_compile.learning.outcome import Outcome, conclude, new_planner, new_task
from fmdp_compile.model.factors import Assignment, Spaces, decode, encode
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.policy import Policy
from fmdp_compile.model.steps import History, Steps
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.task import Task
from fmdp_compile.storage.folder import OutputFolder

__all__ = ["Learner", "Snapshot"]

_TOLERANCE = 0.1
"""Planning stops at a span of this over √t, which adds O(√T) regret at most."""


@dataclass(frozen=True)
class Snapshot:
    """A learner between two episodes. With the steps seen so far, it is the whole learner."""

    steps: int
    episodes: int
    used: dict[str, int]
    memory: Memory
    warm_start: Mapping[str, np.ndarray]


class Learner:
    """Call `act` for an action, and `observe` with what came of it.

    >>> from fmdp_compile import define_spaces
    >>> spaces = define_spaces(states={"lit": 2}, actions={"press": 2})
    >>> learner = Learner(spaces, Settings(scope_size=2))
    >>> state = {"lit": 0}
    >>> for _ in range(300):
    ...     action = learner.act(state)
    ...     after = {"lit": state["lit"] ^ action["press"]}
    ...     learner.observe(state, action, state["lit"], after)
    ...     state = after
    >>> learner.act({"lit": 0}), learner.act({"lit": 1})
    ({'press': 1}, {'press': 0})

    With an external planner, use it in a ``with`` block or call `close`.
    """

    def __init__(
        self,
        spaces: Spaces,
        settings: Settings | None = None,
        *,
        knowledge: Knowledge | None = None,
        folder: OutputFolder | None = None,
        acts: bool = True,
    ) -> None:
        self.spaces, self.settings = spaces, settings or Settings()
        if acts and self.settings.oracle == "none":
            raise InputError("learning needs a policy, so --oracle none will not do")
        self._estimator = new_estimator(knowledge or grant(spaces, self.settings), self.settings)
        self.planner, self._folder = new_planner(self.settings), folder
        self.steps = self.episodes = self._started = 0
        self._warm_start: Mapping[str, np.ndarray] = {}
        self._schedule: Schedule | None = None
        self._current: tuple[Task, Plan, Policy] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop any planner that is still running."""
        self._close_policy()
        self.planner.close()

    def _close_policy(self) -> None:
        if self._current:
            self._current[1].policy.close()

    def act(self, state: Assignment) -> dict[str, Any]:
        """The action to take in `state`."""
        indices = encode(self.spaces.states, state)
        return decode(self.spaces.actions, self.policy(indices).choose(indices))

    def observe(
        self,
        state: Assignment,
        action: Assignment,
        reward: float | Sequence[float] | Mapping[str, float],
        next_state: Assignment,
    ) -> None:
        """Learn from one step under any action, with a reward for each reward factor."""
        spaces = self.spaces
        inputs = np.concatenate([encode(spaces.states, state), encode(spaces.actions, action)])
        successors = encode(spaces.states, next_state)
        self.absorb(Steps(inputs[None], successors[None], self._rewards(reward), np.ones(1)))

    def findings(self, truth: Sequence[Scope] | None = None) -> Findings:
        """The scopes that survived the last test. `truth` only marks which are wrong."""
        return self._estimator.findings(truth)

    def _rewards(self, reward: Any) -> np.ndarray:
        names, scale = self.spaces.rewards, self.spaces.scale
        try:
            given = [reward[name] for name in names] if isinstance(reward, Mapping) else reward
            rewards = np.array(given, float).reshape(1, len(names))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"expected a reward for each of {listing(names)}, got {reward!r}"
            ) from None
        if not (np.abs(scale.to_unit(rewards) - 0.5) <= 0.5 + 1e-9).all():
            raise InputError(
                f"the reward {reward!r} lies outside the reward_range that was declared"
            )
        return rewards

    # The rest works on value indices and batches, for the episode loop.

    @property
    def between_episodes(self) -> bool:
        return self._schedule is None

    @property
    def expected_steps(self) -> int:
        """About how many steps the episode has left."""
        return self._schedule.expected if self._schedule else 1

    @property
    def task(self) -> Task:
        """The latest episode's planning problem."""
        assert self._current, "no episode has started"
        return self._current[0]

    def policy(self, state: np.ndarray) -> Policy:
        """The episode's policy. If the last episode is over, a new one starts in `state`."""
        if self._schedule is None or self._current is None:
            self._current = self._start_episode(state)
        return self._current[2]

    def absorb(self, steps: Steps) -> int:
        """Take in steps up to the end of the episode, and say how many that was."""
        if self._schedule and (end := self._schedule.ending(steps.inputs)):
            steps, self._schedule = steps.head(end), None
        self._estimator.observe(steps)
        self.steps += len(steps.inputs)
        return len(steps.inputs)

    def study(self, history: History) -> Task:
        """Estimate from a whole history, and pose the one episode that follows it."""
        self._estimator.study(history.batches)
        self.steps = self._estimator.seen
        return self._pose(history.initial, seed=self.settings.seed)

    def answer(self, task: Task) -> Outcome:
        """Plan a task from `study`."""
        return self._conclude(task, self.planner.plan(task))

    def finish(self) -> Outcome:
        """Settle the last policy, and bring the findings up to every step."""
        assert self._current, "no episode has started"
        outcome = self._conclude(*self._current[:2])
        self._estimator.update(final=True)
        return outcome

    def snapshot(self) -> Snapshot:
        """The learner's state, when it is `between_episodes`."""
        used, memory = dict(self.planner.used), self._estimator.memory()
        return Snapshot(self.steps, self.episodes, used, memory, self._warm_start)

    def restore(self, snapshot: Snapshot, batches: Iterable[Steps]) -> None:
        """Become the learner of `snapshot`, which had seen `batches`."""
        self._estimator.restore(snapshot.memory, batches)
        self.steps = self._started = snapshot.steps
        self.episodes, self._warm_start = snapshot.episodes, snapshot.warm_start
        self.planner.used.update(snapshot.used)

    def _pose(self, state: np.ndarray, **more: Any) -> Task:
        model = self._estimator.model(state, self.episodes)
        return new_task(model, self.settings, folder=self._folder, **more)

    def _conclude(self, task: Task, plan: Plan) -> Outcome:
        return conclude(task, plan, self.planner, self._estimator.real_policy)

    def _start_episode(self, state: np.ndarray) -> tuple[Task, Plan, Policy]:
        self._close_policy()
        self._estimator.update()
        task = self._pose(
            state,
            tolerance=_TOLERANCE / math.sqrt(self.steps + 1),
            seed=(self.settings.seed << 32) + self.episodes,
            warm_start=self._warm_start,
            learning=True,
        )
        plan = self.planner.plan(task)
        self._warm_start, self.episodes = plan.warm_start, self.episodes + 1
        length, self._started = self.steps - self._started, self.steps
        policy, self._schedule = self._estimator.episode(plan.policy, self.episodes, length)
        return task, plan, policy
