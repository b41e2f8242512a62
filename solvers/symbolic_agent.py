"""pyRDDLGym-symbolic, as an agent for the ``symbolic`` oracle. It runs in the agent's process."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyRDDLGym.core.grounder import RDDLGrounder
from pyRDDLGym_symbolic.core.model import RDDLModelXADD
from pyRDDLGym_symbolic.mdp.mdp_parser import MDPParser
from pyRDDLGym_symbolic.solver.vi import ValueIteration

__all__ = ["new_agent"]

_STEPS = 20
"""Of look-ahead, unless the files' horizon is shorter."""


class _Model(RDDLModelXADD):  # type: ignore[misc]
    def bool_to_xadd(self, expr: Any) -> Any:
        """Version 0.0.11 cannot negate a coin, which is how we write one that is nearly sure."""
        if expr.etype[1] == "~" and expr.args[0].etype == ("randomvar", "Bernoulli"):
            probability = self.expr_to_xadd(expr.args[0])
            return self.context.apply(self.context.ONE, probability, op="subtract")
        return super().bool_to_xadd(expr)


class _Solver(ValueIteration):  # type: ignore[misc]
    def regress_bvars(self, q: int, cpf: int, v: object) -> Any:
        """Version 0.0.11 fails where a variable cancels out before it is summed over."""
        product = self.context.apply(q, self.context.unary_op(cpf, "float"), op="prod")
        if v in self.context.collect_vars(product):
            return super().regress_bvars(q, cpf, v)
        return self.context.apply(product, product, op="add")


class _Agent:
    """Takes the legal action with the best value. The values themselves ignore preconditions."""

    def __init__(self, env: Any) -> None:
        self._simulator = env.sampler
        self._model = model = _Model(RDDLGrounder(env.model.ast).ground(), reparam=False)
        model.compile()
        mdp = MDPParser().parse(model, model.discount, concurrency=env.max_allowed_actions)
        backups = max(1, min(_STEPS, env.horizon) - 1)
        solver = _Solver(mdp=mdp, max_iter=backups, perform_reduce_lp=False)
        values = solver.solve()["value_dd"][-1]
        self._diagrams = mdp.context
        self._action_values = {
            action: solver.regress(values, action.reward, action.cpfs)
            for action in mdp.bool_actions.values()
        }

    def reset(self) -> None:
        """It keeps nothing from one step to the next."""

    def sample_action(self, state: Mapping[str, np.bool_]) -> dict[str, bool]:
        symbols = self._model.ns
        known = {symbols[name]: bool(on) for name, on in state.items() if name in symbols}

        def value(action: object) -> float:
            return float(self._diagrams.evaluate(self._action_values[action], known, {}, True))

        ranked = [
            {name: True for name, symbol in symbols.items() if symbol in action.symbol}
            for action in sorted(self._action_values, key=value, reverse=True)
        ]
        return next((fluents for fluents in ranked if self._is_legal(state, fluents)), ranked[0])

    def _is_legal(self, state: Mapping[str, np.bool_], fluents: dict[str, bool]) -> bool:
        simulator = self._simulator
        simulator.subs.update(state)
        actions = simulator.prepare_actions_for_sim(fluents)
        return bool(simulator.check_action_preconditions(actions, silent=True))


def new_agent(env: Any) -> _Agent:
    return _Agent(env)
