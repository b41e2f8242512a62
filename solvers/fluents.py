"""Real states as RDDL fluents, and a planner's action fluents as real actions."""

from collections.abc import Mapping

import numpy as np

from fmdp_compile.core.errors import OracleError, listing
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.formats.rddl.coding import FluentCoding, Kind, codings
from fmdp_compile.formats.starting import running_state
from fmdp_compile.planning.task import Task

__all__ = ["Fluents"]

_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


class Fluents:
    """Translates for one task, in its dialect."""

    def __init__(self, task: Task, served: DBN | None = None) -> None:
        self._task = task
        dbn = served or task.gadget.dbn
        coded = codings(dbn, task.dialect)
        self._rest = running_state(dbn)
        self._states = [coded[factor.name] for factor in dbn.states]
        self._actions = [coded[factor.name] for factor in dbn.actions]

    def observation(
        self, state: np.ndarray, steps_left: int | None = None
    ) -> dict[str, bool | str]:
        """Every state fluent, at the start of a real step in `state`."""
        return self.spell(self.embed(state, steps_left))

    def embed(self, state: np.ndarray, steps_left: int | None = None) -> np.ndarray:
        """The served model's state, at the start of a real step in `state`."""
        embedded = self._task.gadget.embed(state, steps_left)
        return np.concatenate([embedded, self._rest[len(embedded) :]])

    def spell(self, state: np.ndarray) -> dict[str, bool | str]:
        """Every state fluent, in a state of the gadget."""
        pairs = zip(self._states, state.tolist(), strict=True)
        return {
            name: value for coding, index in pairs for name, value in coding.encode(index).items()
        }

    def choice(self, fluents: Mapping[str, str]) -> np.ndarray | None:
        """The gadget's action that these fluents spell, if they spell one."""
        known = {name for coding in self._actions for name in coding.fluents}
        choice = [_value(coding, fluents) for coding in self._actions]
        return None if None in choice or not known.issuperset(fluents) else np.array(choice)

    def action(self, state: np.ndarray, fluents: Mapping[str, str]) -> np.ndarray:
        """The real action in the `fluents` that a planner set at `state`, if that is legal."""
        choice = self.choice(fluents)
        if choice is None:
            chosen = listing(f"{name}={value}" for name, value in fluents.items())
            raise OracleError(
                f"the planner chose an illegal action ({chosen}) at {self._task.describe(state)}"
            )
        return self._task.read_back(state, choice)


def _value(coding: FluentCoding, fluents: Mapping[str, str]) -> int | None:
    if coding.kind is Kind.ENUM:
        text = fluents.get(coding.identifier, "0").lstrip("@")
        spellings = [(str(k), literal[1:]) for k, literal in enumerate(coding.literals)]
        return next((k for k, pair in enumerate(spellings) if text in pair), None)
    texts = {name: fluents.get(name, "false").lower() for name in coding.fluents}
    if not all(text in _TRUTH for text in texts.values()):
        return None
    return coding.decode({name: _TRUTH[text] for name, text in texts.items()})
