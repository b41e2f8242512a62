"""For writers of oracles: the exact solution of an explicit MDP, under the average reward."""

from fmdp_compile.planning.exact.multichain import policy_iteration

__all__ = ["policy_iteration"]
