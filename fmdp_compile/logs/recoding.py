"""The same log with other state factors."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.recipe import Derived
from fmdp_compile.core.model.steps import NEXT_MISSING, History, Steps, concatenate

__all__ = [
    "commonest_action",
    "earlier",
    "from_states_after",
    "idle_value",
    "mapped",
    "named_idle",
    "recoded",
    "with_factor",
    "with_lags",
    "with_missing",
    "with_past",
    "without",
]

_MISSING = "missing"
_IDLE = ("0", "false", "no", "none", "noop", "nothing", "off", "control", "wait")


def mapped(history: History, change: Callable[[Steps], Steps]) -> History:
    """The history with a change to each batch."""
    return replace(history, batches=lambda: map(change, history.batches()))


def recoded(
    history: History, factors: Sequence[Factor], convert: Callable[[np.ndarray], np.ndarray]
) -> History:
    """The history on other state `factors`, to which each state is converted."""
    count = len(history.spaces.states)

    def converted(values: np.ndarray) -> np.ndarray:
        return np.hstack([convert(values[:, :count]), values[:, count:]], dtype=VALUE)

    changed = mapped(
        history,
        lambda s: replace(s, inputs=converted(s.inputs), successors=converted(s.successors)),
    )
    spaces = replace(history.spaces, states=tuple(factors), signature=None)
    return replace(changed, spaces=spaces, initial=converted(history.initial[None])[0])


def with_factor(
    history: History,
    factor: Factor,
    derived: Derived,
    values: Callable[[], Iterable[tuple[Steps, np.ndarray, np.ndarray]]],
) -> History:
    """The history with one more state factor. `values` gives each batch, with that factor's value
    indices at its steps and after them."""
    spaces = history.spaces
    count = len(spaces.states)
    name = _unused(factor.name, spaces.inputs)

    def batches() -> Iterator[Steps]:
        for steps, now, then in values():
            inputs = np.insert(steps.inputs, count, now, axis=1)
            successors = np.insert(steps.successors, count, then, axis=1)
            yield replace(steps, inputs=inputs, successors=successors)

    recipe = history.recipe
    return replace(
        history,
        spaces=replace(spaces, states=(*spaces.states, replace(factor, name=name)), signature=None),
        initial=next(batches()).inputs[0, : count + 1],
        batches=batches,
        recipe=recipe._replace(derived=(*recipe.derived, derived._replace(name=name))),
    )


def without(history: History, names: Collection[str]) -> History:
    """The history with some state factors left out, as its recipe then says."""
    states, recipe = history.spaces.states, history.recipe
    kept = [k for k, factor in enumerate(states) if factor.name not in names]
    derived = tuple(derived for derived in recipe.derived if derived.name not in names)
    recipe = recipe._replace(derived=derived, ignored=(*recipe.ignored, *names))
    narrow = recoded(history, [states[k] for k in kept], lambda values: values[:, kept])
    return replace(narrow, recipe=recipe)


def with_missing(history: History, columns: Sequence[int]) -> History:
    """Where these state factors have the value after their last, the cell was missing.

    Among labels that is one more. Numbers keep their order, so they get a flag beside them.
    """
    factors = list(history.spaces.states)
    derived = []
    tables, flagged = {}, {}
    for column in columns:
        factor = factors[column]
        name, size = factor.name, factor.size
        if factor.edges or not all(isinstance(factor.value(k), str) for k in range(size)):
            fill = size // 2
            flagged[column] = size
            flag = _unused(f"{name}_missing", [*factors, *history.spaces.actions])
            factors.append(Factor(flag, ("false", "true")))
            derived.append(Derived(flag, name, flag=True))
        else:
            factors[column] = Factor.of_labels(name, [*factor.values, _MISSING])
            fill = factors[column].index(_MISSING)
        tables[column] = np.append(np.arange(size), fill)
        derived.append(Derived(name, name, fill=factors[column].typical(fill)))

    def convert(states: np.ndarray) -> np.ndarray:
        converted = [
            tables[k][column] if k in tables else column for k, column in enumerate(states.T)
        ]
        return np.column_stack([*converted, *(states[:, k] == size for k, size in flagged.items())])

    recipe = history.recipe._replace(derived=(*history.recipe.derived, *derived))
    return replace(recoded(history, factors, convert), recipe=recipe)


def _unused(name: str, factors: Sequence[Factor]) -> str:
    while any(factor.name == name for factor in factors):
        name += "_"
    return name


def with_past(batches: Iterable[Steps], count: int) -> Iterator[tuple[Steps, slice]]:
    """Each batch, after the `count` steps that came before it; and where its own steps are."""
    past: list[Steps] = []
    for steps in batches:
        longer = concatenate([*past, steps])
        yield longer, slice(len(longer.inputs) - len(steps.inputs), None)
        past = [longer.select(slice(-count, None))]


def earlier(steps: Steps, values: np.ndarray, lag: int, fill: np.ndarray | float) -> np.ndarray:
    """For each step, the row of `values` of so many steps before in its trial; or else `fill`."""
    assert steps.ages is not None
    shifted = np.full(values.shape, fill, values.dtype)
    if lag < len(values):
        follows = np.flatnonzero(steps.ages[lag:] - lag == steps.ages[: len(values) - lag])
        shifted[lag + follows] = values[follows]
    return shifted


def from_states_after(batches: Iterable[Steps]) -> Iterator[Steps]:
    """Steps whose rows held the state after the action. A trial's first row only starts it."""
    for steps, current in with_past(batches, 1):
        assert steps.ages is not None and steps.marks is not None
        after, rest = np.hsplit(steps.inputs, [steps.successors.shape[1]])
        before = earlier(steps, after, 1, -1)
        inputs = np.hstack([before, rest])
        marks = steps.marks & ~NEXT_MISSING
        moved = replace(steps, inputs=inputs, successors=after, ages=steps.ages - 1, marks=marks)
        yield moved.select(current).select(before[current, 0] >= 0)


