"""What the graph of an explicit MDP decides, however small its probabilities are.

A set of choices is a mask. An *end component* is a set of states and choices that a policy can stay
in for ever, and visit all of (Baier and Katoen, Principles of Model Checking, section 10.6).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from fmdp_compile.core.simulation.kernels import kernel
from fmdp_compile.planning.explicit import ExplicitMDP

__all__ = ["almost_surely", "end_components", "mask_of", "reached", "towards"]


def mask_of(mdp: ExplicitMDP, policy: np.ndarray) -> np.ndarray:
    """The choices of a policy, in which −1 stands for none."""
    mask = np.zeros(len(mdp.rewards), bool)
    mask[policy[policy >= 0]] = True
    return mask


def end_components(mdp: ExplicitMDP, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `allowed` choices that lie in end components, and a label that the states of each
    maximal one share."""
    kept = allowed & (mdp.endings == 0)
    owners = mdp.owners
    moves = mdp.transitions
    if not kept.any():
        return kept, np.arange(len(mdp.states))
    rows = np.repeat(np.arange(len(kept)), np.diff(moves.indptr))
    backward = moves.tocsc()
    while True:
        _peel(kept, owners, backward.indptr, backward.indices)
        _, labels = csgraph.connected_components(_graph(mdp, kept), connection="strong")
        leaving = rows[labels[owners[rows]] != labels[moves.indices]]
        if not kept[leaving].any():
            return kept, labels
        kept[leaving] = False


def almost_surely(mdp: ExplicitMDP, goals: np.ndarray) -> np.ndarray:
    """The choices after which one can still be sure to end, or to take one of the `goals`."""
    kept = np.ones(len(goals), bool)
    owners = mdp.owners
    backward = mdp.transitions.tocsc()
    while (lost := kept & (towards(mdp, kept, goals | (mdp.endings > 0))[owners] < 0)).any():
        kept &= ~lost
        _peel(kept, owners, backward.indptr, backward.indices)
    return kept


def towards(mdp: ExplicitMDP, allowed: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """Each state's first choice on a shortest path of `allowed` choices that finishes with one of
    the `goals`; −1 where there is none."""
    count = len(mdp.states)
    taken = np.flatnonzero(allowed)
    moves = mdp.transitions[taken].tocoo()
    places = count + np.arange(len(taken))
    # Backwards: from a state to the choices that lead there, and from a choice to its state.
    edges = np.append(moves.col, places), np.append(places[moves.row], mdp.owners[taken])
    before = _search(*edges, places[goals[taken]], count + len(taken))[:count]
    return np.append(taken, -1)[np.where(before >= 0, before - count, -1)]


def reached(mdp: ExplicitMDP, allowed: np.ndarray) -> np.ndarray:
    """Which states the `allowed` choices can lead to from the start."""
    graph = _graph(mdp, allowed).tocoo()
    return _search(graph.row, graph.col, np.flatnonzero(mdp.starts), len(mdp.states)) >= 0


def _graph(mdp: ExplicitMDP, allowed: np.ndarray) -> sparse.csr_array:
    moves = mdp.transitions[allowed].tocoo()
    edges = mdp.owners[allowed][moves.row], moves.col
    return sparse.csr_array((np.ones(moves.nnz), edges), shape=(len(mdp.states),) * 2)


def _search(tails: np.ndarray, heads: np.ndarray, roots: np.ndarray, size: int) -> np.ndarray:
    """Each node's predecessor in a breadth-first search; negative if it is not reached."""
    edges = np.append(tails, np.full(len(roots), size)), np.append(heads, roots)
    graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(size + 1, size + 1))
    reached: np.ndarray = csgraph.breadth_first_order(graph, size)[1][:size]
    return reached


@kernel
def _peel(kept: np.ndarray, owners: np.ndarray, first: np.ndarray, sources: np.ndarray) -> None:
    """Drop the choices that may lead to a state with none, until there are no more such."""
    left = np.zeros(len(first) - 1, np.int64)
    waiting = np.empty(len(first), np.int64)
    count = 0
    for choice in range(len(kept)):
        left[owners[choice]] += kept[choice]
    for state in range(len(left)):
        waiting[count] = state
        count += left[state] == 0
    while count:
        count -= 1
        state = waiting[count]
        for k in range(first[state], first[state + 1]):
            if kept[sources[k]]:
                kept[sources[k]] = False
                left[owners[sources[k]]] -= 1
                waiting[count] = owners[sources[k]]
                count += left[owners[sources[k]]] == 0
