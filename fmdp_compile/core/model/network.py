"""The two-slice network of a DBN, as a networkx graph.

A node is a pair of a kind and a name. Setting a node's tree sets its incoming edges, so a scope is
always the node's predecessors.

==========  ==========================================  ===============================
kind        stands for                                  attributes
==========  ==========================================  ===============================
``state``   a state factor, before the step             ``factor``, ``part``, ``initial``
``action``  an action factor                            ``factor``, ``part``
``hidden``  a value that only its own step reads        ``factor``, ``part``, ``tree``
``next``    a state factor, after the step              ``part``, ``tree``
``reward``  a reward factor                             ``part``, ``tree``
``end``     whether the step ends the trial             ``part``, ``tree``
==========  ==========================================  ===============================
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from typing import Any, Generic, Literal, Self, TypeVar

import networkx as nx

from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import Tree, later, parents

__all__ = ["END", "SHAPING", "Attribute", "Kind", "Network", "Node", "Trees"]

Kind = Literal["state", "action", "hidden", "next", "reward", "end"]
Node = tuple[Kind, str]
END: Node = ("end", "ends")
SHAPING = "shaping"
"""The part of a reward node that is a term of a potential, and no reward of the problem."""

Value = TypeVar("Value")
_Attributes = dict[str, Any]
"""What networkx keeps at a node."""


class Network:
    """The `graph`, with an index of its nodes by name.

    `factors` lists the declared factors of each kind. `declared` has the attributes of all of
    those, `started` of the state factors alone, and `with_trees` of each kind's nodes that have a
    tree. All are in the order in which they were added.
    """

    def __init__(self) -> None:
        self.graph = nx.DiGraph()
        self.factors: dict[Kind, list[Factor]] = {"state": [], "action": [], "hidden": []}
        self.declared: dict[str, _Attributes] = {}
        self.started: dict[str, _Attributes] = {}
        self.with_trees: dict[Kind, dict[str, _Attributes]] = {
            "hidden": {},
            "next": {},
            "reward": {},
            "end": {},
        }
        self.sources: dict[str, Node] = {}
        """The node behind each name that a tree may read."""
        self.awaited: dict[str, set[Node]] = {}
        """The readers of each name that is not declared yet. They get their edges when it is."""

    def declare(self, kind: Kind, factor: Factor, part: str, initial: int = 0) -> None:
        """Add a factor. A state factor gets a node in each slice."""
        node = (kind, factor.name)
        self.graph.add_node(node, factor=factor, part=part)
        attributes = self.declared[factor.name] = self.graph.nodes[node]
        self.factors[kind].append(factor)
        self._offer(factor.name, node)
        if kind == "state":
            attributes["initial"] = initial
            self.started[factor.name] = attributes
            following: Node = ("next", factor.name)
            self.graph.add_node(following, part=part)
            self._offer(later(factor.name), following)

    def _offer(self, name: str, node: Node) -> None:
        self.sources[name] = node
        for reader in self.awaited.pop(name, ()):
            self.graph.add_edge(node, reader)

    def set_tree(self, node: Node, tree: Tree) -> None:
        """Give a node its tree, and an edge from each parent that the tree reads."""
        kind, name = node
        attributes = self.with_trees[kind].get(name)
        if attributes is not None:
            self._disconnect(node)
        else:
            if node not in self.graph:
                self.graph.add_node(node, part=kind)
            attributes = self.with_trees[kind][name] = self.graph.nodes[node]
        attributes["tree"] = tree
        for parent in sorted(parents(tree)):
            if parent in self.sources:
                self.graph.add_edge(self.sources[parent], node)
            else:
                self.awaited.setdefault(parent, set()).add(node)

    def remove_tree(self, node: Node) -> None:
        """Take a node's tree away. A reward or an ending is nothing without it."""
        kind, name = node
        self._disconnect(node)
        del self.with_trees[kind].pop(name)["tree"]
        if kind in ("reward", "end"):
            self.graph.remove_node(node)

    def _disconnect(self, node: Node) -> None:
        self.graph.remove_edges_from(list(self.graph.in_edges(node)))
        for name in parents(self.graph.nodes[node]["tree"]) & self.awaited.keys():
            self.awaited[name].discard(node)
            if not self.awaited[name]:
                del self.awaited[name]

    def remove_factors(self, names: Iterable[str]) -> None:
        """Remove factors with their trees. Whatever still reads one awaits it."""
        removed = set(names)
        for name in removed:
            drawn: Node = ("next" if name in self.started else "hidden", name)
            if name in self.with_trees[drawn[0]]:
                self.remove_tree(drawn)
        for name in removed:
            del self.declared[name]
            self.started.pop(name, None)
            for read_as in self.sources.keys() & (name, later(name)):
                node = self.sources.pop(read_as)
                if self.graph.out_degree(node):
                    self.awaited[read_as] = set(self.graph.successors(node))
                self.graph.remove_node(node)
        for kind, factors in self.factors.items():
            self.factors[kind] = [factor for factor in factors if factor.name not in removed]

    def copy(self) -> Network:
        """An independent copy. Trees never change, so it shares those."""
        copied = Network()
        copied.graph = self.graph.copy()
        nodes = copied.graph.nodes
        copied.factors = {kind: list(factors) for kind, factors in self.factors.items()}
        copied.declared = {name: nodes[self.sources[name]] for name in self.declared}
        copied.started = {name: copied.declared[name] for name in self.started}
        for kind, names in self.with_trees.items():
            copied.with_trees[kind] = {name: nodes[kind, name] for name in names}
        copied.sources = dict(self.sources)
        copied.awaited = {name: set(readers) for name, readers in self.awaited.items()}
        return copied

    def in_order(self) -> Iterator[Node]:
        """Every node: the inputs of a step, and then what it works out."""
        for kind in ("state", "action"):
            for factor in self.factors[kind]:
                yield self.sources[factor.name]
        for drawn_kind, names in self.with_trees.items():
            for name in names:
                yield drawn_kind, name


class Attribute(Mapping[str, Value], Generic[Value]):
    """A view of one attribute of some nodes, by their names."""

    def __init__(self, nodes: Mapping[str, _Attributes], key: str) -> None:
        self._nodes = nodes
        self._key = key

    def __getitem__(self, name: str) -> Value:
        value: Value = self._nodes[name][self._key]
        return value

    def __contains__(self, name: object) -> bool:
        return name in self._nodes

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __setitem__(self, name: str, value: Value) -> None:
        self._nodes[name][self._key] = value


class Trees(Attribute[Tree], MutableMapping[str, Tree]):
    """A view of the trees of one kind of node. Writing to it rewires the graph."""

    def __init__(self, network: Network, kind: Kind) -> None:
        super().__init__(network.with_trees[kind], "tree")
        self._network = network
        self._kind = kind

    def __setitem__(self, name: str, tree: Tree) -> None:
        self._network.set_tree((self._kind, name), tree)

    def __delitem__(self, name: str) -> None:
        if name not in self:
            raise KeyError(name)
        self._network.remove_tree((self._kind, name))

    def __or__(self, trees: Mapping[str, Tree]) -> dict[str, Tree]:
        return {**self, **trees}

    def __ior__(self, trees: Mapping[str, Tree]) -> Self:
        self.update(trees)
        return self

    def replace(self, trees: Mapping[str, Tree]) -> None:
        """Have just these trees, in their order."""
        wanted = dict(trees)
        if list(wanted) != list(self):
            self.clear()
        for name, tree in wanted.items():
            if self.get(name) is not tree:
                self[name] = tree
