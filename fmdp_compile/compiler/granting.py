"""From the options that speak of structure to the `Knowledge` that a learner gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fmdp_compile.compiler.action_parents import sources_of, split_actions
from fmdp_compile.compiler.knowledge import Knowledge, Prior
from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.model.layout import Scope
from fmdp_compile.core.model.spaces import Spaces

__all__ = ["Hints", "grant"]


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the user says of the scopes, by name. The first five fields are those of `Settings`."""

    scope_size: int | str | None = None
    scope_sizes: Mapping[str, int | str] = field(default_factory=dict)
    known: Sequence[str] = ()
    parents: Mapping[str, Sequence[Sequence[str]]] = field(default_factory=dict)
    always: Sequence[str] = ()
    splits_actions: bool = False
    """Whether a parent is one value of an action factor."""
    searched: bool = False
    """Whether a search proposes the candidates."""
    holds_action: bool = False
    """Whether every scope must hold the action, as under the sequential gadget."""


def grant(spaces: Spaces, hints: Hints, truth: Sequence[Scope] | None = None) -> Knowledge:
    """The hints as knowledge. Of the `truth`, only known scopes and default sizes get in."""
    counted = split_actions(spaces) if hints.splits_actions else spaces
    names = _Names(counted, spaces)
    always = {index for text in hints.always for index in names.inputs(text, "--always")}
    actions = set(range(len(counted.states), len(counted.inputs)))
    if hints.holds_action:
        always |= actions
    # To hold the whole action is then to hold some of its values.
    some = actions if hints.splits_actions and actions <= always else set()
    always -= some

    listed = _listed_scopes(names, hints, truth)
    sizes = {
        target: size
        for text, size in hints.scope_sizes.items()
        for target in names.targets(text, "--scope-size")
    }
    priors = []
    for target in range(len(counted.targets)):
        size = sizes.get(target, hints.scope_size)
        if target in listed:
            priors.append(Prior(max(map(len, listed[target])), listed[target]))
        elif hints.searched:
            priors.append(_searched(counted, target, size, always))
        elif isinstance(size, int):
            priors.append(_bounded(counted, size, always, some))
        elif size is None and truth is not None:
            priors.append(_as_large_as_true(counted, target, truth, always, some))
        else:
            fewest = max(1, len(always) + bool(some))
            priors.append(Prior(fewest, grows=True, doubles=size == "double"))
    return Knowledge(
        spaces,
        tuple(priors),
        always=tuple(sorted(always)),
        splits_actions=hints.splits_actions,
        some=tuple(sorted(some)),
        asks_growth="auto" in (hints.scope_size, *hints.scope_sizes.values()),
        asks_always=bool(hints.always),
    )


def _searched(spaces: Spaces, target: int, size: int | str | None, always: set[int]) -> Prior:
    """Until a search has had data, a factor's one candidate is the factor itself."""
    itself = {target} if target < len(spaces.states) else set()
    first = tuple(sorted(always | itself))
    return Prior(len(first), (first,), searched=True, most=size if isinstance(size, int) else None)


def _bounded(spaces: Spaces, size: int, always: set[int], some: set[int]) -> Prior:
    """Every scope within the user's bound."""
    held = spaces.names(sorted(always))
    if some:
        held.append("an action value")
    if size < len(held):
        raise InputError(
            f"--scope-size {size} has no room for {listing(held)}, "
            f"which every scope must hold; raise it to {len(held)} or more"
        )
    return Prior(min(size, len(spaces.inputs)), guessed=True)


def _as_large_as_true(
    spaces: Spaces, target: int, truth: Sequence[Scope], always: set[int], some: set[int]
) -> Prior:
    """The paper's m: the largest true scope among the transitions, or among the rewards."""
    state_factors = len(spaces.states)
    peers = truth[:state_factors] if target < state_factors else truth[state_factors:]
    size = 1
    for scope in peers:
        lacks_action = bool(some) and some.isdisjoint(scope)
        size = max(size, len(always.union(scope)) + lacks_action)
    return Prior(size, single=all(len(some.intersection(scope)) <= 1 for scope in peers))


def _listed_scopes(
    names: "_Names", hints: Hints, truth: Sequence[Scope] | None
) -> dict[int, tuple[Scope, ...]]:
    listed: dict[int, tuple[Scope, ...]] = {}
    for text, options in hints.parents.items():
        scopes = {
            tuple(sorted({i for part in scope for i in names.inputs(part, "--parents")}))
            for scope in options
        }
        for target in names.targets(text, "--parents"):
            listed[target] = tuple(sorted(scopes.union(listed.get(target, ()))))
            if not listed[target] or (len(listed[target]) > 1 and () in listed[target]):
                raise InputError(f"--parents {text}: give one scope, or several that are not empty")
    for text in hints.known:
        if truth is None:
            raise InputError(
                "--known needs a PROBLEM that has the true scopes; use --parents X=A,B"
            )
        for target in names.targets(text, "--known"):
            if listed.setdefault(target, (truth[target],)) != (truth[target],):
                raise InputError(f"--known {text} and --parents both give a scope for one factor")
    return listed


class _Names:
    """Finds factors by the names in an option. A name may itself hold commas."""

    def __init__(self, spaces: Spaces, real: Spaces) -> None:
        state_factors = len(spaces.states)
        inputs = spaces.inputs
        self._input_names = [factor.name for factor in inputs]
        self._target_names = list(spaces.targets)
        # Later entries win, so a factor's own name beats every shorthand.
        self._inputs = {"action": list(range(state_factors, len(inputs)))}
        self._inputs |= {
            f.name.removeprefix("action_"): [i] for i, f in enumerate(inputs) if i >= state_factors
        }
        for i, (column, _) in enumerate(sources_of(real) if spaces is not real else ()):
            name = real.inputs[column].name
            if inputs[i].name != name:
                self._inputs[name] = sorted({*self._inputs.get(name, ()), i})
        self._inputs |= {factor.name: [i] for i, factor in enumerate(inputs)}
        everything = list(range(len(spaces.targets)))
        self._targets = {"all": everything, "rewards": everything[state_factors:]}
        for prefix in ("", "reward_"):
            self._targets |= {
                prefix + name: [j] for j, name in enumerate(spaces.rewards, state_factors)
            }
        self._targets.setdefault("reward", everything[state_factors:])
        self._targets |= {factor.name: [i] for i, factor in enumerate(spaces.states)}

    def inputs(self, text: str, option: str) -> list[int]:
        return _find(
            text, self._inputs, lambda: f"{option}: the factors are {listing(self._input_names)}"
        )

    def targets(self, text: str, option: str) -> list[int]:
        return _find(
            text,
            self._targets,
            lambda: f"{option}: choose from all, rewards, {listing(self._target_names)}",
        )


def _find(text: str, table: dict[str, list[int]], hint: Callable[[], str]) -> list[int]:
    pieces = text.split(",") if text else []
    indices = []
    while pieces:
        for length in range(len(pieces), 0, -1):
            name = ",".join(pieces[:length]).strip()
            alike = (
                [name] if name in table else [key for key in table if key.lower() == name.lower()]
            )
            if len(alike) == 1:
                indices += table[alike[0]]
                pieces = pieces[length:]
                break
        else:
            raise InputError(f"there is no factor {pieces[0].strip()!r} for {hint()}")
    return indices
