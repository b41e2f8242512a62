"""JaxPlan, as an agent for the ``jaxplan`` oracle. It runs in the agent's process."""

from typing import Any

import jax
from pyRDDLGym_jax.core import logic
from pyRDDLGym_jax.core.planner import JaxBackpropPlanner, JaxOnlineController, JaxStraightLinePlan

__all__ = ["new_agent"]

_STEPS = 12
"""Of look-ahead; in a gadget, at least three periods."""
_NEARLY_OFF = -4.0
"""The logit at which actions start. Half on, they would break a gadget's consistency bit, after
which nothing is paid and no gradient is left."""


class _MeanField(logic.DeterminizedBernoulli, logic.DefaultJaxRDDLCompilerWithGrad):  # type: ignore[misc]
    """A coin is relaxed to its probability, so that one rollout gives a gradient without noise."""


def new_agent(env: Any, seed: int, period: int) -> Any:
    """Replans from each state, by gradient ascent on a sequence of actions."""
    options: dict[str, object] = {"plan": JaxStraightLinePlan(), "batch_size_train": 32}
    if period > 1:
        options = {
            "plan": JaxStraightLinePlan(initializer=jax.nn.initializers.constant(_NEARLY_OFF)),
            "compiler": _MeanField,
            "pgpe": None,
            "batch_size_train": 1,
            "batch_size_test": 32,
        }
    steps = min(max(_STEPS, 3 * period), env.horizon)
    planner = JaxBackpropPlanner(
        env.model, optimizer_kwargs={"learning_rate": 0.1}, rollout_horizon=steps, **options
    )
    return JaxOnlineController(
        planner,
        jax.random.PRNGKey(seed),
        warm_start=False,
        epochs=200,
        policy_hyperparams=1.0,
        print_summary=False,
        print_progress=False,
    )


new_agent.use_tensor_obs = True  # type: ignore[attr-defined]
