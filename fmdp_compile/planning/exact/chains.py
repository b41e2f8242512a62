"""The values of a listed Markov chain with rewards: all evaluation of a fixed policy ends here.

A chain P is a sparse array of shape (states, states). A row may sum to less than 1, where a step
can end the trial. The rewards r have the shape (states,).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

__all__ = ["discounted_values", "discounted_visits", "gain_and_bias", "solve_linear"]

_DIRECT = 1_500
"""Up to this many unknowns, or with few entries a row, factorising beats iterating."""


def discounted_values(chain: sparse.csr_array, rewards: np.ndarray, discount: float) -> np.ndarray:
    """Each state's value: V = r + γPV."""
    return solve_linear(_system(chain, discount), rewards)


def discounted_visits(chain: sparse.csr_array, start: np.ndarray, discount: float) -> np.ndarray:
    """Each state's discounted visits from a `start` distribution: d = start + γdP."""
    visits: np.ndarray = np.maximum(solve_linear(_system(chain, discount).T.tocsr(), start), 0)
    return visits


def _system(chain: sparse.csr_array, discount: float) -> sparse.csr_array:
    return sparse.eye_array(chain.shape[0], format="csr") - discount * chain


def gain_and_bias(chain: sparse.csr_array, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gain g = Pg and the bias h = r − g + Ph. h is 0 at each closed class's first state."""
    count, labels = csgraph.connected_components(chain, connection="strong")
    sources = np.repeat(labels, np.diff(chain.indptr))
    leaks = np.zeros(count, bool)
    leaks[sources[sources != labels[chain.indices]]] = True
    closed = np.flatnonzero(~leaks[labels])
    passing = np.flatnonzero(leaks[labels])
    system = sparse.eye_array(len(rewards), format="csr") - chain
    gain = np.zeros(len(rewards))
    bias = np.zeros(len(rewards))

    # A class's gain takes the place, among the unknowns, of its first state's bias.
    _, firsts, classes = np.unique(labels[closed], return_index=True, return_inverse=True)
    others = np.ones(len(closed))
    others[firsts] = 0
    places = (np.arange(len(closed)), firsts[classes])
    gains = sparse.csr_array((np.ones(len(closed)), places), shape=(len(closed),) * 2)
    unknowns = solve_linear(
        system[closed][:, closed] @ sparse.diags_array(others) + gains, rewards[closed]
    )
    gain[closed] = unknowns[firsts[classes]]
    bias[closed] = unknowns * others

    if len(passing):
        inner, onward = system[passing][:, passing], chain[passing]
        gain[passing] = gain[closed[0]] if len(firsts) == 1 else solve_linear(inner, onward @ gain)
        bias[passing] = solve_linear(inner, rewards[passing] - gain[passing] + onward @ bias)
    return gain, bias


def solve_linear(matrix: sparse.csr_array, right: np.ndarray) -> np.ndarray:
    """The solution of a sparse linear system."""
    size = len(right)
    if size > _DIRECT and matrix.nnz > 4 * size:
        guess, rounding = None, 1e-14
        # Where the unknowns dwarf the right side, their rounding bounds the residual from below.
        # A rough solution shows their size.
        for share in (1e-4, 1e-13):
            with np.errstate(all="ignore"):  # BiCGSTAB is the faster, but may break down
                attempt, failed = linalg.bicgstab(
                    matrix, right, guess, rtol=share, atol=rounding, maxiter=500
                )
            if not failed and np.isfinite(attempt).all():
                guess = attempt
                rounding = max(rounding, 1e-15 * float(np.linalg.norm(attempt)))
        solution, failed = linalg.lgmres(
            matrix, right, guess, rtol=1e-13, atol=2 * rounding, maxiter=50
        )
        if not failed:
            iterated: np.ndarray = solution
            return iterated
    factors = linalg.splu(matrix.tocsc())
    solution = factors.solve(right)
    # One refinement keeps the rounding of large unknowns out of small ones.
    refined: np.ndarray = solution + factors.solve(right - matrix @ solution)
    return refined
