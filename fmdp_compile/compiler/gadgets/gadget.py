"""A gadget: a DBN with small scopes that plays out an optimistic model."""

from dataclasses import dataclass

import numpy as np

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import VALUE, all_assignments, strides_of
from fmdp_compile.core.model.spaces import Spaces
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, restrict, switch, when

__all__ = ["Gadget"]


@dataclass(frozen=True)
class Gadget:
    """A DBN for a planner, and the way between its states and actions and the real ones.

    Args:
        dbn: Its first state factors are the real ones, and so are its first action factors.
        spaces: The real factors.
        flat_actions: Whether instead its one action factor numbers the real joint actions.

    >>> from fmdp_compile import load_problem, run_episode
    >>> gadget = run_episode(load_problem("sysadmin-ring:3"), steps=100).task.gadget
    >>> gadget.embed(np.array([1, 0, 1]))[:4].tolist(), gadget.dbn.states[3].name
    ([1, 0, 1, 0], 'counter')
    """

    dbn: DBN
    spaces: Spaces
    flat_actions: bool = False

    def embed(self, state: np.ndarray) -> np.ndarray:
        """Put a real state at the start of a real step: the paper's (s, 0, ⊥).

        Args:
            state: Value indices.

        Returns:
            The gadget's state.
        """
        embedded = self.dbn.initial_state
        embedded[: len(state)] = state
        return embedded

    def at_real_step(self, precondition: Tree) -> Tree:
        """Translate a precondition of the real actions.

        Args:
            precondition: A tree on the real factors.

        Returns:
            The same as a precondition of the gadget's.
        """
        if self.flat_actions:
            names = [factor.name for factor in self.spaces.actions]
            cases = {
                number: restrict(precondition, dict(zip(names, action, strict=True)))
                for number, action in enumerate(all_assignments(self.spaces.actions).tolist())
            }
            precondition = switch(self.dbn.actions[0], cases, FALSE)
        counters = [f for f in self.dbn.states if self.dbn.parts[f.name] == "counter"]
        return when(counters[0], 0, precondition, TRUE) if counters else precondition

    def real_action(self, choice: np.ndarray) -> np.ndarray | None:
        """Take the real action out of a choice that was made at an embedded state.

        Args:
            choice: A value index for each of the gadget's action factors.

        Returns:
            The real action; None if the choice holds none.
        """
        actions = self.spaces.actions
        if not self.flat_actions:
            return np.asarray(choice[: len(actions)], VALUE)
        if choice[0] >= self.spaces.action_count:
            return None
        digits: np.ndarray | None = (
            choice[0] // strides_of(actions) % [f.size for f in actions]
        ).astype(VALUE)
        return digits
