"""The whole learning loop, against a simulated problem."""

import logging
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from fmdp_compile.data.writer import check_replaceable, log_lines
from fmdp_compile.errors import InputError, LimitError, plain_interrupts
from fmdp_compile.evaluation.connectivity import why_not_communicating
from fmdp_compile.evaluation.gaps import action_gaps
from fmdp_compile.evaluation.grading import cheap_solution
from fmdp_compile.evaluation.outcome import Outcome, publish
from fmdp_compile.evaluation.scoring import Evaluation, evaluate_policy
from fmdp_compile.formats.fingerprint import fingerprint
from fmdp_compile.learning.checkpoint import (
    Checkpointer,
    run_options,
    stored_options,
    with_stored_schedule,
)
from fmdp_compile.learning.learner import Learner
from fmdp_compile.learning.run import Run, earnings
from fmdp_compile.learning.setup import set_up_problem
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import VALUE
from fmdp_compile.model.objective import Objective
from fmdp_compile.planning.auto import A_WARNING, check_optimistic
from fmdp_compile.planning.dispatch import planned_files
from fmdp_compile.planning.exact.known import Exact, solve_exactly
from fmdp_compile.policies.base import TablePolicy
from fmdp_compile.policies.rollout import play
from fmdp_compile.progress import tracking
from fmdp_compile.settings import DEFAULT_STEPS, Settings
from fmdp_compile.simulation.legality import check_legal
from fmdp_compile.simulation.simulator import BATCH, Position, Simulator
from fmdp_compile.storage.atomic import write_atomically
from fmdp_compile.storage.folder import OutputFolder, RunId
from fmdp_compile.storage.unfinished import CHECKPOINT, refuse_to_lose

__all__ = ["Run", "learn"]

log = logging.getLogger(__name__)

_RUNS, _TRIALS = 20, 400
"""The policy kept is measured over so many runs under the average reward, and else trials."""
_SHORT = 200
"""A run of fewer steps is over before a warning of its many plans could help."""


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
    """Learn while acting in a problem, whose model the learner never sees.

    Args:
        problem: The problem, as from `load_problem` or `define_problem`.
        settings: The algorithm, objective, planner and seed; by default `Settings()`.
        steps: How many steps to take in all.
        out: A folder for the policy and for checkpoints. Without it nothing is written.
        resume: Whether to carry on from the checkpoint there.
        force: Whether to discard an earlier run there, and to replace files that are not ours.
        trajectory: A file for every step, as a log.
        progress: Is told the steps taken so far, now and then.

    Returns:
        The rewards, the regret, the structure found and the policy.

    Raises:
        InputError: If the settings do not fit the problem or the checkpoint.
        LimitError: If the job is too large.
        OracleError: If the planner fails.
        OutputError: If a file cannot be written.

    >>> from fmdp_compile import load_problem
    >>> run = learn(load_problem("sysadmin-ring:3"), Settings(algorithm="psrl"), steps=5000)
    >>> run.regret < 200
    True
    """
    settings = settings or Settings()
    if steps < 1 or (resume and out is None):
        raise InputError("learning takes at least one step, and resuming needs an output folder")
    record = steps * (2 * len(problem.inputs) + 8)
    settings.limits.check(
        "output", record, "the record of the run would take {} bytes", "lower --steps"
    )
    if out and Path(out).resolve() in [Path(each).resolve() for each in settings.start_from]:
        raise InputError(f"{out} would be replaced before its steps are safe; choose another --out")
    stored = stored_options(Path(out)) if resume and out else {}
    if stored and settings.horizon is None and settings.discount is None:
        # The default objective goes by the release, so a run that carries on keeps the one it had.
        horizon, discount = stored.get("--horizon") or "none", stored.get("--discount")
        settings = replace(settings, horizon=horizon, discount=discount)
    settings, objective, knowledge, truth = set_up_problem(problem, settings)
    settings = with_stored_schedule(settings, stored)
    if settings.estimator.tabular and settings.oracle == "auto":
        check_optimistic(knowledge.spaces, settings.limits)
    spaces, simulator = knowledge.spaces, Simulator(problem, settings.seed, objective)
    if trajectory is not None:
        check_replaceable(Path(trajectory), spaces, force=force)

    with ExitStack() as stack:
        folder = None if out is None else stack.enter_context(OutputFolder(out, force=force))
        learner = stack.enter_context(
            Learner(spaces, settings, knowledge=knowledge, folder=folder, ends=objective.total)
        )
        path = np.zeros((steps + 1, len(spaces.inputs)), VALUE)
        position, checkpointer = simulator.start(), None
        path[0, : len(spaces.states)] = position.state
        if folder:
            options = run_options(problem, knowledge, settings)
            checkpointer = Checkpointer(folder, simulator, path, settings, options)
            resumed = resume and folder.was_left_by("learn", CHECKPOINT)
            if not resume:
                refuse_to_lose(folder)
            elif restored := _resume(checkpointer, learner, simulator, path):
                position = restored
            else:
                resumed = False
            folder.check([CHECKPOINT, *planned_files(settings), *settings.estimator.file_names])
            inputs = problem.name, fingerprint(problem), settings.identity, repr([options, steps])
            folder.start_run(RunId.of("learn", *inputs), resumed=resumed)
            stack.enter_context(checkpointer.guarding())
        if learner.rows > steps - learner.steps >= _SHORT:
            log.warning(
                "the candidates have %s rows of counts, and a first visit to any of them ends an "
                "episode, so this run would replan at almost every step; give --schedule batched",
                f"{learner.rows:,}",
            )
        solution = _solution(problem, objective, settings)
        optimum = solution and solution.value

        _play(learner, simulator, position, path, checkpointer, progress)
        outcome = learner.finish()
        actions = path[:-1, len(spaces.states) :]
        rewards, ages, returns = earnings(simulator.replay(actions), objective)
        run = Run(
            problem.name,
            settings,
            rewards,
            learner.episodes,
            optimum if objective.is_average else None,
            learner.findings(truth),
            outcome,
            dict(learner.planner.used),
            [factor.name for factor in spaces.actions],
            objective=objective,
            optimal_value=None if objective.is_average else optimum,
            returns=returns,
            worth=_true_value(problem, outcome, objective, settings),
            gaps=solution
            and action_gaps(problem, solution, objective, path[:-1], ages, settings.limits),
        )
        if checkpointer:
            checkpointer.save(finished=True)
        if trajectory is not None:
            write_atomically(
                Path(trajectory), log_lines(spaces, simulator.replay(actions), objective.length())
            )
        learner.task.files(*settings.emit)
        if not folder:
            return run
        files = publish(folder, learner.task, outcome, run.as_json(), learner.files())
        return replace(run, files=files)


