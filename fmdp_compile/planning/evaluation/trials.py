"""A policy's worth: exact where that is cheap, and otherwise the mean of independent trials."""

import logging
import math
from dataclasses import dataclass

import numpy as np

from fmdp_compile.errors import InputError
from fmdp_compile.limits import Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.objective import Objective
from fmdp_compile.model.policy import Policy
from fmdp_compile.model.simulation import Simulator
from fmdp_compile.model.steps import ENDS
from fmdp_compile.planning.evaluation.exact import check_legal, exact_worth
from fmdp_compile.progress import Tick, tracking

__all__ = ["Evaluation", "evaluate_policy", "require_finite", "simulate_trials"]

log = logging.getLogger(__name__)

_RUN, _WARM_UP = 1_000, 200
"""Under the average reward a trial is a run of the first length, scored after the second."""
_STEPS, _FEWEST, _MOST = 100_000, 100, 1_000
"""By default, about so many steps are simulated, in so many trials."""
_PLANNER_TRIALS, _TOGETHER = 30, 2_000


@dataclass(frozen=True)
class Evaluation:
    """A policy's `value` under the `objective`: its gain, if that is the average reward."""

    value: float
    standard_error: float
    exact: bool
    objective: Objective
    trials: int | None = None

    @property
    def method(self) -> str:
        return "evaluated exactly" if self.exact else f"simulated for {self.trials:,} trials"

    def as_json(self) -> dict[str, object]:
        return {**vars(self), **self.objective.as_json()}


def require_finite(dbn: DBN, worth: float) -> float:
    """Refuse a total that has no bound."""
    if math.isinf(worth):
        verb = "earns" if worth > 0 else "loses"
        raise InputError(
            f"{dbn.name}: a trial may never end, and then {verb} without bound; "
            "give --horizon or --discount"
        )
    return worth


def evaluate_policy(
    dbn: DBN,
    policy: Policy,
    objective: Objective,
    limits: Limits,
    *,
    trials: int | None = None,
    seed: int = 0,
    simulate: bool = False,
) -> Evaluation:
    """The worth of a policy on the factors of `dbn`. If `simulate`, no exact answer is sought."""
    if not simulate and (worth := exact_worth(dbn, policy, objective, limits)) is not None:
        return Evaluation(worth, 0.0, True, objective)
    if trials is None:
        length = 100 if objective.kind == "total" else objective.length() or _RUN
        trials = (
            _PLANNER_TRIALS
            if policy.consults_planner
            else min(max(_STEPS // length, _FEWEST), _MOST)
        )
    scores = simulate_trials(dbn, policy, objective, trials, seed)
    error = float(scores.std(ddof=1)) / math.sqrt(trials)
    return Evaluation(float(scores.mean()), error, False, objective, trials)


def simulate_trials(
    dbn: DBN, policy: Policy, objective: Objective, trials: int, seed: int, run: int = _RUN
) -> np.ndarray:
    """Each trial's score. Under the average reward, a trial takes `run` steps."""
    simulator, length = Simulator(dbn, seed + (1 << 40)), objective.length() or run
    together = 1 if policy.consults_planner else _TOGETHER
    scores, cut = [], 0
    with tracking("evaluating", trials * length) as tick:
        for first in range(0, trials, together):
            count = min(together, trials - first)
            totals, going = _play(
                simulator, policy, objective, length, range(first, first + count), tick
            )
            scores.append(totals)
            cut += going
    if cut and objective.kind == "total":
        log.warning(
            "%d of %d trials had not ended after %d steps, and were cut", cut, trials, length
        )
    return np.concatenate(scores)


def _play(
    simulator: Simulator,
    policy: Policy,
    objective: Objective,
    length: int,
    numbers: range,
    tick: Tick,
) -> tuple[np.ndarray, int]:
    """Play some trials side by side. Returns their scores, and how many did not end."""
    time, totals = numbers.start * length, np.zeros(len(numbers))
    states = np.array([simulator.start(number).state for number in numbers])
    going, skipped = np.arange(len(numbers)), min(_WARM_UP, length // 2) * objective.is_average
    for step in range(length):
        actions = policy.choose_many(states, objective.horizon and length - step)
        inputs = np.hstack([states, actions]).astype(states.dtype)
        check_legal(simulator.program, inputs)
        steps, time = simulator.step(inputs, time), time + len(numbers)
        totals[going] += (step >= skipped) * objective.discount**step * steps.rewards.mean(axis=1)
        on = ~steps.marked(ENDS)
        going, states = going[on], steps.successors[on]
        tick(time)
        if not len(going):
            break
    return totals / (length - skipped if objective.is_average else 1), len(going)
