"""Exact solutions of an explicit MDP, which may be periodic and multichain.

Relative value iteration need not converge on such a model, and gadgets are both. Howard's
multichain policy iteration (Puterman, Markov Decision Processes, section 9.2) always does.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from fmdp_compile.errors import OracleError
from fmdp_compile.planning.exact.explicit import ExplicitMDP

__all__ = ["evaluate", "improve", "policy_iteration", "solve_linear"]

_MOST_ROUNDS = 1_000
_WARM_UP = 60
_DIRECT = 1_500
"""Up to this many unknowns, or with few entries a row, factorising beats iterating."""


def _best_total(mdp: ExplicitMDP, horizon: int) -> np.ndarray:
    """Each state's best expected total over `horizon` steps."""
    values = np.zeros(len(mdp.states))
    for _ in range(horizon):
        values = mdp.best(mdp.rewards + mdp.transitions @ values)
    return values


def solve_linear(matrix: sparse.csr_array, right: np.ndarray) -> np.ndarray:
    """The solution of a sparse linear system."""
    size = len(right)
    if size > _DIRECT and matrix.nnz > 4 * size:
        guess, rounding = None, 1e-14
        # Where the unknowns dwarf the right side, their rounding bounds the residual from below.
        # A rough solution shows their size.
        for share in (1e-4, 1e-13):
            with np.errstate(all="ignore"):  # BiCGSTAB is the faster, but may break down
                found, failed = linalg.bicgstab(
                    matrix, right, guess, rtol=share, atol=rounding, maxiter=500
                )
            if not failed and np.isfinite(found).all():
                guess, rounding = found, max(rounding, 1e-15 * float(np.linalg.norm(found)))
        solution, failed = linalg.lgmres(
            matrix, right, guess, rtol=1e-13, atol=2 * rounding, maxiter=50
        )
        if not failed:
            return solution
    factors = linalg.splu(matrix.tocsc())
    solution = factors.solve(right)
    # One refinement keeps the rounding of large unknowns out of small ones.
    return solution + factors.solve(right - matrix @ solution)


def evaluate(chain: sparse.csr_array, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Markov chain's gain and bias. The bias is 0 at each closed class's first state."""
    count, labels = csgraph.connected_components(chain, connection="strong")
    sources = np.repeat(labels, np.diff(chain.indptr))
    leaks = np.zeros(count, bool)
    leaks[sources[sources != labels[chain.indices]]] = True
    closed, passing = np.flatnonzero(~leaks[labels]), np.flatnonzero(leaks[labels])
    system = sparse.eye_array(len(rewards), format="csr") - chain
    gain, bias = np.zeros(len(rewards)), np.zeros(len(rewards))

    # A class's gain takes the place, among the unknowns, of its first state's bias.
    _, firsts, classes = np.unique(labels[closed], return_index=True, return_inverse=True)
    others = np.ones(len(closed))
    others[firsts] = 0
    places = (np.arange(len(closed)), firsts[classes])
    gains = sparse.csr_array((np.ones(len(closed)), places), shape=(len(closed),) * 2)
    unknowns = solve_linear(
        system[closed][:, closed] @ sparse.diags_array(others) + gains, rewards[closed]
    )
    gain[closed], bias[closed] = unknowns[firsts[classes]], unknowns * others

    if len(passing):
        inner, onward = system[passing][:, passing], chain[passing]
        gain[passing] = gain[closed[0]] if len(firsts) == 1 else solve_linear(inner, onward @ gain)
        bias[passing] = solve_linear(inner, rewards[passing] - gain[passing] + onward @ bias)
    return gain, bias


def improve(
    mdp: ExplicitMDP, policy: np.ndarray, values: np.ndarray, margin: float | np.ndarray
) -> np.ndarray:
    """Each state's first best choice by `values`, unless that of `policy` is within `margin`."""
    best, numbers = mdp.best(values), np.arange(len(values))
    winners = np.where(values >= np.repeat(best, np.diff(mdp.first)), numbers, len(numbers))
    return np.where(
        values[policy] >= best - margin, policy, np.minimum.reduceat(winners, mdp.first[:-1])
    )


def policy_iteration(mdp: ExplicitMDP) -> tuple[np.ndarray, np.ndarray]:
    """The optimal gain from each state, and each state's choice in a policy that attains it."""
    owners, seen = mdp.owners, set()

    policy = improve(
        mdp, mdp.first[:-1], mdp.rewards + mdp.transitions @ _best_total(mdp, _WARM_UP), 0
    )
    for _ in range(_MOST_ROUNDS):
        gain, bias = evaluate(mdp.transitions[policy], mdp.rewards[policy])
        margin = 1e-10 * abs(mdp.rewards[policy]).max() + 1e-14 * float(np.abs(bias).max())
        ahead = mdp.transitions @ gain
        better = improve(mdp, policy, ahead, margin)
        if np.array_equal(better, policy):
            keeps_gain = ahead >= ahead[policy][owners] - margin
            values = np.where(keeps_gain, mdp.rewards + mdp.transitions @ bias, -np.inf)
            better = improve(mdp, policy, values, margin)
        seen.add(hash(policy.tobytes()))
        if hash(better.tobytes()) in seen:  # policies that differ within the margin may take turns
            return gain, policy
        policy = better
    raise OracleError(f"policy iteration did not settle in {_MOST_ROUNDS:,} rounds")
