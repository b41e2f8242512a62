"""Plans in any DBN, on an envelope of the states that matter. docs/planners.md explains it.

That is exact where the reachable states fit, and fitted where they do not.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.plain import PlainModel
from fmdp_compile.core.progress import tracking
from fmdp_compile.core.simulation.rows import distinct_rows
from fmdp_compile.core.simulation.simulator import Simulator
from fmdp_compile.planning.approximate.basis import Regression, choose_pairs
from fmdp_compile.planning.approximate.selection import Selection
from fmdp_compile.planning.approximate.walks import Walker
from fmdp_compile.planning.explicit import explore
from fmdp_compile.planning.policies.lookahead.candidates import choose_actions
from fmdp_compile.planning.policies.lookahead.policy import Lookahead, LookaheadPolicy, Values
from fmdp_compile.planning.policies.lookahead.successors import Choices

__all__ = ["QUICK", "THOROUGH", "Effort", "Planned", "plan_on_envelope"]

_IDLE_COST = 1 / 8
"""The work for an action that changes nothing, beside that for any other."""
_WALK = 40
"""The steps of a walk through the model, where there is no horizon."""
_MOST_STAGES = 200
"""With more steps left than this, the policy no longer changes."""
_DAMPING = 0.9
_TOLERANCE = {True: 1e-5, False: 5e-4}
"""By whether the envelope is closed: the change, as a share of the values' range, that is none."""
_FEWEST_STATES = 400
_PESSIMISM = 1.0
"""What a state outside the envelope loses, in standard errors of the fit. Without it the maximum
over actions seeks out the fit's errors, and the rounds swing. This is the first round's."""
_PESSIMISM_STEP = 1.5
_MOST_PESSIMISM = 2.0
"""With more, the policy keeps to the envelope, and the rounds improve too slowly."""


@dataclass(frozen=True)
class Effort:
    """The most `states` of an envelope, their `choices` and the `pairs` among the features; the
    least probability that is listed; the `rounds` of growing the envelope; the most `sweeps` of
    each."""

    states: int
    choices: int
    pairs: int
    floor: float
    rounds: int
    sweeps: int


QUICK = Effort(3_000, 150_000, 300, 3e-3, 1, 50)
"""For one of many episodes."""
THOROUGH = Effort(16_000, 1_200_000, 1_000, 1e-3, 5, 200)
"""For a policy that is kept."""


class Planned(NamedTuple):
    """The policy, an estimate of its value, and what the next plan may start from."""

    policy: LookaheadPolicy
    value: float
    warm_start: dict[str, np.ndarray]


def plan_on_envelope(
    model: PlainModel,
    objective: Objective,
    effort: Effort,
    random: np.random.Generator,
    warm_start: Mapping[str, np.ndarray],
    limits: Limits,
) -> Planned:
    """Alternate between choosing the envelope by the policy, and solving on it."""
    planner = _Planner(model, objective.bounded(), effort, random)
    if "envelope" in warm_start:
        planner.resume(warm_start)
    # A learned model seldom shrinks, so a quick plan does not try again what did not fit.
    too_large = effort == QUICK and not warm_start.get("closed", True)
    if not too_large:
        reachable = planner.reachable(limits)
        if reachable is not None:
            planner.solve(reachable, closed=True)
            return planner.result(closed=True)
    rounds = effort.rounds + (planner.policy is None)
    selection = None if effort == QUICK else Selection(model.dbn, objective.bounded(), random)
    with tracking("planning", rounds) as tick:
        for number in range(rounds):
            planner.solve(planner.gather(), closed=False)
            last = planner.result(closed=False)
            if selection:
                planner.calibrate(selection.tried(last.policy))
            tick(number + 1)
    return Planned(*selection.best(), last.warm_start) if selection else last


