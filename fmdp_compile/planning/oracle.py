"""The interface of an oracle, and how one is found by name."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar

from fmdp_compile.core.errors import InputError, OracleError, listing
from fmdp_compile.core.parts import entry_points

if TYPE_CHECKING:
    import numpy as np

    from fmdp_compile.planning.policies.base import Policy
    from fmdp_compile.planning.task import Task

__all__ = ["Oracle", "Plan", "PlannerOptions", "load_oracle", "oracle_names"]

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class PlannerOptions:
    """The ``--planner-…`` options.

    Args:
        command: For ``ippc`` and ``command``: the program, with its placeholders.
        path: For ``prost`` and ``spudd``: the program, or its built checkout.
        agent: For ``agent``: a factory, as ``module:name``.
        engine: For ``prost``: the search engine.
        horizon: Steps of look-ahead.
        timeout: Seconds for each answer.

    >>> PlannerOptions(engine="IPC2014 -t 1").timeout
    300.0
    """

    command: str | None = None
    path: str | None = None
    agent: str | None = None
    engine: str | None = None
    horizon: int | None = None
    timeout: float = 300.0

    def warn_ignored(self, taken: Collection[str], by: str) -> None:
        """Warn of each option that was set in vain.

        Args:
            taken: The fields that are read.
            by: Who reads them, for the message.
        """
        for entry in fields(self):
            if entry.name not in taken and getattr(self, entry.name) != entry.default:
                option = entry.name if entry.name == "agent" else f"planner-{entry.name}"
                log.warning("--%s makes no difference to %s, so it is ignored", option, by)


@dataclass(frozen=True)
class Plan:
    """An oracle's answer.

    Args:
        policy: A policy for the real problem.
        gain: The optimal gain for each real step, in the model's units, if the oracle knows it.
        exact: A promise that the policy, and any gain or value, are optimal.
        warm_start: Arrays that come back in the next task.
        solver: The oracle that did the work, if that was another.
        value: The optimum under any other objective than the average reward.
        method: How it was found, in words.
        states: Over how many states.
        bounds: An interval that holds the optimum, in the problem's own units.

    >>> from fmdp_compile import load_problem, solve
    >>> ring = load_problem("sysadmin-ring:3")
    >>> Plan(solve(ring).policy).exact
    False
    """

    policy: Policy
    gain: float | None = None
    exact: bool = False
    warm_start: Mapping[str, np.ndarray] = field(default_factory=dict)
    solver: str | None = None
    value: float | None = None
    method: str | None = None
    states: int | None = None
    bounds: tuple[float, float] | None = None

    @classmethod
    def worth(cls, task: Task, policy: Policy, optimum: float | None, **more: Any) -> Plan:
        """Make a plan with its optimum as the gain or the value, as the task's objective requires.

        Args:
            task: The planning problem.
            policy: The policy.
            optimum: In the model's units; None if unknown.
            **more: Other fields.

        Returns:
            The plan.
        """
        more["gain" if task.objective.is_average else "value"] = optimum
        return cls(policy, **more)

    def optimum(self, task: Task) -> float | None:
        """Give the gain or the value.

        Args:
            task: The task that this answers.

        Returns:
            The optimum in the problem's own units; None if unknown.
        """
        optimum = self.gain if task.objective.is_average else self.value
        return None if optimum is None else task.to_own(optimum)


class Oracle(ABC):
    """A planner. Subclass this, and register the class in the ``fmdp_compile.oracles`` group.

    Args:
        options: The ``--planner-…`` options, which are kept as ``options``.

    >>> from fmdp_compile import load_problem, solve
    >>> ring = load_problem("sysadmin-ring:3")
    >>> class Idle(Oracle):
    ...     def plan(self, task):
    ...         return Plan(task.table_policy(lambda state: [3]))
    >>> solve(ring, oracle=Idle()).approximate
    True
    """

    summary: ClassVar[str] = ""
    """One line for ``fmdp-compile oracles``."""
    any_model: ClassVar[bool] = False
    """Whether a known problem may come as it is, though it could be given as tables."""

    target: ClassVar[str | None] = None
    """The target whose files it is given, unless the user names another."""
    solves_model: ClassVar[bool] = False
    """Whether it reads only the task's model, and no gadget."""

    takes: ClassVar[tuple[str, ...] | None] = None
    """The fields of `PlannerOptions` that it reads, so that setting another gets a warning."""

    def __init__(self, options: PlannerOptions | None = None) -> None:
        self.options = options or PlannerOptions()

    def missing(self) -> str | None:
        """Check that the oracle can run.

        Returns:
            What the user must install or pass first; None if nothing.
        """
        return None

    @abstractmethod
    def plan(self, task: Task) -> Plan:
        """Solve one episode.

        Args:
            task: The planning problem.

        Returns:
            A policy for the real problem, with what is known of its value.

        Raises:
            OracleError: On any failure.
        """

    def close(self) -> None:  # noqa: B027 (most oracles hold nothing)
        """Release whatever the oracle keeps from one episode to the next."""


def oracle_names() -> list[str]:
    """The names of all registered oracles."""
    return sorted(entry_points("oracles"))


def load_oracle(name: str, options: PlannerOptions | None = None) -> Oracle:
    """Make the oracle registered under `name`."""
    if name not in entry_points("oracles"):
        raise InputError(f"there is no oracle {name!r}; choose from {listing(oracle_names(), 30)}")
    entry = entry_points("oracles")[name]
    try:
        oracle: Oracle = entry.load()(options)
    except Exception as error:  # a third party's code
        raise OracleError(
            f"the oracle {name} ({entry.value}) cannot be loaded: {error!r}"
        ) from error
    return oracle
