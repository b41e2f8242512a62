"""Policies that are decision trees."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.two_way import Branch, Node, Question, leaves_under
from fmdp_compile.planning.policies.base import WholePolicy

__all__ = ["TreePolicy"]


class TreePolicy(WholePolicy):
    """One of `trees` for each action factor. Its leaves are that factor's value indices."""

    def __init__(
        self, states: Sequence[Factor], actions: Sequence[Factor], trees: Sequence[Sequence[Node]]
    ) -> None:
        super().__init__(states, actions)
        self.trees = list(map(list, trees))

    shared: Sequence[Node] = ()
    """The one short tree that all action factors follow, if it was made by `of_rules`."""

    @classmethod
    def of_rules(
        cls,
        states: Sequence[Factor],
        actions: Sequence[Factor],
        nodes: Sequence[Node],
        joint: np.ndarray,
    ) -> "TreePolicy":
        """The policy of one tree, whose leaves number the rows of `joint` actions."""
        trees = [
            [n if isinstance(n, Branch) else column[n] for n in nodes]
            for column in joint.T.tolist()
        ]
        policy = cls(states, actions, trees)
        policy.shared = nodes
        return policy

    def choose_many(self, states: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        return np.array([leaves_under(tree, self.states, states) for tree in self.trees], VALUE).T

    def as_data(self) -> list[Any]:
        """The trees, for JSON."""
        return self.trees

    @classmethod
    def from_data(
        cls, states: Sequence[Factor], actions: Sequence[Factor], data: Any
    ) -> "TreePolicy":
        """The inverse of `as_data`. Raises ValueError if those are no trees on these factors."""

        def node(number: int, given: Any, tree: list[Any], size: int) -> Node:
            if isinstance(given, int) and 0 <= given < size:
                return given
            (terms, bound, equal), yes, no = given
            terms = tuple((int(column), int(sign)) for column, sign in terms)
            follows = number < min(yes, no) and max(yes, no) < len(tree)
            if not (follows and terms and all(0 <= column < len(states) for column, _ in terms)):
                raise ValueError(f"node {number} of a tree leads nowhere")
            return Branch(Question(terms, int(bound), bool(equal)), int(yes), int(no))

        trees = [
            [node(k, entry, tree, factor.size) for k, entry in enumerate(tree)]
            for tree, factor in zip(data, actions, strict=True)
        ]
        if not all(trees):
            raise ValueError("a tree is empty")
        return cls(states, actions, trees)
