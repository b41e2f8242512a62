"""Hosts an agent for the ``agent`` oracle. Each line of JSON on stdin gets one on stdout."""

import inspect
import json
import os
import pkgutil
import sys
import traceback
import warnings
from typing import Any, TextIO

import numpy as np


def _new_agent(
    factory: Any, files: list[str], seed: int, period: int, tensors: bool = False
) -> tuple[Any, Any]:
    """Call ``factory(env)``, or pass by name what pyRDDLGym's own agents ask for."""
    from pyRDDLGym import RDDLEnv

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns of each precondition that is not a simple bound
        env = RDDLEnv(*files, vectorized=tensors)
    offered = {
        "env": env,
        "action_space": env.action_space,
        "num_actions": env.max_allowed_actions,
        "seed": seed,
        "period": period,
    }
    wanted = {
        name: offered[name] for name in inspect.signature(factory).parameters if name in offered
    }
    named = wanted.keys() & {"env", "action_space"}
    agent = factory(**wanted) if named else factory(env, **wanted)
    if getattr(agent, "use_tensor_obs", False) and not tensors:  # only the agent can say so
        return _new_agent(factory, files, seed, period, True)
    return agent, env


def _action(agent: Any, env: Any, fluents: dict[str, bool | str]) -> dict[str, str]:
    state: dict[str, Any] = {
        n: v[1:] if isinstance(v, str) else np.bool_(v) for n, v in fluents.items()
    }
    if getattr(agent, "use_tensor_obs", False):
        state = {n: np.atleast_1d(env.model.object_to_index.get(v, v)) for n, v in state.items()}
    agent.reset()
    return {
        name: str(np.asarray(value).item()) for name, value in agent.sample_action(state).items()
    }


def serve(name: str, answers: TextIO) -> None:
    """Answer until stdin closes."""
    factory = pkgutil.resolve_name(name)
    agent = None
    env = None
    for line in sys.stdin:
        question = json.loads(line)
        answer = {}
        if "files" in question:
            agent, env = _new_agent(
                factory, **question, tensors=getattr(factory, "use_tensor_obs", False)
            )
        else:
            answer = _action(agent, env, question["state"])
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever the agent prints goes to the log
    try:
        serve(sys.argv[1], channel)
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        sys.exit(f"{place.filename}, line {place.lineno}: {type(error).__name__}: {error}")
