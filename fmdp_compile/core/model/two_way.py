"""The two-way decision tree, of learned rules and of policies: a list of questions and leaves."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from fmdp_compile.core.model.factors import Factor

__all__ = ["Branch", "Node", "Question", "leaves_under", "paths", "walk"]

Known = TypeVar("Known")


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
        total: np.ndarray = np.sum(
            [sign * factors[k].numbers[states[:, k]] for k, sign in self.terms], axis=0
        )
        return total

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
    leaves = np.empty(len(states), np.int64)
    stack = [(0, np.arange(len(states)))]
    while stack:
        number, rows = stack.pop()
        node = nodes[number]
        if not isinstance(node, Branch):
            leaves[rows] = node
        elif len(rows):
            holds = node.question.holds(node.question.quantity(factors, states[rows]))
            stack += [(node.yes, rows[holds]), (node.no, rows[~holds])]
    return leaves


def walk(
    nodes: Sequence[Node], start: Known, answered: Callable[[Known, Question, bool], Known]
) -> Iterator[tuple[Known, int]]:
    """Each leaf, with what is known there: the `start`, after each question on the way has been
    `answered`."""
    stack = [(0, start)]
    while stack:
        number, known = stack.pop()
        node = nodes[number]
        if isinstance(node, Branch):
            stack.append((node.no, answered(known, node.question, False)))
            stack.append((node.yes, answered(known, node.question, True)))
        else:
            yield known, node


def paths(nodes: Sequence[Node]) -> Iterator[tuple[list[tuple[Question, bool]], int]]:
    """The questions and answers on the way to each leaf, with that leaf."""
    return walk(nodes, [], lambda path, question, answer: [*path, (question, answer)])
