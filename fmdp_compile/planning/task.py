"""What an oracle is asked to solve."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fmdp_compile.errors import OracleError, listing
from fmdp_compile.gadgets import Construction, Gadget, build_gadget
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.factors import all_assignments, decode, strides_of
from fmdp_compile.model.objective import AVERAGE, Objective
from fmdp_compile.model.plain import Model, PlainModel
from fmdp_compile.model.policy import ListedPolicy, Policy, TablePolicy, table_policy
from fmdp_compile.model.trees import FALSE, restrict
from fmdp_compile.planning.exact.iteration import TOLERANCE
from fmdp_compile.storage.atomic import write_atomically
from fmdp_compile.storage.folder import OutputFolder

__all__ = ["Task"]


@dataclass(eq=False)
class Task:
    """One episode's planning problem, as a model, a gadget or files. Each is made on first use."""

    model: Model
    construction: Construction = Construction.INDICES
    dialect: str = "boolean"
    preconditions: bool = True
    spudd_init: bool = False
    tolerance: float = TOLERANCE
    seed: int = 0
    warm_start: Mapping[str, np.ndarray] = field(default_factory=dict)
    learning: bool = False
    """Whether this is one of many episodes, so that speed counts for more."""
    limits: Limits = DEFAULT_LIMITS
    folder: OutputFolder | None = None
    objective: Objective = AVERAGE
    quick: bool = False
    """Whether an approximate answer may be rough, as the policy will not be kept."""
    _written: dict[str, list[Path]] = field(default_factory=dict, init=False)

    @cached_property
    def gadget(self) -> Gadget:
        """A model that needs no gadget is its own, with any same-step parents compiled away."""
        with self.limits.recursion("the model"):
            return build_gadget(
                self.model,
                self.construction,
                preconditions=self.preconditions,
                objective=self.objective.bounded(),
                limits=self.limits,
            )

    def to_own(self, worth: float) -> float:
        """A gain or a value in the model's units, in the problem's own."""
        return self.model.spaces.scale.to_own(worth, self.objective.weight)

    @property
    def has_files(self) -> bool:
        return bool(self._written)

    def files(self, *forms: str) -> list[Path]:
        """Write the gadget as ``rddl``, ``spudd`` or ``prism``, and return the paths."""
        from fmdp_compile.formats import emit

        texts = {
            form: emit(
                self.gadget.dbn,
                form,
                dialect=self.dialect,
                spudd_init=self.spudd_init,
                limits=self.limits,
            )
            for form in forms
            if form not in self._written
        }
        files = {name: text for group in texts.values() for name, text in group.items()}
        if files and self.folder:
            if not self._written:
                self.folder.begin()
            self.folder.write(files)
        elif files:
            for name, text in files.items():
                write_atomically(self._home / name, text)
        self._written |= {
            form: [self._home / name for name in group] for form, group in texts.items()
        }
        return [path for form in forms for path in self._written[form]]

    def keep_files(self) -> Path | None:
        """Make any files outlive this task, and say where they are."""
        if not self._written:
            return None
        if not self.folder:
            self._cleanup.detach()
        return self._home

    @cached_property
    def _home(self) -> Path:
        if self.folder:
            return self.folder.path
        path = tempfile.mkdtemp(prefix="fmdp-episode-")
        self._cleanup = weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
        return Path(path)

    def describe(self, state: np.ndarray) -> str:
        """A real state, for a message."""
        return listing(
            f"{name}={value}" for name, value in decode(self.model.spaces.states, state).items()
        )

    def read_back(self, state: np.ndarray, choice: np.ndarray) -> np.ndarray:
        """The real action in a planner's `choice` at a real `state`, if that is legal."""
        dbn = self.gadget.dbn
        values = [*self.gadget.embed(state).tolist(), *np.asarray(choice).tolist()]
        fixed = {factor.name: value for factor, value in zip(dbn.inputs, values, strict=True)}
        action = self.gadget.real_action(choice)
        if action is None or any(restrict(tree, fixed) == FALSE for tree in dbn.preconditions):
            chosen = listing(
                f"{name}={value}" for name, value in decode(dbn.actions, choice).items()
            )
            raise OracleError(
                f"the planner chose an illegal action ({chosen}) at {self.describe(state)}"
            )
        return action

    def table_policy(self, action_at: Callable[[np.ndarray], np.ndarray | None]) -> TablePolicy:
        """The policy with ``action_at(state)`` for every real state. None is refused."""
        spaces = self.model.spaces
        self.limits.check("states", spaces.state_count, "the policy would list {} states")
        states = all_assignments(spaces.states)
        actions = [action_at(state) for state in states]
        if missing := [
            state for state, action in zip(states, actions, strict=True) if action is None
        ]:
            raise OracleError(
                f"the planner returned a partial policy: {len(missing)} of {len(states)} states "
                f"have no action, such as {self.describe(missing[0])}"
            )
        return TablePolicy(spaces.states, spaces.actions, np.array(actions))

    def reached_policy(self, states: np.ndarray, tables: np.ndarray) -> Policy:
        """The policy with ``tables[stage][k]`` at ``states[k]``: all that the model can reach.

        Any other state gets its first legal action, if the states can be listed or must be.
        """
        from fmdp_compile.model.baselines import NoopPolicy

        model, spaces = self.model, self.model.spaces
        known = isinstance(model, PlainModel) and not model.learned
        if known and spaces.state_count * len(tables) > self.limits.policy_rows:
            return ListedPolicy(spaces.states, spaces.actions, states, tables)
        self.limits.check("states", spaces.state_count, "the policy would list {} states")
        idle = NoopPolicy(replace(spaces, preconditions=model.preconditions))
        whole = np.tile(idle.choose_many(all_assignments(spaces.states)), (len(tables), 1, 1))
        whole[:, states @ strides_of(spaces.states)] = tables
        return table_policy(spaces.states, spaces.actions, whole)
