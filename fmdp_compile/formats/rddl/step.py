"""What the expressions of one step share: how fluents are read, and the values drawn on the way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import Factor, label_of
from fmdp_compile.core.model.trees import Leaf, Tree, distribution, later
from fmdp_compile.formats.diagrams import Diagram, Diagrams
from fmdp_compile.formats.rddl.declarations import Declarations
from fmdp_compile.formats.rddl.syntax import Fluent
from fmdp_compile.formats.rddl.values import outcomes

__all__ = ["Spelling", "Step", "in_next_state", "leaf_of"]

Spelling = Mapping[Fluent, tuple[Factor, Callable[[], Sequence[Any]]]]
"""For each state or action fluent, its factor, and the fluent's value at each of the factor's."""


def leaf_of(value: Any, index: Callable[[Any], int], size: int) -> Leaf:
    """The leaf that draws `value`, whose outcomes `index` numbers."""
    row = [0.0] * size
    for outcome, probability in outcomes(value):
        row[index(outcome)] += probability
    return distribution(row)


def in_next_state(problem: Declarations, spelling: Spelling) -> Spelling:
    """The spelling by which each state fluent reads its next value."""
    return {
        fluent: (Factor(later(factor.name), factor.values), column)
        if problem.pvariables[fluent.name].kind == "state-fluent"
        else (factor, column)
        for fluent, (factor, column) in spelling.items()
    }


@dataclass
class Step:
    """`hidden` gathers the values that a step draws before its next state, with their trees.

    A random interm-fluent is one. In a `piecewise` step, which keeps all trees small, so is every
    other, and any part of an expression that grows large. A step that `may_split` and is not
    piecewise raises `TooLargeError` where it should be.
    """

    problem: Declarations
    spelling: Spelling
    limits: Limits
    may_split: bool = True
    piecewise: bool = False
    hidden: dict[str, tuple[Factor, Tree]] = field(default_factory=dict)
    shared: dict[Fluent, tuple[Factor, Sequence[Any]]] = field(default_factory=dict)

    def hide(self, diagrams: Diagrams, node: Diagram, name: str) -> tuple[Factor, Sequence[Any]]:
        """Make a hidden factor of a diagram. Returns it, with the value that each index means."""
        values = list({o: 0 for value in diagrams.leaves(node) for o, _ in outcomes(value)})
        values.sort(key=lambda v: (0, v, "") if isinstance(v, int | float) else (1, 0, str(v)))
        taken = {factor.name for factor, _ in self.spelling.values()}
        while name in self.hidden or name in taken:
            name += "_2"
        labels = tuple(map(label_of, values))
        factor = Factor.numbered(name, len(values))
        if len(set(labels)) == len(labels):
            factor = Factor(name, labels)
        index = {value: k for k, value in enumerate(values)}.__getitem__
        tree = diagrams.to_tree(node, lambda v: leaf_of(v, index, factor.size), factor.size)
        self.hidden[name] = (factor, tree)
        return factor, values