def idle_value(factor: Factor) -> int | None:
    """The value that means none, or doing nothing, if there is one."""
    return next((k for k, label in enumerate(factor.values) if label.lower() in _IDLE), None)


def named_idle(actions: Sequence[Factor]) -> np.ndarray | None:
    """The action whose values are all named like doing nothing, if there is one."""
    values = [idle_value(factor) for factor in actions]
    return None if None in values else np.array(values, VALUE)


def commonest_action(history: History) -> np.ndarray:
    """Each action factor's commonest value."""
    spaces = history.spaces
    values = []
    for column, factor in enumerate(spaces.actions, len(spaces.states)):
        counts = [
            np.bincount(steps.inputs[:, column], steps.weights, factor.size)
            for steps in history.batches()
        ]
        values.append(np.sum(counts, axis=0).argmax())
    return np.array(values, VALUE)


def with_lags(history: History, depths: Mapping[int, int], fills: np.ndarray) -> History:
    """The state also holds the last few values of some inputs, or before a trial their `fills`."""
    spaces = history.spaces
    count = len(history.spaces.states)
    lags = [(column, lag) for column, depth in depths.items() for lag in range(1, depth + 1)]
    factors = list(spaces.states)
    derived = []
    flags = {entry.name: entry for entry in history.recipe.derived if entry.flag}
    # A policy cannot tell a missing cell from a missing row, so both must give the same value.
    fills = fills.copy()
    for column, factor in enumerate(spaces.states):
        for kept in history.recipe.derived:
            if kept.name == factor.name and not (kept.lag or kept.weekday_of):
                fills[column] = factor.index(kept.of(None))
    for column, lag in lags:
        source = spaces.inputs[column]
        name = _unused(f"{source.name}_lag{lag}", [*factors, *spaces.actions])
        factors.append(replace(source, name=name))
        plain = Derived(name, source.name, lag, source.typical(int(fills[column])))
        derived.append(flags.get(source.name, plain)._replace(name=name, lag=lag))

    def batches() -> Iterator[Steps]:
        for steps, current in with_past(history.batches(), max(depths.values())):

            def widened(values: np.ndarray, ahead: int, steps: Steps = steps) -> np.ndarray:
                past = [earlier(steps, steps.inputs[:, k], n - ahead, fills[k]) for k, n in lags]
                return np.column_stack([values[:, :count], *past, values[:, count:]])

            inputs = widened(steps.inputs, 0)
            successors = widened(steps.successors, 1)
            yield replace(steps, inputs=inputs, successors=successors).select(current)

    return replace(
        history,
        spaces=replace(spaces, states=tuple(factors), signature=None),
        initial=np.append(history.initial, [fills[column] for column, _ in lags]).astype(VALUE),
        batches=batches if lags else history.batches,
        recipe=history.recipe._replace(derived=(*history.recipe.derived, *derived)),
    )
