"""The grade of a policy of real actions, in the model of a stored episode."""

from pathlib import Path

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import all_assignments
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.core.simulation.legality import check_legal, rules_of
from fmdp_compile.planning.evaluation.grading import grade
from fmdp_compile.planning.evaluation.policy_value import Evaluation
from fmdp_compile.planning.policies.base import Policy
from fmdp_compile.planning.policies.named import PolicyLike, policy_for
from fmdp_compile.planning.policies.stored import stored_columns
from fmdp_compile.planning.stored_episode import EPISODE_FILE, own_states, read_episode

__all__ = ["grade_answer", "is_answer"]


def grade_answer(folder: Path, given: PolicyLike, limits: Limits) -> Evaluation:
    """The policy's exact value with the best scopes and directions for it, beside the optimum."""
    task = read_episode(folder, limits)
    spaces = task.model.spaces
    policy = policy_for(given, spaces, f"the episode in {folder}", 0).tabulate()
    rules = rules_of(spaces.states, spaces.actions, task.model.preconditions)
    for actions in () if isinstance(task.model, PlainModel) else policy.tables:
        check_legal(rules, np.hstack([all_assignments(spaces.states), actions]))
    result = grade(task, policy)
    if result is None:
        raise LimitError(
            f"{folder}: the policy has no grade, as the model is too large, or as its gain depends "
            "on the first state; evaluate it in the real problem"
        )
    return Evaluation(result.policy, 0.0, True, task.objective, optimum=result.optimum)


def is_answer(folder: Path, given: PolicyLike | None) -> bool:
    """Whether a folder holds an episode, and the policy is one of its real states and actions, and
    not of the gadget in its files."""
    if given is None or given in ("random", "noop") or not (folder / EPISODE_FILE).is_file():
        return False
    if not isinstance(given, str | Path | Policy):
        return True
    if isinstance(given, Policy):
        names = [factor.name for factor in given.states]
    else:
        names = stored_columns(Path(given))
    return own_states(folder).isdisjoint(names)
