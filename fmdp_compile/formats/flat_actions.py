"""Joint actions listed one by one, for the formats that have no action factors."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, parents, restrict
from fmdp_compile.formats.names import Identifiers

__all__ = ["FlatAction", "flat_actions", "legal_assignments"]

_ADVICE = "use --algorithm nfa-slf-ucrl or nfa-dorl, whose gadgets have few actions"


@dataclass(frozen=True)
class FlatAction:
    """A joint action, with what remains of the preconditions once it is chosen."""

    identifier: str
    values: dict[str, int]
    guards: list[Tree]

    @property
    def choice(self) -> np.ndarray:
        return np.array(list(self.values.values()))


def flat_actions(dbn: DBN, pool: Identifiers, limit: str, limits: Limits) -> list[FlatAction]:
    """The joint actions that are ever legal, if no more than the limit called `limit`."""
    groups = _legal_groups(dbn, limit, limits)
    count = math.prod(len(group) for group in groups)
    limits.check(limit, count, f"{dbn.name} has {{}} joint actions", _ADVICE)
    order = [factor.name for factor in dbn.actions]
    rows = []
    for parts in itertools.product(*groups):
        values = {name: value for part in parts for name, value in part.items()}
        rows.append(tuple(values[name] for name in order))
    actions: list[FlatAction] = []
    for row in sorted({(0,) * len(order), *rows}):
        values = dict(zip(order, row, strict=True))
        guards = [restrict(tree, values) for tree in dbn.preconditions]
        if FALSE not in guards:
            label = dbn.actions[0].values[row[0]] if len(row) == 1 else str(len(actions))
            if len(row) > 1 or dbn.actions[0].name in dbn.annotations.meanings:
                meanings = dbn.annotations.meanings.get(order[0], dbn.actions[0].values)[
                    row[0] : row[0] + 1
                ]
                label += "".join(f"_{text}" for text in meanings if any(map(str.isalpha, text)))
            guards = [guard for guard in guards if guard != TRUE]
            actions.append(FlatAction(pool.new(f"do_{label}"), values, guards))
    return actions


def _legal_groups(dbn: DBN, limit: str, limits: Limits) -> list[list[dict[str, int]]]:
    """Groups of action factors, each with its assignments; the joint actions are their product.

    A gadget with several action factors chooses at step 0 only, and idles at 0 afterwards. So
    what is legal in its initial state, and the no-op, is all that is ever legal.
    """
    loose = dbn.actions
    groups = []
    if dbn.origin and len(dbn.actions) > 1:
        for tree in dbn.preconditions:
            if any(dbn.parts[name] == "state" for name in parents(tree)):
                continue  # a real action's own precondition
            legal = restrict(tree, dbn.initial)
            read = parents(legal)
            groups.append(
                legal_assignments([f for f in loose if f.name in read], [legal], limit, limits)
            )
            loose = [factor for factor in loose if factor.name not in read]
    return groups + [legal_assignments([factor], [], limit, limits) for factor in loose]


def legal_assignments(
    factors: Sequence[Factor], preconditions: Sequence[Tree], limit: str, limits: Limits
) -> list[dict[str, int]]:
    """The assignments to `factors` that no one precondition rules out in every state."""
    options: list[dict[str, int]] = [{}]
    for factor in factors:
        longer = (option | {factor.name: v} for option in options for v in range(factor.size))
        options = [o for o in longer if all(restrict(tree, o) != FALSE for tree in preconditions)]
        limits.check(limit, len(options), "the model has at least {} joint actions", _ADVICE)
    return options
