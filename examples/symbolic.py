"""Value iteration on decision diagrams as the planner. It needs ``pip install pyRDDLGym-symbolic``.
From this folder:

fmdp-compile episode sysadmin-ring:3 --algorithm nfa-dorl --known all --oracle agent \\
    --agent symbolic:Greedy
"""

from pyRDDLGym.core.grounder import RDDLGrounder
from pyRDDLGym.core.policy import BaseAgent
from pyRDDLGym_symbolic.core.model import RDDLModelXADD
from pyRDDLGym_symbolic.mdp.mdp_parser import MDPParser
from pyRDDLGym_symbolic.solver.vi import ValueIteration

STEPS = 20


class Solver(ValueIteration):
    def regress_bvars(self, q, cpf, v):
        """Version 0.0.11 fails where a variable cancels out before it is summed over."""
        product = self.context.apply(q, self.context.unary_op(cpf, "float"), op="prod")
        if v in self.context.collect_vars(product):
            return super().regress_bvars(q, cpf, v)
        return self.context.apply(product, product, op="add")


class Greedy(BaseAgent):
    """Looks `STEPS` small steps ahead, and takes the action with the best value."""

    def __init__(self, env):
        self.model = model = RDDLModelXADD(RDDLGrounder(env.model.ast).ground(), reparam=False)
        model.compile()
        mdp = MDPParser().parse(model, model.discount, concurrency=env.max_allowed_actions)
        solver = Solver(mdp=mdp, max_iter=STEPS - 1, perform_reduce_lp=False)
        values = solver.solve()["value_dd"][-1]
        self.diagrams = mdp.context
        self.worth = {
            action: solver.regress(values, action.reward, action.cpfs)
            for action in mdp.bool_actions.values()
        }

    def sample_action(self, state):
        known = {
            self.model.ns[name]: bool(on) for name, on in state.items() if name in self.model.ns
        }
        best = max(self.worth, key=lambda a: self.diagrams.evaluate(self.worth[a], known, {}, True))
        return {name: True for name, symbol in self.model.ns.items() if symbol in best.symbol}
