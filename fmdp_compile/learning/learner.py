"""The learner: it sees steps, never the true model, and replans at the start of each episode."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fmdp_compile.errors import InputError, listing
from fmdp_compile.estimation.estimator import Memory
from fmdp_compile.estimation.findings import Findings
from fmdp_compile.estimation.knowledge import Knowledge, grant
from fmdp_compile.estimation.trees.tally import Tally
from fmdp_compile.estimation.trials import Trials
from fmdp_compile.evaluation.outcome import Outcome, conclude
from fmdp_compile.exploration.base import Posed, TakesMasks
from fmdp_compile.exploration.timer import Timer
from fmdp_compile.learning.setup import set_up, with_trees
from fmdp_compile.model.dbn import DBN, Situation
from fmdp_compile.model.factors import VALUE, Assignment, decode, encode, strides_of
from fmdp_compile.model.layout import Scope
from fmdp_compile.model.objective import Objective, choose_objective
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.plain import PlainModel
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.model.steps import ENDS, NEXT_MISSING, History, Steps
from fmdp_compile.parts import name_of
from fmdp_compile.pessimism.scoring import Scoring
from fmdp_compile.planning.dispatch import new_planner, new_task
from fmdp_compile.planning.lasting import has_paying_loop, plannable
from fmdp_compile.planning.oracle import Plan
from fmdp_compile.planning.planner import Planner
from fmdp_compile.planning.task import Task
from fmdp_compile.policies.base import Policy
from fmdp_compile.settings import Settings
from fmdp_compile.storage.folder import OutputFolder

__all__ = ["Learner", "Snapshot"]

_TOLERANCE = 0.1
"""Planning stops at a span of this over √t, which adds O(√T) regret at most."""
_COMPACT_EVERY = 1_024
"""Steps that come one at a time take a kilobyte each, until they are merged."""


@dataclass(frozen=True)
class Snapshot:
    """A learner between two episodes. With the steps seen so far, it is the whole learner."""

    steps: int
    episodes: int
    used: dict[str, int]
    memory: Memory
    warm_start: Mapping[str, np.ndarray]
    approximate: str | None = None
    turned: str | None = None
    """Why it had turned to ``trees``, if it had."""
    age: int = 0
    masks: Mapping[bytes, np.ndarray] = field(default_factory=dict)
    trials_have_limit: bool = False


class Learner:
    """Learns in a system that you run: call `act`, and then `observe` with what came of it.

    With an outside planner, use it in a ``with`` block or call `close`.

    Args:
        spaces: The factors, from `define_spaces` or `GymAdapter`.
        settings: The algorithm, objective, planner and seed; by default `Settings()`.
        knowledge: Granted scopes, for `learn` and `run_episode`.
        folder: Where each episode's files go, for those too.
        acts: Whether it will be asked for actions, and so needs a planner.
        ends: Whether trials are known to end, before any has.

    Raises:
        InputError: If the settings do not fit the factors.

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
    """

    def __init__(
        self,
        spaces: Spaces,
        settings: Settings | None = None,
        *,
        knowledge: Knowledge | None = None,
        folder: OutputFolder | None = None,
        acts: bool = True,
        ends: bool = False,
    ) -> None:
        settings = settings or Settings()
        if acts and settings.oracle == "none":
            raise InputError("learning needs a policy, so --oracle none will not do")
        may_turn = not (knowledge or settings.chosen)
        ends = choose_objective(settings.horizon, settings.discount, None, ends=ends).total
        if knowledge is None:
            settings.warn_ignored(["emit"], "a Learner")
            settings, _, knowledge, *_ = set_up(spaces, settings, ends=ends)
        # Under `auto` it tallies the steps, in case they show that it must turn to trees.
        self._tally = Tally(spaces) if may_turn and settings.estimator.tabular else None
        self._turned: str | None = None
        self._aim = choose_objective(settings.horizon, settings.discount, None, ends=ends)
        self._aim.within(settings.limits)
        self.spaces, self.settings = spaces, settings
        self._estimator = settings.estimator.started(knowledge, settings)
        self._estimator.mean_reward = self._mean_reward
        self._trials, self._age = Trials(ends=ends), 0
        self._masks: dict[bytes, np.ndarray] = {}
        self.planner, self._folder = new_planner(self.settings), folder
        self.steps = self.episodes = self._started = 0
        self._warm_start: Mapping[str, np.ndarray] = {}
        self._timer: Timer | None = None
        self._current: tuple[Task, Plan] | None = None
        self._policy: Policy | None = None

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

    @property
    def objective(self) -> Objective:
        """What is being learned for. It becomes a trial's total once a trial has ended."""
        return replace(self._aim, total=self._trials.ends)

    @property
    def sees_endings(self) -> bool:
        """Whether a trial that ends should be reported as such.

        To a tabular algorithm that is fixed for the average reward, it is a step to the next start.
        """
        fixed = self._estimator.tabular and self._tally is None
        return not fixed or not self._aim.is_average

    @property
    def steps_left(self) -> int | None:
        """Under a horizon, the steps left in this trial."""
        return self._aim.horizon and self._aim.horizon - self._age

    def act(
        self, state: Assignment, legal: Sequence[bool] | np.ndarray | None = None
    ) -> dict[str, Any]:
        """Choose an action, which may explore. If an episode has ended, this plans the next.

        Args:
            state: A state, as a value for each factor: by name, or in order.
            legal: Marks the joint actions that may be taken there, the first factor running
                fastest.

        Returns:
            Each action factor's value, by name.

        Raises:
            InputError: If the state or the mask does not fit.
            OracleError: If the planner fails.
        """
        indices = encode(self.spaces.states, state)
        allowed = None if legal is None else self._legal_actions(indices, legal)
        policy = self.policy(indices)
        if allowed is not None and isinstance(policy, TakesMasks):
            action = policy.choose_among(indices, allowed, self.steps_left)
        else:
            action = policy.choose_many(indices[None], self.steps_left)[0]
        if allowed is not None and not (allowed == action).all(axis=1).any():
            action = np.random.default_rng([self.settings.seed, 5, self.steps]).choice(allowed)
        return decode(self.spaces.actions, action)

    def _legal_actions(self, state: np.ndarray, legal: Sequence[bool] | np.ndarray) -> np.ndarray:
        """Remember a state's mask, and give the actions that it marks, as rows of value indices."""
        actions, count = self.spaces.actions, self.spaces.action_count
        mask = np.asarray(legal).astype(bool).ravel()
        if len(mask) != count or not mask.any():
            raise InputError(f"a mask marks some of the {count} actions, unlike {legal!r}")
        self._masks[state.tobytes()] = mask
        numbers = np.flatnonzero(mask)[:, None]
        return (numbers // strides_of(actions) % [factor.size for factor in actions]).astype(VALUE)

    def observe(
        self,
        state: Assignment,
        action: Assignment,
        reward: float | Sequence[float] | Mapping[str, float],
        next_state: Assignment | None,
        *,
        terminated: bool = False,
        truncated: bool = False,
    ) -> None:
        """Learn from one step, whoever chose its action.

        Args:
            state: A state, as a value for each factor: by name, or in order.
            action: An action, likewise.
            reward: A number; or with several reward factors one for each, in order or by name.
            next_state: The state that followed; None if it was not seen.
            terminated: Whether the trial ended there, so that nothing more is earned.
            truncated: Whether it was cut there, and could have gone on.

        Raises:
            InputError: If a value is unknown, or a reward lies outside the stated range.
        """
        spaces = self.spaces
        inputs = np.concatenate([encode(spaces.states, state), encode(spaces.actions, action)])
        successors = encode(spaces.states, state if next_state is None else next_state)
        rewards = self._rewards(reward)
        if terminated and not self._trials.ends:
            self._give_way("trials end")
            self._timer = None
        ages = np.array([self._age], np.int32)
        marks = np.array([ENDS * bool(terminated) | NEXT_MISSING * (next_state is None)], np.int8)
        self.absorb(Steps(inputs[None], successors[None], rewards, np.ones(1), ages, marks))
        self._trials.have_limit |= bool(truncated and not terminated)
        self._age = 0 if terminated or truncated or self.steps_left == 1 else self._age + 1
        if self.steps % _COMPACT_EVERY == 0:
            self._estimator.compact()

    def new_trial(self) -> None:
        """Note that the next step starts a trial, though the last did not say so."""
        self._age = 0

    def _give_way(self, reason: str) -> None:
        """Turn to ``trees``, if the algorithm is only the default."""
        if self._tally is not None:
            self.settings = settings = with_trees(self.settings, reason)
            self._estimator = settings.estimator.started(grant(self.spaces, settings), settings)
            self._estimator.tally, self._turned = self._tally, reason
            self._tally, self._timer, self._warm_start = None, None, {}

    def findings(self, truth: Sequence[Scope] | None = None) -> Findings:
        """Say which scopes survived the last test.

        Args:
            truth: The true scopes, which only mark those that are wrong.

        Returns:
            Each factor's surviving scopes, and the best of them.
        """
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
        if not np.isfinite(rewards).all():
            raise InputError(f"the reward {reward!r} is not finite, so outside the reward_range")
        if self._estimator.tabular and (np.abs(scale.to_shares(rewards) - 0.5) > 0.5 + 1e-9).any():
            cause = f"the reward {reward!r} lies outside the reward_range"
            if self._tally is None or self.spaces.range_stated:
                raise InputError(
                    f"{cause}; widen that, or use the algorithm trees, which needs none"
                )
            self._give_way(f"{cause} of 0 to 1")
        return rewards

    # The rest works on value indices and batches, for the episode loop.

    @property
    def between_episodes(self) -> bool:
        """Whether the next action takes a new plan."""
        return self._timer is None

    @property
    def rows(self) -> int:
        """How many rows of counts can each end an episode at once, when they are first visited."""
        rule = self.settings.episode_rule
        if not self._estimator.tabular or rule.lengths(10**6)[0] > 1:
            return 0
        layouts = [counts.layout for counts, _ in self._estimator.watched]
        hasty = np.array_equal(rule.allowance(np.zeros(1)), [1])
        return hasty * sum(int(layout.rows[layout.distinct].sum()) for layout in layouts)

    @property
    def expected_steps(self) -> int:
        """About how many steps the episode has left."""
        return self._timer.expected if self._timer else 1

    @property
    def task(self) -> Task:
        """The latest episode's planning problem."""
        assert self._current, "no episode has started"
        return self._current[0]

    def policy(self, state: np.ndarray) -> Policy:
        """Give the episode's policy, which explores. To deploy one, use `finish`.

        Args:
            state: Value indices. If the last episode is over, a new one starts there.

        Returns:
            The policy.

        Raises:
            OracleError: If the planner fails.
        """
        if self._timer is None or self._policy is None:
            self._state = state.copy()
            situation, exploration = self._situation(state), self.settings.exploration
            if early := exploration.unplanned(self._estimator, situation, self.steps):
                self._policy, self._timer = early
            else:
                self._start_episode(situation)
        assert self._policy
        return self._policy

    def absorb(self, steps: Steps) -> int:
        """Take in steps, up to the end of the episode.

        Args:
            steps: A batch of steps, as value indices.

        Returns:
            How many were taken in.
        """
        if self._timer and (end := self._timer.ending(steps.inputs)):
            steps, self._timer = steps.head(end), None
        self._estimator.observe(steps)
        self.steps += len(self._noted(steps).inputs)
        return len(steps.inputs)

    def _noted(self, steps: Steps) -> Steps:
        self._trials.observe(steps)
        if self._tally is not None:
            self._tally.add(steps)
        return steps

    def study(self, history: History) -> Task:
        """Estimate from a whole history.

        Args:
            history: The steps, as from `read_log`.

        Returns:
            The planning problem of the one episode that follows it.
        """
        self._estimator.study(history.batches)
        for steps in () if self.objective.is_average else history.batches():
            self._trials.observe(steps)
        self.steps, self._state = self._estimator.seen, history.initial
        return self._pose(self._situation(history.initial), seed=self.settings.seed)

    def answer(self, task: Task) -> Outcome:
        """Plan the episode that `study` posed.

        Args:
            task: The planning problem.

        Returns:
            The policy, with its value in the optimistic model.

        Raises:
            OracleError: If the planner fails.
        """
        if self.settings.oracle == "none":
            return Outcome(
                objective=task.objective, violated_assumption=self._violated_assumption()
            )
        outcome = conclude(task, self.planner.plan(task), self.planner, self._posed.real)
        return self._labelled(outcome)

    def _violated_assumption(self) -> str | None:
        """Why the paper's regret bound does not cover this run, from its parts and its plans."""
        own = [f"the {field} {name_of(part)}" for field, part in self.settings.own_parts.items()]
        oracle = self.planner.approximate
        reasons = (
            self.settings.exploration.violated_assumption,
            self._estimator.violated_assumption,
            self._estimator.knowledge.violated_assumption,
            own and f"our proofs do not cover {listing(own)}",
            oracle and f"the bound needs optimal plans, which the {oracle} oracle does not promise",
        )
        return next((reason for reason in reasons if reason), None)

    def finish(self) -> Outcome:
        """Bring the findings up to every step, and give the policy to deploy. Learning may go on.

        Returns:
            An outcome, whose ``policy`` is planned with pessimism under ``trees`` and
            ``relational``, and is otherwise the last episode's.

        Raises:
            InputError: If no action has been asked for yet.
        """
        if not self._policy:
            raise InputError("no action has been asked for yet, so there is no policy")
        situation = self._situation(self._state)
        task, plan = self._current or self._start_episode(situation)
        self._estimator.update(final=True)
        # The episode's planner is released first, as an outside one may not run twice at once.
        estimator, planner = self._estimator, self.planner
        outcome = conclude(task, plan, planner, self._posed.real, graded=estimator.tabular)
        if kept := self.settings.exploration.deployable(
            estimator, situation, self._scoring, planner, warm_start=self._warm_start
        ):
            chosen = {name: getattr(kept, name) for name in ("policy", "oracle", "approximate")}
            outcome = replace(outcome, **chosen, explores=False)
        self._timer = None
        return self._labelled(replace(outcome, has_regret_bound=self._has_regret_bound))

    @property
    def _has_regret_bound(self) -> bool:
        """Whether the run is one that the theorem is about: docs/bounds.md has the argument."""
        settings = self.settings
        doubles = (settings.schedule or settings.default_schedule) in ("doubling", "batched")
        return self.objective.is_average and settings.bounds == "paper" and doubles

    def _labelled(self, outcome: Outcome) -> Outcome:
        """The outcome, with what its policy is for and what is guaranteed."""
        if outcome.policy:
            outcome.policy.objective = self.objective
            outcome.policy.explores = outcome.explores
        return replace(outcome, violated_assumption=self._violated_assumption())

    def files(self) -> dict[str, str | bytes]:
        """Give the files of the model that `finish` kept, if the algorithm has any.

        Returns:
            Their contents by name. Under ``relational`` they are ``domain.rddl``,
            ``instance.rddl``, and ``steps.npz``, whose folder a later run can start from.

        Raises:
            InputError: If nothing has been learned yet.
        """
        if not self._estimator.seen and self._estimator.file_names:
            raise InputError("nothing has been learned yet; call finish first")
        return self._estimator.files(self._situation(self._state), self.objective)

    def snapshot(self) -> Snapshot:
        """Record the learner's state, when it is `between_episodes`.

        Returns:
            All that cannot be worked out again from the steps.
        """
        used, memory = dict(self.planner.used), self._estimator.memory()
        return Snapshot(
            self.steps,
            self.episodes,
            used,
            memory,
            self._warm_start,
            approximate=self.planner.approximate,
            turned=self._turned,
            age=self._age,
            masks=dict(self._masks),
            trials_have_limit=self._trials.have_limit,
        )

    def restore(self, snapshot: Snapshot, batches: Iterable[Steps]) -> None:
        """Become an earlier learner again.

        Args:
            snapshot: From `snapshot`.
            batches: The steps that it had seen.
        """
        if snapshot.turned:
            self._give_way(snapshot.turned)
        self._estimator.restore(snapshot.memory, map(self._noted, batches))
        self._age, self._masks = snapshot.age, dict(snapshot.masks)
        self._trials.have_limit = snapshot.trials_have_limit
        self.planner.approximate = snapshot.approximate
        self.steps = self._started = snapshot.steps
        self.episodes, self._warm_start = snapshot.episodes, snapshot.warm_start
        self.planner.used.update(snapshot.used)

    def _situation(self, state: np.ndarray) -> Situation:
        preconditions = self.spaces.preconditions
        if self._masks:
            from fmdp_compile.estimation.trees.masks import learn_preconditions

            preconditions += learn_preconditions(self.spaces, self._masks)
        return Situation(
            state, None if self.objective.is_average else self._trials.starts(), preconditions
        )

    def _pose(self, situation: Situation, **more: Any) -> Task:
        self._posed = self.settings.exploration.pose(self._estimator, situation, self.episodes)
        more["objective"] = self._episode_aim(self._posed)
        return new_task(self._posed.model, self.settings, folder=self._folder, **more)

    def _episode_aim(self, posed: Posed) -> Objective:
        """A loop that pays, and has never been seen to end, may be the best that there is. So an
        episode looks as far ahead in it as the run is long, and tries it until it does end."""
        aim = self._aim_in(posed.model.dbn if isinstance(posed.model, PlainModel) else None)
        if aim == self.objective or self._trials.have_limit or not posed.without_bonus:
            return aim
        if has_paying_loop(posed.without_bonus(), self.settings.limits):
            return self.objective.bounded(self.steps)
        return aim

    def _aim_in(self, model: DBN | None) -> Objective:
        """What to plan for in a learned model, or with none in an optimistic one.

        A total does not mind dawdling, so a time limit on trials calls for a discount too.
        """
        discounted = self._trials.bounded(self.objective)
        if model is None or self._trials.have_limit:
            return discounted
        return plannable(model, self.objective, discounted, self.settings.limits)

    def _scoring(self, model: DBN) -> Scoring:
        """How policies are scored around the best learned model, for the one that is kept."""
        aim = self._aim_in(model)
        return Scoring(
            aim, model.start, longest=self._trials.longest, is_bounded=aim.kind == "total"
        )

    def _mean_reward(self, model: OptimisticModel) -> float:
        objective = self.objective.bounded(0)
        plan = Planner("auto").plan(
            new_task(model, self.settings, objective=objective, learning=True)
        )
        return float(plan.gain or plan.value or 0) / objective.weight

    def _start_episode(self, situation: Situation) -> tuple[Task, Plan]:
        self._close_policy()
        self._estimator.update()
        task = self._pose(
            situation,
            tolerance=_TOLERANCE / math.sqrt(self.steps + 1),
            seed=(self.settings.seed << 32) + self.episodes,
            warm_start=self._warm_start,
            learning=True,
        )
        plan = self.planner.plan(task)
        self._warm_start, self.episodes = plan.warm_start, self.episodes + 1
        length, self._started = self.steps - self._started, self.steps
        self._policy, self._timer = self._posed.play(plan.policy, length)
        self._current = task, plan
        return self._current
