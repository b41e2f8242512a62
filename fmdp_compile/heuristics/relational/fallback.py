"""Ground trees for the schemas, and for a reward, that they predict better than one rule does."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fmdp_compile.compiler.knowledge import Knowledge
from fmdp_compile.core.model.atoms import readings
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.steps import NEXT_MISSING, Steps
from fmdp_compile.core.model.trees import Tree
from fmdp_compile.heuristics.relational.coins import Coin
from fmdp_compile.heuristics.relational.rewards import paid
from fmdp_compile.heuristics.relational.table import unpack_bits
from fmdp_compile.heuristics.relational.theory import Theory, TheorySearch
from fmdp_compile.heuristics.trees.dynamics import Dynamics, columns_of
from fmdp_compile.heuristics.trees.rules import Rule
from fmdp_compile.heuristics.trees.structure import StructureSearch
from fmdp_compile.heuristics.trees.tally import Rows, Tally
from fmdp_compile.heuristics.trees.transitions import TransitionSearch
from fmdp_compile.heuristics.trees.writing import add_draw

__all__ = ["Fallback", "choose_fallback", "rows_of"]

_HELD_OUT = 5
"""One step in so many is held out."""
_FEWEST = 100
_MARGIN = 2.0
"""Standard errors by which ground trees must win, since they cannot carry over."""
_LEAST_GAIN = 5.0
"""Nats. Two fits of one rule differ by a nat or two, which can be many standard errors."""


@dataclass
class Fallback:
    """The `names` of what is ground, with the `rules` by state factor, and the reward's trees."""

    names: list[str] = field(default_factory=list)
    rules: dict[int, Rule] = field(default_factory=dict)
    reward: list[Tree] | None = None

    def put_into(self, dbn: DBN, spaces: Spaces) -> None:
        for column, rule in self.rules.items():
            factor = spaces.states[column]
            dbn.transitions[factor.name] = add_draw(dbn, rule, columns_of(spaces), factor)


def rows_of(spaces: Spaces, steps: Steps) -> Rows:
    tally = Tally(spaces)
    tally.add(steps)
    return tally.rows()


def choose_fallback(
    knowledge: Knowledge, steps: Steps, search: TheorySearch, theory: Theory, coins: Sequence[Coin]
) -> Fallback:
    """Compare the two on held-out steps of the instance at hand. An exact rule needs no rival."""
    spaces = knowledge.spaces
    fallback = Fallback()
    assert spaces.signature
    held = (np.arange(len(steps.inputs)) % _HELD_OUT == 0) & ~steps.marked(NEXT_MISSING)
    if held.sum() * _HELD_OUT < _FEWEST:
        return fallback
    fitted = rows_of(spaces, steps.select(~held))
    every = rows_of(spaces, steps)
    values = np.hstack([steps.inputs, steps.successors])[held]

    def when_held(by_block: np.ndarray) -> np.ndarray:
        by_step: np.ndarray = by_block[unpack_bits(search.table.valid)][-len(held) :][held]
        return by_step

    def rules_of(rows: Rows, columns: list[int]) -> dict[int, Rule]:
        return TransitionSearch(knowledge, rows.with_next_state(), numeric=True).rules(columns)

    for name, read in readings(spaces.signature, "state", spaces.states).items():
        leaves = search.leaves(name)
        columns = sorted(set(read.columns.tolist()))
        losses = leaves.head.by_step(leaves.losses(theory.trees[name], search.known(name)))
        losses = when_held(losses - sum(coin.saved(name) for coin in coins))
        if losses.sum() > _LEAST_GAIN:
            rules = rules_of(fitted, columns)
            ground_losses = sum(
                _losses(rule, values, len(spaces.inputs) + k) for k, rule in rules.items()
            )
            if _wins(losses - ground_losses):
                fallback.names.append(name)
                fallback.rules |= rules_of(every, columns)
    if theory.reward.noise:
        structure = StructureSearch(knowledge, numeric=True)
        moves = Dynamics(spaces, [None] * len(spaces.states), None, None)
        lifted = when_held(paid(theory.reward, search.head))
        rewards = steps.rewards.mean(axis=1)[held]
        rival = structure.rewards(moves, fitted)[0]
        savings = (rewards - lifted) ** 2 - (rewards - rival.predict(values)) ** 2
        if _wins(savings / (2 * theory.reward.noise**2)):
            fallback.names.append("the reward")
            fallback.reward = replace(moves, reward=structure.rewards(moves, every)[0]).reward_trees
    return fallback


def _losses(rule: Rule, values: np.ndarray, column: int) -> np.ndarray:
    """A ground leaf gives no probability to what it has not seen, so it gets that of one more
    step."""
    rows, outcomes, probabilities = rule.predict(values)
    given = np.bincount(rows, probabilities * (outcomes == values[rows, column]), len(values))
    return -np.log(np.maximum(given, 1 / (_HELD_OUT * len(values))))


def _wins(savings: np.ndarray) -> bool:
    """Whether the nats that are saved at each step are clearly more than none."""
    return bool(savings.sum() > max(_MARGIN * savings.std() * len(savings) ** 0.5, _LEAST_GAIN))
