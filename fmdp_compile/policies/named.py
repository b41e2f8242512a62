"""The policy that a user names: a baseline, a file, a folder, a function or an object."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.model.objective import Objective
from fmdp_compile.model.spaces import Spaces
from fmdp_compile.policies.alignment import align
from fmdp_compile.policies.base import Policy
from fmdp_compile.policies.baselines import NoopPolicy, RandomPolicy
from fmdp_compile.policies.function import FunctionPolicy
from fmdp_compile.policies.stored import load_partial_policy, load_policy, stored_objective

__all__ = ["PolicyLike", "objective_of", "policy_for"]

PolicyLike = Policy | str | Path | Callable[..., Any]


def policy_for(
    given: PolicyLike, spaces: Spaces, owner: str, seed: int, otherwise: Policy | None = None
) -> Policy:
    """The policy on the `spaces` of `owner`. Where it has no action, it is refused, or asks
    `otherwise` if there is one."""
    if isinstance(given, Policy):
        return align(given, spaces, owner, "the policy", otherwise)
    if callable(given):
        return FunctionPolicy(spaces.states, spaces.actions, given)
    if given == "random":
        return RandomPolicy(spaces, np.random.default_rng([seed, 4]))
    if given == "noop":
        return NoopPolicy(spaces)
    stored = load_partial_policy(Path(given), spaces) if otherwise else load_policy(given)
    return align(stored, spaces, owner, str(given), otherwise)


def objective_of(given: PolicyLike | None) -> Objective | None:
    """What a policy was planned for, if that is known."""
    if isinstance(given, Policy):
        return given.objective
    if given is None or callable(given) or given in ("random", "noop"):
        return None
    return stored_objective(Path(given))