def _true_value(
    problem: DBN, outcome: Outcome, objective: Objective, settings: Settings
) -> Evaluation | None:
    """What the policy kept earns in the problem. Under the average reward, regret tells that of one
    that explores."""
    policy = outcome.policy
    if policy is None or policy.consults_planner or (objective.is_average and outcome.explores):
        return None
    trials = _RUNS if objective.is_average else _TRIALS
    simulate = not isinstance(policy, TablePolicy)
    try:
        evaluation = evaluate_policy(
            problem,
            policy,
            objective,
            settings.limits,
            trials=trials,
            seed=settings.seed,
            simulate=simulate,
        )
    except LimitError:
        return None
    return evaluation if math.isfinite(evaluation.value) else None


def _solution(problem: DBN, objective: Objective, settings: Settings) -> Exact | None:
    """The yardstick for regret. The learner never sees it."""
    limits = settings.limits
    if not objective.is_average:
        return cheap_solution(problem, objective, limits)
    if reason := why_not_communicating(problem, A_WARNING.within(limits)):
        log.warning(
            "%s is not communicating: %s. One early step can then cost reward for ever, whatever "
            "the learner, so regret is meaningless here; give --horizon",
            *(problem.name, reason),
        )
    if not settings.estimator.tabular:
        return cheap_solution(problem, objective, limits)
    try:
        return solve_exactly(problem, objective, limits)
    except LimitError:
        return None


def _resume(
    checkpointer: Checkpointer, learner: Learner, simulator: Simulator, path: np.ndarray
) -> Position | None:
    """Bring the learner and the path up to the checkpoint, if there is one to carry on from."""
    checkpoint = checkpointer.load()
    if checkpoint is None:
        return None
    snapshot, stored = checkpoint
    if len(stored) >= len(path):
        raise InputError(
            f"{checkpointer.folder.path / CHECKPOINT} is already past step "
            f"{snapshot.steps:,}; raise --steps"
        )
    path[: len(stored)] = stored
    batches = list(simulator.replay(stored[:-1, len(learner.spaces.states) :]))
    learner.restore(snapshot, batches)
    return reduce(simulator.after, batches, simulator.start())


def _play(
    learner: Learner,
    simulator: Simulator,
    position: Position,
    path: np.ndarray,
    checkpointer: Checkpointer | None,
    progress: Callable[[int], None] | None,
) -> None:
    """Fill in `path`.

    The simulator runs ahead under the episode's policy, and the learner takes the steps up to the
    episode's end. The rest are dropped unseen; a step's random numbers depend only on its time.
    """
    state_factors = len(learner.spaces.states)
    steps = len(path) - 1
    with tracking("learning", steps) as tick, plain_interrupts():
        while learner.steps < steps:
            time = learner.steps
            if checkpointer and learner.between_episodes:
                checkpointer.note(learner.snapshot())
            policy = learner.policy(position.state)
            most = min(learner.expected_steps, BATCH, steps - time)
            ahead = play(simulator, position, policy, most)
            taken = ahead.head(learner.absorb(ahead))
            check_legal(simulator.program, taken.inputs)
            position = simulator.after(position, taken)
            path[time : position.time] = taken.inputs
            path[position.time, :state_factors] = position.state
            tick(learner.steps, f"{learner.episodes:,} plans in {learner.planner.seconds:.0f} s")
            if progress:
                progress(learner.steps)
