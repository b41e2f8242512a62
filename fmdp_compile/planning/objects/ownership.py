"""Which factors, actions, draws and reward terms of a DBN belong to which object.

An object is the arguments of a state fluent. Its class is its types, its factors' values, its own
facts, and what other facts say of each of its arguments.

Colour refinement finds which objects those facts cannot tell apart.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from fmdp_compile.core.errors import OracleError
from fmdp_compile.core.model.atoms import atom_name, code_of, readings
from fmdp_compile.core.model.budgets import Budget
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.signature import Signature
from fmdp_compile.core.model.trees import Copy, Switch, Tree, is_random, later, nodes, parents

__all__ = ["Ownership"]

_MOST_LOCAL_STATES, _MOST_OUTCOMES = 512, 4_096
"""For one object."""
_LOCAL = 3
"""A reward term on more objects than this links none of them."""
_ROUNDS = 3
"""A fact tells objects apart through a chain of up to so many relations."""


def _refuse(cause: str) -> NoReturn:
    raise OracleError(f"the problem does not fall into objects, since {cause}")


class Ownership:
    """Lists are by object, unless said otherwise.

    A *setting* is an action factor with a value other than its `idle` one. Its `parts` are the
    actions that it stands for, each as object·A + action. `alone` has the setting of each object's
    action by itself, or −1. An object has `owned` reward terms, and `borrowed` ones that are
    another's but read its action too. It is linked to the objects whose state it reads.

    Policies of format 4 were planned for `coarse` classes, which go by an object's own facts alone.
    """

    def __init__(self, dbn: DBN, *, coarse: bool = False) -> None:
        if not dbn.signature:
            _refuse("it has no signature")
        if dbn.ending is not None:
            _refuse("its trials end")
        self._dbn = dbn
        self._signature = dbn.signature
        self._numbers: dict[tuple[tuple[str, ...], tuple[str, ...]], int] = {}
        self.coarse = coarse
        self._read_states()
        self._read_actions()
        self._read_preconditions()
        self._read_trees()

    def _read_states(self) -> None:
        signature, states = self._signature, self._dbn.states
        self.owners = np.full(len(states), -1)
        self.schemas = [""] * len(states)
        """By state factor."""
        read = readings(signature, "state", states)
        for schema in (schema for schema in signature.schemas if schema.kind == "state"):
            for atom, column in zip(
                signature.atoms(schema), read[schema.name].columns.tolist(), strict=True
            ):
                if self.schemas[column]:
                    _refuse(f"{states[column].name} stands for several fluents")
                number = self._numbers.setdefault((schema.types, atom), len(self._numbers))
                self.owners[column] = number
                self.schemas[column] = schema.name
        if self.owners.min() < 0:
            _refuse(f"{states[int(self.owners.argmin())].name} stands for no fluent")
        self.factors: list[list[int]] = [[] for _ in self._numbers]
        for column in sorted(range(len(states)), key=self.schemas.__getitem__):
            self.factors[self.owners[column]].append(column)
        facts = [schema for schema in signature.schemas if schema.kind == "fact"]
        with_state = {atom[0] for _, atom in self._numbers if len(atom) == 1}
        colours = {} if self.coarse else colours_of(signature, with_state)
        known: dict[object, int] = {}
        self.classes = np.empty(len(self.factors), np.int64)
        for (types, atom), number in self._numbers.items():
            factors = [states[column] for column in self.factors[number]]
            if math.prod(factor.size for factor in factors) > _MOST_LOCAL_STATES:
                _refuse(
                    f"{factors[0].name} and its like have over {_MOST_LOCAL_STATES} joint values"
                )
            given = (
                signature.facts.get(e.name, {}).get(atom, e.default)
                for e in facts
                if e.types == types
            )
            key = types, *(factor.values for factor in factors), *given, *map(colours.get, atom)
            self.classes[number] = known.setdefault(key, len(known))

    def _read_actions(self) -> None:
        signature, actions = self._signature, self._dbn.actions
        changes: dict[tuple[int, int], dict[int, tuple[Any, ...]]] = defaultdict(dict)
        read = readings(signature, "action", actions)
        for schema in (schema for schema in signature.schemas if schema.kind == "action"):
            default = code_of(signature, schema, schema.default)
            for atom, column, codes in zip(
                signature.atoms(schema), *read[schema.name], strict=True
            ):
                number = self._numbers.get((schema.types, atom))
                if number is None:
                    _refuse(f"no state fluent has the arguments of {atom_name(schema.name, atom)}")
                for value in np.flatnonzero(codes[: actions[column].size] != default).tolist():
                    changed = changes[int(column), value]
                    changed[number] = (*changed.get(number, ()), schema.name, codes[value])
        idle = [
            next((v for v in range(f.size) if (k, v) not in changes), -1)
            for k, f in enumerate(actions)
        ]
        if not changes or min(idle) < 0:
            _refuse("it has no choice between acting and doing nothing")
        labels = dict.fromkeys(
            [(), *(label for change in changes.values() for label in change.values())]
        )
        numbers = {label: k for k, label in enumerate(labels)}
        self.idle = np.array(idle, VALUE)
        self.settings = np.array(list(changes), np.int64)
        self.parts = [
            [number * len(numbers) + numbers[label] for number, label in change.items()]
            for change in changes.values()
        ]
        self.alone = np.full((len(self.factors), len(numbers)), -1)
        self._actors: dict[str, dict[int, int]] = {factor.name: {} for factor in actions}
        """By action factor and value, the one object that it acts on."""
        for setting, ((column, value), parts) in enumerate(zip(changes, self.parts, strict=True)):
            if len(parts) == 1:
                self.alone.flat[parts[0]] = setting
                self._actors[actions[column].name][value] = parts[0] // len(numbers)
        self._idle = {factor.name: value for factor, value in zip(actions, idle, strict=True)}

    def _read_preconditions(self) -> None:
        """A budget on actions is kept as a sum, since its tree is as deep as they are many."""
        actions = {factor.name: k for k, factor in enumerate(self._dbn.actions)}
        self.checks: list[list[int]] = [[] for _ in actions]
        """By action factor, the other preconditions that read it."""
        costs, room = [], []
        for number, tree in enumerate(self._dbn.preconditions):
            if isinstance(tree, Budget) and all(f.name in actions for f, _ in tree.costs):
                rows = {actions[factor.name]: row for factor, row in tree.costs}
                usual = {k: row[self.idle[k]] for k, row in rows.items()}
                costs.append([rows[k][v] - usual[k] if k in rows else 0 for k, v in self.settings])
                room.append(tree.most - sum(usual.values()))
            else:
                for name in parents(tree) & actions.keys():
                    self.checks[actions[name]].append(number)
        self.costs = np.array(costs, np.int64).reshape(len(room), len(self.settings)).T.copy()
        """By setting and budget."""
        self.room = np.array(room, np.int64)
        self.alone[np.isin(self.alone, np.flatnonzero((self.costs > self.room).any(axis=1)))] = -1

    def _acting_on(self, tree: Tree) -> set[int]:
        """The objects whose action can change what a tree gives."""
        owners = set[int]()
        for node in nodes(tree):
            if isinstance(node, Switch | Copy):
                actors = self._actors.get(node.parent)
                if actors:
                    values: Iterable[int] = actors
                    if isinstance(node, Switch):
                        usual = node.child(self._idle[node.parent])
                        values = node.cases if usual == node.default else actors
                        values = (v for v in values if v in actors and node.child(v) != usual)
                    owners.update(map(actors.__getitem__, values))
        return owners

    def _read_trees(self) -> None:
        dbn = self._dbn
        drawn = self._dbn.drawn()
        places = {factor.name: k for k, (factor, _) in enumerate(drawn)}
        columns = {factor.name: k for k, factor in enumerate(dbn.states)}
        needs: list[tuple[set[int], set[int], set[int]]] = []

        def needs_of(tree: Tree) -> tuple[set[int], set[int], set[int]]:
            """The draws that it waits for, the state factors that it reads, and who acts on it."""
            draws = {places[name] for name in parents(tree) if name in places}
            states = {columns[name] for name in parents(tree) if name in columns}
            needed = draws, states, self._acting_on(tree)
            for earlier in list(draws):
                for ours, theirs in zip(needed, needs[earlier], strict=True):
                    ours |= theirs
            return needed

        needs.extend(needs_of(tree) for _, tree in drawn)
        draws, reads = ([set[int]() for _ in self.factors] for _ in range(2))
        for factor, owner in zip(dbn.states, self.owners.tolist(), strict=True):
            place = places[later(factor.name)]
            earlier, states, actors = needs[place]
            if actors - {owner}:
                _refuse(f"another object's action changes {factor.name}")
            draws[owner] |= {place, *earlier}
            reads[owner] |= states
        self.owned, self.borrowed = ([list[int]() for _ in self.factors] for _ in range(2))
        self.is_local = True
        """Whether each reward term reads the states of a few objects only."""
        for term, tree in enumerate(dbn.rewards.values()):
            earlier, states, actors = needs_of(tree)
            objects = sorted(set(self.owners[list(states)].tolist()))
            owner, *others = sorted(actors) or objects[:1] or [0]
            self.owned[owner].append(term)
            for other in others:
                self.borrowed[other].append(term)
            for member in (owner, *others):
                draws[member] |= earlier
            self.is_local &= len(objects) <= _LOCAL
            reads[owner] |= states if len(objects) <= _LOCAL else set()
        self.draws = list(map(sorted, draws))
        outcomes = [factor.size if is_random(tree) else 1 for factor, tree in drawn]
        if max(math.prod(outcomes[k] for k in draw) for draw in draws) > _MOST_OUTCOMES:
            _refuse(f"one object's step has over {_MOST_OUTCOMES:,} outcomes")
        pairs = [(i, k) for i, columns in enumerate(reads) for k in columns if self.owners[k] != i]
        self.seen = {self.schemas[k] for _, k in pairs}
        """The fluents that some other object reads."""
        ends = np.array(sorted({(i, self.owners[k]) for i, k in pairs}), int).reshape(-1, 2)
        self.link = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (len(reads),) * 2)


def colours_of(signature: Signature, with_state: Collection[str]) -> dict[str, int]:
    """A number for each object or enum's value, which it shares with those of the same types that
    have the same facts, with objects that are alike.

    A boolean fact between two objects `with_state` is a link, and tells nothing: a value function
    follows links by itself.
    """
    kinds: dict[str, list[Hashable]] = defaultdict(list)
    for kind, members in signature.objects.items():
        for member in members:
            kinds[member].append((kind, member) if kind in signature.enums else kind)
    colours = _numbered({member: tuple(types) for member, types in kinds.items()})
    facts = [
        (schema.name, atom, value)
        for schema in signature.schemas
        for atom, value in signature.facts.get(schema.name, {}).items()
        if value != schema.default
        if schema.range != "bool" or sum(member in with_state for member in atom) < 2
    ]
    for _ in range(_ROUNDS):
        seen: dict[str, list[str]] = defaultdict(list)
        for name, atom, value in facts:
            fact = name, [colours[member] for member in atom], colours.get(value, value)
            for place, member in enumerate(atom):
                seen[member].append(repr((place, fact)))
        colours = _numbered({m: (colour, *sorted(seen[m])) for m, colour in colours.items()})
    return colours


def _numbered(keys: Mapping[str, Hashable]) -> dict[str, int]:
    numbers: dict[Hashable, int] = {}
    return {member: numbers.setdefault(key, len(numbers)) for member, key in keys.items()}
