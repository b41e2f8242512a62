"""A pyRDDLGym environment's signature, and its legal actions, which by default it leaves open."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.atoms import idle_label
from fmdp_compile.core.model.signature import Schema, Signature
from fmdp_compile.formats.rddl.conditions import PRECONDITIONS
from fmdp_compile.formats.rddl.parser import parse
from fmdp_compile.formats.rddl.signature import KINDS, told_conditions
from fmdp_compile.formats.rddl.source import Source
from fmdp_compile.formats.rddl.syntax import Block

__all__ = ["RddlActions", "rddl_actions", "rddl_signature", "shares_draws"]


class RddlActions:
    """`joint` has, by label, each joint action with up to `most` fluents off their defaults."""

    def __init__(
        self, env: Any, actions: Mapping[str, Sequence[float]], most: int, limits: Limits
    ) -> None:
        self._env = env
        defaults = dict.fromkeys(actions, 0) | _defaults(env, actions)
        self.joint: dict[str, dict[str, float]] = {}
        self._masks: dict[tuple[int, ...], np.ndarray] = {}
        for count in range(most + 1):
            for names in itertools.combinations(actions, count):
                options = ([v for v in actions[n] if v != defaults[n]] for n in names)
                for values in itertools.product(*options):
                    changes = dict(zip(names, values, strict=True))
                    label = "+".join(n if v == 1 else f"{n}={v}" for n, v in changes.items())
                    self.joint[label or idle_label(actions)] = defaults | changes
                    limits.check(
                        "actions", len(self.joint), "the environment has over {} joint actions"
                    )

    def legal(self, state: Mapping[str, int]) -> np.ndarray | None:
        """Which joint actions pass the preconditions, in the `state` that the environment is in."""
        if not _has_preconditions(self._env):
            return None
        key = tuple(state.values())
        if key not in self._masks:
            sampler = self._env.sampler
            prepared = map(sampler.prepare_actions_for_sim, self.joint.values())
            self._masks[key] = np.array(
                [sampler.check_action_preconditions(a, silent=True) for a in prepared]
            )
        return self._masks[key]


def _has_preconditions(env: Any) -> bool:
    return bool(getattr(getattr(env, "model", None), "preconditions", None))


def _defaults(env: Any, actions: Mapping[str, Sequence[float]]) -> dict[str, float]:
    given = getattr(getattr(env, "sampler", None), "grounded_noop_actions", {})
    objects = getattr(getattr(env, "model", None), "object_to_index", {})
    numbers = {n: objects[v] if isinstance(v, str) else v for n, v in given.items() if n in actions}
    return {name: float(v) if v % 1 else int(v) for name, v in numbers.items()}


def rddl_actions(
    env: Any, actions: Mapping[str, Sequence[float]], limits: Limits
) -> RddlActions | None:
    """The joint actions of an unwrapped environment; None if nothing ties its action factors."""
    most = getattr(env, "max_allowed_actions", math.inf)
    if most >= len(actions) and not _has_preconditions(env):
        return None
    return RddlActions(env, actions, int(min(most, len(actions))), limits)


def rddl_signature(env: Any) -> Signature | None:
    """The signature of an unwrapped environment; None unless it is RDDL with finite fluents."""
    model: Any = getattr(env, "model", None)
    if not hasattr(model, "variable_params"):
        return None
    objects = dict(model.type_to_objects)
    facts = {}
    schemas = [
        Schema(
            name,
            tuple(model.variable_params[name]),
            KINDS[kind],
            model.variable_ranges[name],
            _plain(model.variable_defaults.get(name)),
        )
        for name, kind in model.variable_types.items()
        if kind in KINDS
    ]
    for schema in schemas:
        if schema.kind == "fact":
            atoms = itertools.product(*(objects[name] for name in schema.types))
            values = map(_plain, np.ravel(model.non_fluents[schema.name]).tolist())
            pairs = zip(atoms, values, strict=True)
            facts[schema.name] = {atom: value for atom, value in pairs if value != schema.default}
    try:
        domain = _domain_of(model)
        told = told_conditions(domain, domain.lists.get(PRECONDITIONS, []))
        return Signature(
            model.domain_name,
            objects,
            schemas,
            facts,
            enums=sorted(model.enum_types),
            constraints={PRECONDITIONS: told} if told else {},
            most_actions=int(model.max_allowed_actions),
            instance=model.instance_name,
        )
    except InputError:
        return None


def _domain_of(model: Any) -> Block:
    from pyRDDLGym.core.debug.decompiler import RDDLDecompiler

    text = RDDLDecompiler().decompile_domain(model)
    return parse(Source([("the environment's domain", text)]), DEFAULT_LIMITS)[0]


def shares_draws(env: Any) -> bool:
    """Whether one draw of an RDDL environment's step may decide several next values. That is so
    if a cpf reads a next value, or an intermediate fluent that is random."""
    model: Any = getattr(env, "model", None)
    if not hasattr(model, "variable_params"):
        return False
    try:
        cpfs = _domain_of(model).cpfs
    except InputError:
        return True
    for name, cpf in cpfs.items():
        for part in cpf.expression.walk():
            draws = part.tag in ("draw", "cases") and part.name not in ("KronDelta", "DiracDelta")
            reads_next = part.tag == "name" and part.name.endswith("'")
            if reads_next or (draws and not name.endswith("'")):
                return True
    return False


def _plain(value: Any) -> Any:
    return value.removeprefix("@") if isinstance(value, str) else value
