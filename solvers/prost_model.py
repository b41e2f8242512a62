"""Changes to a gadget that suit PROST's parser and search."""

from dataclasses import replace

from fmdp_compile.formats.rddl.coding import codings
from fmdp_compile.gadgets import Construction
from fmdp_compile.model.dbn import DBN
from fmdp_compile.model.factors import Factor
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.trees import FALSE, TRUE, Tree, parents, restrict, when
from fmdp_compile.planning.task import Task

__all__ = ["defer_tables", "pay_early", "solvable_steps", "with_fewer_picks"]

_MOST_ROWS = 2_048
"""Of the one table that takes the place of a factor's scopes."""
_NODES, _DEEPEST = 120_000, 6
"""The states of a gadget that PROST solves in 10 to 30 seconds; and the most real steps, past which
its trials are slow to label the deepest states."""
_FEW_FLUENTS, _MANY_FLUENTS = 12, 24
"""Its parser quickly makes a table on so few, and never makes one on so many."""


def with_fewer_picks(task: Task) -> Task:
    """The task with scopes merged where that is cheap. Each pick multiplies the search."""
    if isinstance(task.model, OptimisticModel) and task.construction is Construction.SEQUENTIAL:
        return replace(task, model=task.model.merged(_MOST_ROWS))
    return task


def solvable_steps(task: Task) -> int:
    """How many real steps of look-ahead PROST can solve outright; 0 if fewer than three.

    With no scope left to pick, a real step passes about 2·|S|²·|A| states, and the first and the
    last are almost free.
    """
    model, spaces = task.model, task.model.spaces
    if not isinstance(model, OptimisticModel) or task.construction is not Construction.SEQUENTIAL:
        return 0
    layers = _NODES // (2 * spaces.state_count**2 * spaces.action_count)
    return min(2 + layers, _DEEPEST) if layers and len(model.layout) == len(spaces.targets) else 0


def pay_early(dbn: DBN) -> bool:
    """Pay at step 1, unless a reward waits for a workspace. The search is then spared all the
    choices of its last real step, which make no difference."""
    counter, read = _counter(dbn), set().union(*map(parents, dbn.rewards.values()))
    if any(
        dbn.parts[p] == "workspace"
        for name in read
        for p in (name, *parents(dbn.transitions[name]))
    ):
        return False
    for name, tree in dbn.rewards.items():
        dbn.rewards[name] = when(counter, 1, restrict(tree, {counter.name: dbn.period - 1}), FALSE)
    return True


def defer_tables(dbn: DBN) -> None:
    """Have wide cpfs worked out on demand, and not for every row in advance.

    Its parser tabulates any cpf of up to 10⁶ rows. So each wide one is made to read more fluents
    than that, in a branch that is never taken: at step 0 a factor of the gadget's own is at rest.
    """
    counter = _counter(dbn)
    fluents = {name: len(coding.fluents) for name, coding in codings(dbn).items()}
    own = (f for f in dbn.states if dbn.parts[f.name] in ("latch", "workspace", "staging"))
    wide = [
        f for f in own if sum(fluents[p] for p in parents(dbn.transitions[f.name])) > _FEW_FLUENTS
    ]
    while wide and sum(fluents[factor.name] for factor in dbn.states) < _MANY_FLUENTS:
        spare = dbn.add_state(Factor.numbered(dbn.unused_name("spare"), 2), "latch")
        dbn.transitions[spare.name], fluents[spare.name] = when(counter, 0, TRUE, FALSE), 1
    for factor in wide:
        never: Tree = TRUE
        read, tree = 0, dbn.transitions[factor.name]
        for other in sorted(dbn.states, key=lambda f: dbn.parts[f.name] == "workspace"):
            if read < _MANY_FLUENTS and other not in (factor, counter):
                never = when(other, 0, never, FALSE)
                read += fluents[other.name]
        first = when(factor, 0, restrict(tree, {counter.name: 0}, factor.size), never)
        dbn.transitions[factor.name] = when(counter, 0, first, tree)


def _counter(dbn: DBN) -> Factor:
    return next(factor for factor in dbn.states if dbn.parts[factor.name] == "counter")
