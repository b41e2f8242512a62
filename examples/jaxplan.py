"""JaxPlan as the planner. It needs ``pip install pyRDDLGym-jax``. From this folder:

fmdp-compile episode sysadmin-ring:3 --algorithm nfa-dorl --known all --oracle agent \\
    --agent jaxplan:controller
"""

import jax
from pyRDDLGym_jax.core import logic
from pyRDDLGym_jax.core.planner import JaxBackpropPlanner, JaxOnlineController, JaxStraightLinePlan


class MeanField(logic.DeterminizedBernoulli, logic.DefaultJaxRDDLCompilerWithGrad):
    """A coin is relaxed to its chance, so that one rollout gives a gradient without noise."""


def controller(env, seed):
    """Replans from each state, by gradient ascent on a sequence of actions."""
    # Actions start nearly off. Half on, as by default, they break a gadget's consistency bit,
    # after which nothing is paid and no gradient is left.
    plan = JaxStraightLinePlan(initializer=jax.nn.initializers.constant(-4.0))
    planner = JaxBackpropPlanner(
        env.model,
        plan,
        batch_size_train=1,
        batch_size_test=32,
        rollout_horizon=15,
        optimizer_kwargs={"learning_rate": 0.1},
        compiler=MeanField,
        pgpe=None,
    )
    return JaxOnlineController(
        planner,
        jax.random.PRNGKey(seed % 2**31),
        warm_start=False,
        epochs=200,
        policy_hyperparams=1.0,
        print_summary=False,
        print_progress=False,
    )


controller.use_tensor_obs = True
