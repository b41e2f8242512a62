"""JaxPlan as the planner. It needs ``pip install pyRDDLGym-jax``. From this folder:

fmdp-compile episode sysadmin-ring:3 --algorithm nfa-dorl --known all --oracle agent \\
    --agent jaxplan:for_gadgets
"""

import jax
from pyRDDLGym_jax.core import logic
from pyRDDLGym_jax.core.planner import JaxBackpropPlanner, JaxOnlineController, JaxStraightLinePlan


class MeanField(logic.DeterminizedBernoulli, logic.DefaultJaxRDDLCompilerWithGrad):
    """A coin is relaxed to its chance, so that one rollout gives a gradient without noise."""


def controller(env, seed):
    """For a plain model, as of ``psrl``."""
    return _replanning(env, seed, JaxStraightLinePlan(), batch_size_train=32, rollout_horizon=12)


def for_gadgets(env, seed):
    """Actions start nearly off. Half on, as by default, they break a gadget's consistency bit,
    after which nothing is paid and no gradient is left."""
    plan = JaxStraightLinePlan(initializer=jax.nn.initializers.constant(-4.0))
    batches = {"batch_size_train": 1, "batch_size_test": 32}
    return _replanning(
        env, seed, plan, rollout_horizon=15, compiler=MeanField, pgpe=None, **batches
    )


def _replanning(env, seed, plan, **options):
    """Replans from each state, by gradient ascent on a sequence of actions."""
    return JaxOnlineController(
        JaxBackpropPlanner(env.model, plan, optimizer_kwargs={"learning_rate": 0.1}, **options),
        jax.random.PRNGKey(seed % 2**31),
        warm_start=False,
        epochs=200,
        policy_hyperparams=1.0,
        print_summary=False,
        print_progress=False,
    )


controller.use_tensor_obs = for_gadgets.use_tensor_obs = True
