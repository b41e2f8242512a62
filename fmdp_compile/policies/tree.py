"""Policies that are decision trees."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fmdp_compile.model.factors import VALUE, Factor
from fmdp_compile.policies.base import WholePolicy

__all__ = ["Branch", "Node", "Question", "TreePolicy", "leaves_under", "paths"]


class Question(NamedTuple):
    """Whether a quantity is at most `bound`, or if `equal` is that.

    With one of `terms`, the quantity is that column's value index. With more, it is the sum of
    those columns' numbers, each with its sign.
    """

    terms: tuple[tuple[int, int], ...]
    bound: int
    equal: bool = False

    def quantity(self, factors: Sequence[Factor], states: np.ndarray) -> np.ndarray:
        if len(self.terms) == 1:
            return states[:, self.terms[0][0]]
        return np.sum([sign * factors[k].numbers[states[:, k]] for k, sign in self.terms], axis=0)

    def holds(self, quantity: np.ndarray) -> np.ndarray:
        return quantity == self.bound if self.equal else quantity <= self.bound


class Branch(NamedTuple):
    """A question, with the numbers of the nodes that follow each answer."""

    question: Question
    yes: int
    no: int


Node = Branch | int
"""In a list of nodes, the first is the root, and an integer is a leaf."""


def leaves_under(
    nodes: Sequence[Node], factors: Sequence[Factor], states: np.ndarray
) -> np.ndarray:
    """The leaf that each state comes to."""
    found, stack = np.empty(len(states), np.int64), [(0, np.arange(len(states)))]
    while stack:
        number, rows = stack.pop()
        if not isinstance(node := nodes[number], Branch):
            found[rows] = node
        elif len(rows):
            holds = node.question.holds(node.question.quantity(factors, states[rows]))
            stack += [(node.yes, rows[holds]), (node.no, rows[~holds])]
    return found


def paths(nodes: Sequence[Node]) -> Iterator[tuple[list[tuple[Question, bool]], int]]:
    """The questions and answers on the way to each leaf, with that leaf."""
    stack: list[tuple[int, list[tuple[Question, bool]]]] = [(0, [])]
    while stack:
        number, path = stack.pop()
        if isinstance(node := nodes[number], Branch):
            stack += [
                (node.no, [*path, (node.question, False)]),
                (node.yes, [*path, (node.question, True)]),
            ]
        else:
            yield path, node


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
        cls, states: Sequence[Factor], actions: Sequence[Factor], nodes: Sequence[Node], joint: Any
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
            [node(k, each, tree, factor.size) for k, each in enumerate(tree)]
            for tree, factor in zip(data, actions, strict=True)
        ]
        if not all(trees):
            raise ValueError("a tree is empty")
        return cls(states, actions, trees)
