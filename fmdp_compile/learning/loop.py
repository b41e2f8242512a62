"""The whole learning loop, against a simulated problem."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fmdp_compile.data.writer import check_replaceable, log_lines
from fmdp_compile.errors import InputError, LimitError
from fmdp_compile.estimation.findings import Findings
from fmdp_compile.estimation.knowledge import grant
from fmdp_compile.estimation.settings import DEFAULT_STEPS, Settings
from fmdp_compile.learning.checkpoint import CHECKPOINT, Checkpointer, refuse_to_lose, run_identity
from fmdp_compile.learning.episode import check_learnable
from fmdp_compile.learning.learner import Learner, Snapshot
from fmdp_compile.learning.outcome import Outcome, planned_files, publish
from fmdp_compile.limits import Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import VALUE
from fmdp_compile.model.simulation import BATCH, Simulator
from fmdp_compile.planning.connectivity import why_not_communicating
from fmdp_compile.planning.solve import solve
from fmdp_compile.storage.atomic import write_atomically
from fmdp_compile.storage.folder import OutputFolder

__all__ = ["Run", "learn"]

log = logging.getLogger(__name__)

_CONNECTIVITY_CELLS = 4_000_000


@dataclass(frozen=True)
class Run:
    """The result of `learn`. `rewards` has each step's reward, in the problem's own units."""

    problem: str
    settings: Settings
    rewards: np.ndarray
    episodes: int
    optimal_gain: float | None
    findings: Findings
    outcome: Outcome
    oracles: dict[str, int]
    action_factors: list[str]
    files: list[str] = field(default_factory=list)

    @property
    def regret_curve(self) -> np.ndarray | None:
        """The regret after each step; None where the optimal gain is unknown."""
        return None if self.optimal_gain is None else np.cumsum(self.optimal_gain - self.rewards)

    @property
    def regret(self) -> float | None:
        curve = self.regret_curve
        return None if curve is None else float(curve[-1])

    @property
    def mean_reward_last_quarter(self) -> float:
        return float(self.rewards[3 * len(self.rewards) // 4 :].mean())

    def as_json(self) -> dict[str, object]:
        return {
            "problem": self.problem,
            "algorithm": self.settings.algorithm,
            "bounds": self.settings.bounds,
            "seed": self.settings.seed,
            "steps": len(self.rewards),
            "episodes": self.episodes,
            "regret": self.regret,
            "optimal_gain": self.optimal_gain,
            "total_reward": float(self.rewards.sum()),
            "mean_reward_last_quarter": self.mean_reward_last_quarter,
            "oracles": self.oracles,
            "action_factors": self.action_factors,
            **self.outcome.as_json(),
            **self.findings.as_json(),
        }


def learn(
    problem: DBN,
    settings: Settings | None = None,
    *,
    steps: int = DEFAULT_STEPS,
    out: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    trajectory: str | Path | None = None,
    progress: Callable[[int], None] | None = None,
) -> Run:
    """Learn while acting for `steps` steps. `progress` is told the steps taken so far.

    With `out`, the run is checkpointed there, and `resume` carries on from that checkpoint.

    >>> from fmdp_compile import load_problem
    >>> run = learn(load_problem("sysadmin-ring:3"), Settings(algorithm="psrl"), steps=5000)
    >>> run.regret < 200
    True
    """
    settings = settings or Settings()
    if steps < 1 or (resume and out is None):
        raise InputError("learning takes at least one step, and resuming needs an output folder")
    check_learnable(problem)
    record = steps * (2 * len(problem.inputs) + 8)
    settings.limits.check(
        "output", record, "the record of the run would take {} bytes", "lower --steps"
    )
    spaces, truth = problem.spaces(), problem.scopes()
    knowledge, simulator = grant(spaces, settings, truth), Simulator(problem, settings.seed)
    if trajectory is not None:
        check_replaceable(Path(trajectory), spaces, force=force)

    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(OutputFolder(out, force=force))
        learner = stack.enter_context(Learner(spaces, settings, knowledge=knowledge, folder=folder))
        path = np.zeros((steps + 1, len(spaces.inputs)), VALUE)
        path[0, : len(spaces.states)] = problem.initial_state
        checkpointer = None
        if folder:
            checkpointer = Checkpointer(
                folder, problem.name, run_identity(problem, knowledge, settings)
            )
            if resume:
                _resume(checkpointer, learner, simulator, path)
            else:
                refuse_to_lose(folder)
            folder.check([CHECKPOINT, *planned_files(settings)])
            folder.begin()
        optimal_gain = _optimal_gain(problem, settings.limits)

        snapshot = _play(learner, simulator, path, checkpointer, progress)
        outcome = learner.finish()
        rewards = np.concatenate([batch.rewards.mean(axis=1) for batch in simulator.batches(path)])
        findings, actions = learner.findings(truth), [factor.name for factor in spaces.actions]
        run = Run(
            problem.name,
            settings,
            rewards,
            learner.episodes,
            optimal_gain,
            findings,
            outcome,
            dict(learner.planner.used),
            actions,
        )
        if checkpointer:
            checkpointer.save(snapshot, path, finished=True)
        if trajectory is not None:
            write_atomically(Path(trajectory), log_lines(spaces, simulator.batches(path)))
        learner.task.files(*settings.emit)
        return (
            replace(run, files=publish(folder, learner.task, outcome, run.as_json()))
            if folder
            else run
        )


def _optimal_gain(problem: DBN, limits: Limits) -> float | None:
    """The yardstick for regret. The learner never sees it."""
    if reason := why_not_communicating(
        problem, replace(limits, cells=min(limits.cells, _CONNECTIVITY_CELLS))
    ):
        log.warning(
            "%s is not communicating: %s. One early step can then cost reward for ever, whatever "
            "the learner, so regret is meaningless here",
            *(problem.name, reason),
        )
    try:
        return solve(problem, oracle="exact", limits=limits).gain
    except LimitError:
        return None


def _resume(
    checkpointer: Checkpointer, learner: Learner, simulator: Simulator, path: np.ndarray
) -> None:
    if (found := checkpointer.load()) is None:
        log.warning(
            "%s has no checkpoint, so the run starts from its first step", checkpointer.folder.path
        )
        return
    snapshot, stored = found
    if len(stored) >= len(path):
        raise InputError(
            f"{checkpointer.folder.path / CHECKPOINT} is already past step "
            f"{snapshot.steps:,}; raise --steps"
        )
    path[: len(stored)] = stored
    learner.restore(snapshot, simulator.batches(stored))


def _play(
    learner: Learner,
    simulator: Simulator,
    path: np.ndarray,
    checkpointer: Checkpointer | None,
    progress: Callable[[int], None] | None,
) -> Snapshot:
    """Fill in `path`, and return the learner as it was when its last episode started.

    The simulator runs ahead under the episode's policy, and the learner takes the steps up to the
    episode's end. The rest are dropped unseen; a step's luck depends only on its time.
    """
    moving, steps, snapshot = len(learner.spaces.states), len(path) - 1, learner.snapshot()
    try:
        while (time := learner.steps) < steps:
            if learner.between_episodes:
                snapshot = learner.snapshot()
                if checkpointer and checkpointer.is_due():
                    checkpointer.save(snapshot, path)
            state = path[time, :moving]
            policy = learner.policy(state)
            ahead = simulator.play(
                state, policy, min(learner.expected_steps, BATCH, steps - time), time
            )
            taken = learner.absorb(simulator.steps(ahead))
            path[time : time + taken + 1] = ahead[: taken + 1]
            if progress:
                progress(learner.steps)
    except KeyboardInterrupt:
        if checkpointer:
            checkpointer.save(snapshot, path)
        raise
    return snapshot
