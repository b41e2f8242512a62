"""The one DBN type, which serves true problems, imported files and gadgets."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fmdp_compile.errors import InputError, listing
from fmdp_compile.model.factors import VALUE, Factor
from fmdp_compile.model.objective import Objective, choose_objective
from fmdp_compile.model.signature import Signature
from fmdp_compile.model.spaces import RewardScale, Spaces
from fmdp_compile.model.support import Support
from fmdp_compile.model.trees import Constant, Copy, Switch, Tree, later, nodes, parents, shown

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["DBN", "ENDING", "Origin", "Situation", "Starts"]

ENDING = Factor(later("(ends)"), ("false", "true"))
"""Whether a step ends the trial, as one more thing that the step draws."""


@dataclass(frozen=True)
class Origin:
    """Which construction made a gadget, and the size of the model behind it.

    In the paper's symbols the fields after `kind` are d, n, ℓ and m. A gadget is exact without
    the preconditions on its own choices: they only spare a planner the pointless ones.
    """

    kind: str
    states: int
    inputs: int
    rewards: int
    scope_size: int


class Starts(NamedTuple):
    """A start distribution: distinct states, one a row, and their chances."""

    states: np.ndarray
    chances: np.ndarray


class Situation(NamedTuple):
    """An episode's first state, where trials start if there are any, and what is legal."""

    state: np.ndarray
    starts: Starts | None = None
    preconditions: tuple[Tree, ...] = ()

    @property
    def start(self) -> Starts:
        return self.starts or Starts(self.state[None].copy(), np.ones(1))

    def set_in(self, model: DBN) -> DBN:
        """Give a learned model these starts and preconditions, and return it."""
        model.preconditions = list(self.preconditions)
        model.start_at(self.start)
        return model