class _Planner:
    def __init__(
        self, model: PlainModel, objective: Objective, effort: Effort, random: np.random.Generator
    ) -> None:
        self._dbn = model.dbn
        self._objective = objective
        self._effort = effort
        self._random = random
        simulator = Simulator(model.dbn, int(random.integers(1 << 31)))
        self._program = simulator.program
        self._seen = model.dbn.start.states if model.seen is None else model.seen
        self._candidates = choose_actions(self._program, self._seen, random, None)
        self._walker = walker = Walker(simulator, self._candidates, self._seen, random)
        self._offsets = walker.index.offsets
        choices = max(walker.choices, _IDLE_COST * len(self._candidates)) * walker.index.particles
        self._room = min(effort.states, max(_FEWEST_STATES, int(effort.choices / choices)))
        self.policy: LookaheadPolicy | None = None
        self._top: np.ndarray | None = None
        """The values of the policy's envelope, with a whole trial ahead."""
        self._good: np.ndarray | None = None
        """The actions that it takes there, the commonest first."""
        self._value = 0.0
        self._pessimism = _PESSIMISM

    def calibrate(self, earned: float) -> None:
        """Be more pessimistic if the policy `earned` less than its fitted value, and else less."""
        step = _PESSIMISM_STEP if earned < self._value else 1 / _PESSIMISM_STEP
        self._pessimism = min(self._pessimism * step, _MOST_PESSIMISM)

    def resume(self, warm: Mapping[str, np.ndarray]) -> None:
        values = Values(*(warm[name] for name in Values._fields))
        self._top = warm["top"]
        self._good = warm["good"]
        self._candidates = choose_actions(self._program, self._seen, self._random, self._good)
        self.policy = LookaheadPolicy(self._program, self._candidates, values, self._effort.floor)

    def result(self, *, closed: bool) -> Planned:
        assert self.policy and self._top is not None and self._good is not None
        warm = self.policy.values._asdict() | {
            "top": self._top,
            "good": self._good,
            "closed": np.array(closed),
        }
        return Planned(self.policy, self._value, warm)

    def reachable(self, limits: Limits) -> np.ndarray | None:
        """All that the start and the states seen can reach, if that is little enough."""
        effort = self._effort
        if (
            len(self._seen) > 2 * self._room
            or len(self._candidates) < self._dbn.spaces().action_count
        ):
            return None
        limits = replace(limits, states=3 * self._room, cells=min(limits.cells, 8 * effort.choices))
        try:
            return explore(self._dbn, limits, also=self._seen).states
        except LimitError:
            return None

    def gather(self) -> np.ndarray:
        """The starts, where the policy goes, what was seen or held before, and their neighbours."""
        room, random = self._room, self._random
        recent = self._seen[: room // 2]
        parts = [self._dbn.start.states, self._walk(room // 2), recent[: room // 8]]
        parts.append(random.permutation(self._seen)[: room // 4])
        if self.policy:
            parts.append(self.policy.values.envelope[: room // 4])
        # However much was seen, some room is kept for the search, which alone finds a new goal.
        starts = len(self._dbn.start.states)
        envelope = distinct_rows(np.vstack([*parts, recent]))[: max(room - room // 4, starts)]
        return self._walker.widened(envelope, room)[: max(room, starts)]

    def _walk(self, most: int) -> np.ndarray:
        """Up to `most` states that the policy reaches."""
        horizon = self._objective.horizon
        length = min(horizon or _WALK, _MOST_STAGES)
        states = self._walker.starts(max(8, 3 * most // (2 * length)))
        if not horizon or horizon > length:  # a walk is too short to go everywhere from the start
            older = self.policy.values.envelope[:most] if self.policy else self._seen
            half = len(states) // 2
            states[half:] = older[self._random.integers(len(older), size=len(states) - half)]
        return self._walker.walk(states, self.policy, length, horizon)[:most]

    def solve(self, envelope: np.ndarray, *, closed: bool) -> None:
        """Plan on `envelope`. If it is `closed`, every successor is listed."""
        effort, objective = self._effort, self._objective
        earlier = None
        if self.policy and self._top is not None:
            earlier = self.policy.values.envelope, self._top
            self._candidates = choose_actions(self._program, envelope, self._random, self._good)
        most = min(effort.pairs // (4 if closed else 1), len(envelope) // 3)
        pairs = choose_pairs(self._dbn, self._offsets, envelope, most, earlier)
        floor = 1e-12 if closed else effort.floor
        lookahead = Lookahead(self._program, self._candidates, envelope, pairs, floor)
        chunks = lookahead.expand(envelope)
        choices = sum(int(chunk.first[-1]) for chunk in chunks) / len(envelope)
        regression = Regression(envelope, self._offsets, pairs, max(choices, 1.0))

        # Where trials end, a loss at every step outside the envelope would be a reason to end one.
        pessimism = 0.0 if closed or self._dbn.ending is not None else self._pessimism

        def stage_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            values = objective.discount * values
            weights, residuals = regression.fit(values)
            margin = pessimism * residuals.std()
            weights[0] -= margin
            return weights, residuals + margin, np.array([values.min(), values.max()])

        values = np.zeros(len(envelope))
        stages = []
        drift = 0.0
        if objective.horizon:
            for _ in range(min(objective.horizon, _MOST_STAGES)):
                stages.append(stage_of(values))
                before = values
                values, best = lookahead.back_up(chunks, *stages[-1])
            drift = (values - before).mean() * (objective.horizon - len(stages))
        else:
            if self.policy:
                values = self.policy.values.at(envelope, self._offsets) / objective.discount
            values, best, drift = self._settle(lookahead, chunks, stage_of, values, closed)
            stages = [stage_of(values)]
        columns = (np.array(column) for column in zip(*stages, strict=True))
        kept = Values(envelope, pairs, *columns)
        self.policy = LookaheadPolicy(self._program, self._candidates, kept, max(floor, 1e-6))
        counts = np.bincount(np.maximum(best, 0))
        self._top = values
        self._good = self._candidates[
            np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        ]
        probabilities = self._dbn.start.probabilities
        start = 0.0 if objective.is_average else probabilities @ values[: len(probabilities)]
        self._value = float(start + drift)

    def _settle(
        self,
        lookahead: Lookahead,
        chunks: list[Choices],
        stage_of: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]],
        values: np.ndarray,
        closed: bool,
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Value iteration without a horizon. Also gives the constant that the values lack."""
        objective = self._objective
        relative = self._dbn.ending is None
        for _ in range(self._effort.sweeps * (5 if closed else 1)):
            backed_up, best = lookahead.back_up(chunks, *stage_of(values))
            change = backed_up - values
            drift = float(change.mean()) if relative else 0.0
            if np.abs(change - drift).max() <= _TOLERANCE[closed] * np.ptp(backed_up):
                break
            values = values + _DAMPING * (change - drift)
        return values, best, drift * objective.weight
