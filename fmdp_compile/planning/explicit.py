"""For writers of oracles: the reachable part of a DBN, as an explicit MDP."""

from fmdp_compile.planning.exact.explicit import ExplicitMDP, explore

__all__ = ["ExplicitMDP", "explore"]