@dataclass(eq=False)
class DBN:
    """A factored MDP, as a dynamic Bayesian network. A step's reward is the mean of the reward
    trees.

    A step draws the hidden factors and the next state. Any tree but a precondition may read a
    hidden factor, or a next value: those are *same-step parents*. `define_problem` and
    `load_problem` are the usual ways to get one.

    Args:
        name: For messages and emitted files.
        states: The state factors.
        actions: The action factors.
        transitions: Each state factor's decision tree.
        rewards: Each reward factor's tree.
        preconditions: Trees that are all true for a legal action.
        initial: Each state factor's first value index.
        parts: The part of a gadget that each factor belongs to.
        period: The steps here that make one real step.
        horizon: The horizon that emitted files state.
        origin: For a gadget, what it was built from.
        discount: The discount that emitted files state.
        own: The objective that a file was written for, if any.
        hidden: Factors that a step draws, and that only that step reads.
        draws: Each hidden factor's tree.
        ending: A tree that gives 1 where the step, once paid, ends the trial.
        starts: The start distribution, if there are several start states.
        places: Where in a file each precondition stands.
        support: For a fitted model, what its log covers.
        notes: What emitted files tell their reader.
        meanings: For a gadget's numbered factors, what each value stands for.
        signature: The objects and the relations behind the factors, if there are any.
        starts_anywhere: Whether a solution must cover every state, and not only those in reach.

    >>> from fmdp_compile import load_problem
    >>> ring = load_problem("sysadmin-ring:3")
    >>> [factor.name for factor in ring.states], ring.scopes()[1]
    (['up0', 'up1', 'up2'], (0, 1, 3))
    >>> ring.graph().has_edge(("state", "up0"), ("next", "up1"))
    True
    """

    name: str
    states: list[Factor] = field(default_factory=list)
    actions: list[Factor] = field(default_factory=list)
    transitions: dict[str, Tree] = field(default_factory=dict)
    rewards: dict[str, Tree] = field(default_factory=dict)
    preconditions: list[Tree] = field(default_factory=list)
    initial: dict[str, int] = field(default_factory=dict)
    parts: dict[str, str] = field(default_factory=dict)
    period: int = 1
    horizon: int = 40
    origin: Origin | None = None
    discount: float = 1.0
    own: Objective | None = None
    hidden: list[Factor] = field(default_factory=list)
    draws: dict[str, Tree] = field(default_factory=dict)
    ending: Tree | None = None
    starts: Starts | None = None
    places: dict[Tree, str] = field(default_factory=dict)
    support: Support | None = None
    notes: list[str] = field(default_factory=list)
    meanings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    signature: Signature | None = None
    starts_anywhere: bool = False

    def add_state(self, factor: Factor, part: str = "state", initial: int = 0) -> Factor:
        """Declare a state factor. Its tree goes into `transitions`.

        Args:
            factor: The factor.
            part: Its part of a gadget.
            initial: Its first value index.

        Returns:
            The factor.

        Raises:
            InputError: If its name is taken.
        """
        self._claim(factor, part)
        self.states.append(factor)
        self.initial[factor.name] = initial
        return factor

    def add_action(self, factor: Factor, part: str = "action") -> Factor:
        """Declare an action factor.

        Args:
            factor: The factor.
            part: Its part of a gadget.

        Returns:
            The factor.

        Raises:
            InputError: If its name is taken.
        """
        self._claim(factor, part)
        self.actions.append(factor)
        return factor

    def add_hidden(self, factor: Factor, tree: Tree) -> Factor:
        """Declare a value that each step draws, and that only that step can read.

        Args:
            factor: The factor.
            tree: Its distribution.

        Returns:
            The factor.

        Raises:
            InputError: If its name is taken.
        """
        self._claim(factor, "hidden")
        self.hidden.append(factor)
        self.draws[factor.name] = tree
        return factor

    def copy(self, **changes: Any) -> DBN:
        """Copy the DBN, so that the copy can be added to without touching this one.

        Args:
            **changes: New values for some fields.

        Returns:
            The copy.
        """
        parts: dict[str, Any] = {
            k: v.copy() for k, v in vars(self).items() if isinstance(v, list | dict)
        }
        return replace(self, **parts | changes)

    def aim(self, objective: Objective) -> None:
        """Make emitted files state an objective.

        Args:
            objective: The objective, in real steps.
        """
        if not objective.is_average:
            self.own = objective.stretched(self.period)
            self.horizon = (objective.length(1e-10) or 0) * self.period
            self.discount = self.own.discount

    def objective(self, horizon: int | str | None, discount: float | None) -> Objective:
        """Resolve a horizon and a discount for this problem.

        Args:
            horizon: Score the total of so many steps. ``"own"`` takes a file's horizon and
                discount. ``"none"`` asks for the average reward, or where trials end, their total.
            discount: Weigh each later step by this, from above 0 to 1; a lone 1 asks for the total.
                With neither argument, the objective is the file's own, if there is one.

        Returns:
            The objective.

        Raises:
            InputError: If either is out of range.
        """
        if self.own and horizon is None and discount is None:
            horizon = "own"
        own = self.own or Objective(self.horizon, self.discount)
        return choose_objective(horizon, discount, own, ends=self.ending is not None)

    def _claim(self, factor: Factor, part: str) -> None:
        if factor.name in self.parts:
            raise InputError(f"{self.name}: two factors are named {factor.name!r}")
        self.parts[factor.name] = part

    def unused_name(self, name: str) -> str:
        """Find a name for a new factor.

        Args:
            name: The name wanted.

        Returns:
            That name, with a suffix if a factor already has it.
        """
        while name in self.parts:
            name += "_2"
        return name

    @property
    def inputs(self) -> list[Factor]:
        """The state factors, then the action factors."""
        return self.states + self.actions

    @property
    def initial_state(self) -> np.ndarray:
        """The value indices of `initial`."""
        return np.array([self.initial[factor.name] for factor in self.states], VALUE)

    @property
    def start(self) -> Starts:
        """The start distribution, even if it has one state."""
        return self.starts or Starts(self.initial_state[None], np.ones(1))

    def start_at(self, starts: Starts) -> None:
        """Set the start distribution. `initial` becomes its likeliest state.

        Args:
            starts: States as rows of value indices, with their chances.
        """
        likeliest = starts.states[starts.chances.argmax()].tolist()
        self.initial = {f.name: value for f, value in zip(self.states, likeliest, strict=True)}
        self.starts = starts if len(starts.states) > 1 else None

    def drawn(self) -> list[tuple[Factor, Tree]]:
        """List all that a step draws.

        Returns:
            Each factor with its tree, after its same-step parents.

        Raises:
            InputError: If those parents form a cycle.
        """
        waiting = {f.name: (f, self.draws[f.name]) for f in self.hidden}
        for factor in self.states:
            name = later(factor.name)
            waiting[name] = (Factor(name, factor.values), self.transitions[factor.name])
        if self.ending is not None:
            waiting[ENDING.name] = (ENDING, self.ending)
        places = {name: k for k, name in enumerate(waiting)}
        sorter = TopologicalSorter({n: parents(t) & places.keys() for n, (_, t) in waiting.items()})
        try:
            sorter.prepare()
        except CycleError as error:
            cycle = listing(map(shown, sorted(set(error.args[1]), key=places.__getitem__)))
            raise InputError(
                f"{self.name}: some of {cycle} are defined in terms of themselves"
            ) from None
        order: list[tuple[Factor, Tree]] = []
        while ready := sorted(sorter.get_ready(), key=places.__getitem__):
            order += map(waiting.pop, ready)
            sorter.done(*ready)
        return order

    @property
    def is_layered(self) -> bool:
        """Whether trials end, or some tree has a same-step parent."""
        names = {factor.name for factor in self.inputs}
        read = (n.parent for n in nodes(*self.target_trees()) if isinstance(n, Switch | Copy))
        return self.ending is not None or not names.issuperset(read)

    @property
    def enforces_itself(self) -> bool:
        """Whether this is a gadget that is exact without its preconditions."""
        real = {name for name, part in self.parts.items() if part == "state"}
        return bool(self.origin) and not any(parents(tree) & real for tree in self.preconditions)

    def target_trees(self) -> list[Tree]:
        """List the trees that a learner has to learn.

        Returns:
            The transition trees in the order of `states`, then the reward trees.
        """
        return [*(self.transitions[f.name] for f in self.states), *self.rewards.values()]

    def scopes(self) -> list[tuple[int, ...]]:
        """Find the parents of each of `target_trees`.

        Returns:
            Indices into `inputs`. A same-step parent counts as all the inputs that it depends on.
        """
        return self.inputs_of(self.target_trees())

    def inputs_of(self, trees: list[Tree]) -> list[tuple[int, ...]]:
        """Find what some trees depend on, directly or within the step.

        Args:
            trees: Trees on the factors of this DBN.

        Returns:
            For each, indices into `inputs`.
        """
        reach = {factor.name: {i} for i, factor in enumerate(self.inputs)}

        def scope(tree: Tree) -> set[int]:
            return {index for name in parents(tree) for index in reach[name]}

        for factor, tree in self.drawn() if self.is_layered else ():
            reach[factor.name] = scope(tree)
        return [tuple(sorted(scope(tree))) for tree in trees]

    def spaces(self) -> Spaces:
        """Leave out all that a learner may not be told.

        Returns:
            The factors, the legal actions, the ranges of the rewards and any signature.
        """
        ranges = []
        for tree in self.rewards.values():
            amounts = [node.value for node in nodes(tree) if isinstance(node, Constant)]
            ranges.append((min(amounts), max(amounts)))
        if self.ending is not None:  # nothing is paid after the end
            ranges = [(min(low, 0), max(high, 0)) for low, high in ranges]
        scale, legal = RewardScale.covering(ranges), tuple(self.preconditions)
        factors = tuple(self.states), tuple(self.actions), tuple(self.rewards)
        return Spaces(*factors, scale, legal, signature=self.signature)

    def graph(self) -> nx.DiGraph:
        """The two-slice network. Its edges are derived from the trees, so the two always agree.

        Nodes are ``("state", name)``, ``("action", name)``, ``("next", name)`` and
        ``("reward", name)``. Each has a ``part``; the last two kinds have their ``tree``.
        So have ``("hidden", name)`` and ``("end", "ends")``, where the problem has them.

        Returns:
            A networkx graph.
        """
        import networkx as nx

        graph = nx.DiGraph(name=self.name)
        sources = {f.name: ("state", f.name) for f in self.states}
        sources |= {f.name: ("action", f.name) for f in self.actions}
        graph.add_nodes_from((node, {"part": self.parts[n]}) for n, node in sources.items())
        sources |= {later(f.name): ("next", f.name) for f in self.states}
        sources |= {f.name: ("hidden", f.name) for f in self.hidden}
        groups = {"hidden": self.draws, "next": self.transitions, "reward": self.rewards}
        groups["end"] = {} if self.ending is None else {"ends": self.ending}
        for kind, trees in groups.items():
            for name, tree in trees.items():
                part = self.parts[name] if kind == "next" else kind
                graph.add_node((kind, name), part=part, tree=tree)
                graph.add_edges_from((sources[p], (kind, name)) for p in sorted(parents(tree)))
        return nx.freeze(graph)
