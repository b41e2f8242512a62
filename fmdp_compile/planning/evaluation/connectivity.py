"""Whether a problem is communicating, which regret bounds assume."""

from collections.abc import Mapping

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor, decode
from fmdp_compile.core.model.trees import Constant, Copy, Distribution, Switch, nodes, restrict
from fmdp_compile.planning.explicit import explore

__all__ = ["why_not_communicating"]


def why_not_communicating(dbn: DBN, limits: Limits) -> str | None:
    """A way in which some reachable state cannot lead back to the start.

    None if there is none, or if the problem is too large for one to be found.
    """
    if not (dbn.preconditions or dbn.is_layered) and _scrambles(dbn):
        return None
    try:
        mdp = explore(dbn, limits)
    except LimitError:
        return next(filter(None, (_absorbing_value(dbn, factor) for factor in dbn.states)), None)
    from scipy import sparse
    from scipy.sparse import csgraph

    matrix = mdp.transitions
    graph = sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr[mdp.first]), shape=(len(mdp.states),) * 2
    )
    graph.sum_duplicates()
    _, labels = csgraph.connected_components(graph, connection="strong")
    if (labels == labels[0]).all():
        return None
    state = mdp.states[(labels != labels[0]).argmax()]
    start = decode(dbn.states, mdp.states[0])
    changes = [
        f"{name} = {value}"
        for name, value in decode(dbn.states, state).items()
        if value != start[name]
    ]
    return f"no policy returns to the start from where {', '.join(changes)}"


def _scrambles(dbn: DBN) -> bool:
    """Whether the first or the last action can lead from any state to any other."""

    def scrambles(action: Mapping[str, int]) -> bool:
        return all(
            isinstance(node, Switch)
            or (isinstance(node, Distribution) and min(node.probabilities) > 0)
            for factor in dbn.states
            for node in nodes(restrict(dbn.transitions[factor.name], action, factor.size))
        )

    return any(scrambles({f.name: end % f.size for f in dbn.actions}) for end in (0, -1))


def _absorbing_value(dbn: DBN, factor: Factor) -> str | None:
    def next_values(value: int) -> set[int]:
        reachable: set[int] = set()
        for node in nodes(
            restrict(dbn.transitions[factor.name], {factor.name: value}, factor.size)
        ):
            match node:
                case Constant(constant):
                    reachable.add(int(constant))
                case Distribution(probabilities):
                    reachable.update(v for v, p in enumerate(probabilities) if p > 0)
                case Copy():
                    reachable.update(range(factor.size))
        return reachable

    start = dbn.initial[factor.name]
    for value in sorted(next_values(start) - {start}):
        if next_values(value) == {value}:
            return f"once {factor.name} = {factor.values[value]}, it never changes again"
    return None
