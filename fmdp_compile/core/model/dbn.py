"""The one DBN type, which serves true problems, imported files and gadgets."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.network import END, SHAPING, Attribute, Kind, Network, Node, Trees
from fmdp_compile.core.model.objective import Objective, choose_objective
from fmdp_compile.core.model.signature import Signature
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.spaces import RewardScale, Spaces
from fmdp_compile.core.model.support import Support
from fmdp_compile.core.model.trees import Constant, Tree, fits, later, nodes, parents, shown

__all__ = ["DBN", "ENDING", "Annotations", "Origin"]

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


@dataclass
class Annotations:
    """What only the reader of a file or a message needs. None of it bears on the dynamics."""

    notes: list[str] = field(default_factory=list)
    """What emitted files tell their reader."""
    meanings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For a gadget's numbered factors, what each value stands for."""
    places: dict[Tree, str] = field(default_factory=dict)
    """Where in a file each precondition stands."""

    def copy(self) -> Annotations:
        return Annotations(list(self.notes), dict(self.meanings), dict(self.places))


class DBN:
    """A factored MDP, as a dynamic Bayesian network. A step's reward is the mean of the reward
    trees.

    Its factors and trees are kept in a networkx `graph`. `states`, `transitions`, `rewards` and the
    like are views of that, and setting a tree sets the edges from its parents.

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
        support: For a fitted model, what its log covers.
        signature: The objects and the relations behind the factors, if there are any.
        starts_anywhere: Whether a solution must cover every state, and not only those in reach.

    >>> from fmdp_compile import load_problem
    >>> ring = load_problem("sysadmin-ring:3")
    >>> [factor.name for factor in ring.states], ring.scopes()[1]
    (['up0', 'up1', 'up2'], (0, 1, 3))
    >>> ring.graph().has_edge(("state", "up0"), ("next", "up1"))
    True
    """

    def __init__(
        self,
        name: str,
        states: Iterable[Factor] = (),
        actions: Iterable[Factor] = (),
        transitions: Mapping[str, Tree] | None = None,
        rewards: Mapping[str, Tree] | None = None,
        preconditions: Iterable[Tree] = (),
        initial: Mapping[str, int] | None = None,
        parts: Mapping[str, str] | None = None,
        period: int = 1,
        horizon: int = 40,
        origin: Origin | None = None,
        discount: float = 1.0,
        own: Objective | None = None,
        hidden: Iterable[Factor] = (),
        draws: Mapping[str, Tree] | None = None,
        ending: Tree | None = None,
        starts: Starts | None = None,
        *,
        support: Support | None = None,
        signature: Signature | None = None,
        starts_anywhere: bool = False,
    ) -> None:
        self.name = name
        self.preconditions = list(preconditions)
        self.period = period
        self.horizon = horizon
        self.origin = origin
        self.discount = discount
        self.own = own
        self.starts = starts
        self.support = support
        self.signature = signature
        self.starts_anywhere = starts_anywhere
        self.annotations = Annotations()
        self._keep(Network())
        parts = parts or {}
        initial = initial or {}
        for factor in states:
            self.add_state(factor, parts.get(factor.name, "state"), initial.get(factor.name, 0))
        for factor in actions:
            self.add_action(factor, parts.get(factor.name, "action"))
        for factor in hidden:
            self.add_hidden(factor, (draws or {})[factor.name])
        self.transitions.update(transitions or {})
        self.rewards.update(rewards or {})
        self.ending = ending

    def _keep(self, network: Network) -> None:
        self.network = network
        self._transitions = Trees(network, "next")
        self._rewards = Trees(network, "reward")
        self.draws = Trees(network, "hidden")
        self.parts = Attribute[str](network.declared, "part")
        self._initial = Attribute[int](network.started, "initial")

    def __repr__(self) -> str:
        return f"<DBN {self.name}: {len(self.states)} state and {len(self.actions)} action factors>"

    @property
    def states(self) -> Sequence[Factor]:
        """The state factors."""
        return self.network.factors["state"]

    @property
    def actions(self) -> Sequence[Factor]:
        """The action factors."""
        return self.network.factors["action"]

    @property
    def hidden(self) -> Sequence[Factor]:
        """The factors that a step draws, and that only that step reads."""
        return self.network.factors["hidden"]

    @property
    def transitions(self) -> Trees:
        """Each state factor's decision tree, by its name."""
        return self._transitions

    @transitions.setter
    def transitions(self, trees: Mapping[str, Tree]) -> None:
        self._transitions.replace(trees)

    @property
    def rewards(self) -> Trees:
        """Each reward factor's tree, by its name."""
        return self._rewards

    @rewards.setter
    def rewards(self, trees: Mapping[str, Tree]) -> None:
        self._rewards.replace(trees)

    @property
    def initial(self) -> Attribute[int]:
        """Each state factor's first value index, by its name."""
        return self._initial

    @initial.setter
    def initial(self, values: Mapping[str, int]) -> None:
        for name, value in dict(values).items():
            self._initial[name] = value

    @property
    def ending(self) -> Tree | None:
        """The tree that gives 1 where a step ends the trial, if trials end."""
        return Trees(self.network, "end").get(END[1])

    @ending.setter
    def ending(self, tree: Tree | None) -> None:
        Trees(self.network, "end").replace({} if tree is None else {END[1]: tree})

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
        self._declare("state", factor, part, initial)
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
        self._declare("action", factor, part)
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
        self._declare("hidden", factor, "hidden")
        self.draws[factor.name] = tree
        return factor

    def copy(self, **changes: object) -> DBN:
        """Copy the DBN, so that the copy can be added to without touching this one.

        Args:
            **changes: New values for some fields.

        Returns:
            The copy.
        """
        copied = copy.copy(self)
        copied._keep(self.network.copy())
        copied.preconditions = list(self.preconditions)
        copied.annotations = self.annotations.copy()
        for name, value in changes.items():
            if not hasattr(copied, name):
                raise TypeError(f"a DBN has no field {name!r}")
            setattr(copied, name, value)
        return copied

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
        stated = self.own or Objective(self.horizon, self.discount)
        return choose_objective(horizon, discount, stated, ends=self.ending is not None)

    def _declare(self, kind: Kind, factor: Factor, part: str, initial: int = 0) -> None:
        if factor.name in self.network.declared:
            raise InputError(f"{self.name}: two factors are named {factor.name!r}")
        self.network.declare(kind, factor, part, initial)

    def unused_name(self, name: str) -> str:
        """Find a name for a new factor.

        Args:
            name: The name wanted.

        Returns:
            That name, with a suffix if a factor already has it.
        """
        while name in self.network.declared:
            name += "_2"
        return name

    @property
    def inputs(self) -> list[Factor]:
        """The state factors, then the action factors."""
        return [*self.states, *self.actions]

    @property
    def initial_state(self) -> np.ndarray:
        """The value indices of `initial`."""
        return np.array([node["initial"] for node in self.network.started.values()], VALUE)

    @property
    def start(self) -> Starts:
        """The start distribution, even if it has one state."""
        return self.starts or Starts.at(self.initial_state)

    def start_at(self, starts: Starts) -> None:
        """Set the start distribution. `initial` becomes its likeliest state.

        Args:
            starts: States as rows of value indices, with their probabilities.
        """
        likeliest = starts.states[starts.probabilities.argmax()].tolist()
        for factor, value in zip(self.states, likeliest, strict=True):
            self.initial[factor.name] = value
        self.starts = starts if len(starts.states) > 1 else None

    def drawn(self) -> list[tuple[Factor, Tree]]:
        """List all that a step draws.

        Returns:
            Each factor with its tree, after its same-step parents.

        Raises:
            InputError: If those parents form a cycle.
        """
        draws: dict[Node, tuple[Factor, Tree]] = {}
        for factor in self.hidden:
            draws["hidden", factor.name] = (factor, self.draws[factor.name])
        for factor in self.states:
            following = Factor(later(factor.name), factor.values)
            draws["next", factor.name] = (following, self.transitions[factor.name])
        if self.ending is not None:
            draws[END] = (ENDING, self.ending)
        places = {node: place for place, node in enumerate(draws)}
        within_step = nx.DiGraph()
        within_step.add_nodes_from(draws)
        within_step.add_edges_from(e for e in self.network.graph.out_edges(draws) if e[1] in draws)
        try:
            layers = list(nx.topological_generations(within_step))
        except nx.NetworkXUnfeasible:
            cycle = sorted((node for node, _ in nx.find_cycle(within_step)), key=places.__getitem__)
            names = listing(shown(draws[node][0].name) for node in cycle)
            raise InputError(
                f"{self.name}: some of {names} are defined in terms of themselves"
            ) from None
        return [draws[node] for layer in layers for node in sorted(layer, key=places.__getitem__)]

    @property
    def has_same_step_parents(self) -> bool:
        """Whether a transition or a reward reads something that its own step draws."""
        network = self.network
        drawn = [("hidden", name) for name in self.draws]
        drawn += [("next", name) for name in self.transitions]
        readers = [reader for _, reader in network.graph.out_edges(drawn)]
        readers += [reader for waiting in network.awaited.values() for reader in waiting]
        return any(kind in ("next", "reward") for kind, _ in readers)

    @property
    def is_layered(self) -> bool:
        """Whether trials end, or some tree has a same-step parent."""
        return self.ending is not None or self.has_same_step_parents

    @property
    def shaping(self) -> list[str]:
        """The rewards that the pass ``shape`` added."""
        rewards = self.network.with_trees["reward"]
        return [name for name, node in rewards.items() if node["part"] == SHAPING]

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

        if self.is_layered:
            for factor, tree in self.drawn():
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
        return Spaces(
            tuple(self.states),
            tuple(self.actions),
            tuple(self.rewards),
            RewardScale.covering(ranges),
            tuple(self.preconditions),
            signature=self.signature,
        )

    def graph(self) -> nx.DiGraph:
        """The two-slice network, as a view that cannot be changed.

        Nodes are ``("state", name)``, ``("action", name)``, ``("next", name)`` and
        ``("reward", name)``. Each has a ``part``; the last two kinds have their ``tree``.
        So have ``("hidden", name)`` and ``("end", "ends")``, where the problem has them.

        Returns:
            A networkx graph.
        """
        self.network.graph.name = self.name
        return self.network.graph.copy(as_view=True)

    def verify(self) -> None:
        """Check that the DBN is whole and in range. Kernels trust that it is.

        Raises:
            InputError: If a tree is missing, reads an unknown factor or gives an impossible value;
                or if a start state is out of range.
        """
        if self.network.awaited:
            unknown = listing(map(shown, self.network.awaited))
            raise InputError(f"{self.name}: a tree reads {unknown}, which is no factor")
        if self.transitions.keys() != self.initial.keys() or not self.rewards:
            raise InputError(f"{self.name}: it needs a reward, and one tree for each state factor")
        drawn = self.drawn()
        inputs = {factor.name: factor.size for factor in self.inputs}
        sizes = inputs | {factor.name: factor.size for factor, _ in drawn}
        checks = [(shown(factor.name), fits(tree, sizes, factor.size)) for factor, tree in drawn]
        checks += [(name, fits(tree, sizes, None)) for name, tree in self.rewards.items()]
        checks += [("a precondition", fits(tree, inputs, None)) for tree in self.preconditions]
        checks.append(("the start", self.start.fits(self.states)))
        for name, is_sound in checks:
            if not is_sound:
                raise InputError(f"{self.name}: a value or a probability of {name} is out of range")
