"""For writers of oracles: exact solutions of an explicit MDP."""

from fmdp_compile.planning.exact.multichain import best_total, evaluate, policy_iteration

__all__ = ["best_total", "evaluate", "policy_iteration"]
