"""The exact solution of any DBN, by whichever method is cheapest."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fmdp_compile.core.errors import LimitError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import all_assignments, strides_of
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.optimistic import OptimisticModel
from fmdp_compile.planning.exact.bounds import PRECISION, Bounds, is_tight
from fmdp_compile.planning.exact.iteration import TOLERANCE, Solved, can_solve, solve_model
from fmdp_compile.planning.explicit import ExplicitMDP, explore
from fmdp_compile.planning.policies.base import Policy, TablePolicy
from fmdp_compile.planning.policies.listed import ListedPolicy

__all__ = [
    "MOST_ITERATIONS",
    "Exact",
    "bounds_of",
    "narrowed",
    "sharpened",
    "solve_exactly",
    "solve_explicitly",
]

_TINY_WORK, _FEW_CELLS, MOST_ITERATIONS = 3e6, 500_000, 3_000
_EFFORT = {True: (TOLERANCE, MOST_ITERATIONS), False: (1e-6, 100)}
"""The tolerance and the most iterations, by whether the answer is to be certified."""
_ROUNDING = 1e-14
"""What a backup may lose, as a share of the largest value."""


class Exact(NamedTuple):
    """The optimum in the problem's own units, and how it was found. It lies within `bounds`,
    if those were sought, and is `exact` unless they are too far apart. `values` are the states' in
    a factored `model`, and in an explicit one the choices of the policy."""

    value: float
    policy: Policy
    method: str
    states: int
    model: OptimisticModel | ExplicitMDP
    values: np.ndarray
    bounds: Bounds | None = None
    exact: bool = True


def narrowed(limits: Limits, cells: float) -> Limits:
    """`limits`, with at most this many cells."""
    return replace(limits, cells=int(min(limits.cells, cells)))


def solve_exactly(
    dbn: DBN,
    objective: Objective,
    limits: Limits,
    *,
    everywhere: bool = False,
    work: float = math.inf,
    cells: float = math.inf,
    certified: bool = True,
) -> Exact:
    """Try the cheap ways first: a tiny model, few reachable states, then each in earnest.

    If `everywhere`, the policy must cover all states, reachable or not. Raises `LimitError` past
    the `work` of a factored backup, and the `cells` of an explicit model. Unless `certified`, the
    answer comes sooner and without bounds.
    """

    def explicitly(most: float) -> Exact:
        return solve_explicitly(
            dbn, objective, narrowed(limits, most), everywhere, certified=certified
        )

    def factored(model: OptimisticModel | None) -> Exact | None:
        return _iterated(model, objective, limits, certified) if model else None

    if objective.kind == "total":  # only the graph of the states tells whether it has a bound
        work = 0
    tiny = _tabulated(dbn, min(work, _TINY_WORK), limits)
    attempts = [
        lambda: factored(tiny),
        lambda: explicitly(min(cells, _FEW_CELLS)),
        lambda: None if tiny else factored(_tabulated(dbn, work, limits)),
    ]
    if cells > _FEW_CELLS:
        attempts.append(lambda: explicitly(cells))
    return _first_exact(attempts)


def _first_exact(attempts: Iterable[Callable[[], Exact | None]]) -> Exact:
    """The first answer that is exact; or else the last of any kind; or else the last refusal."""
    solution, refusal = None, None
    for attempt in attempts:
        try:
            solution = attempt() or solution
        except LimitError as error:
            refusal = error
        if solution and solution.exact:
            break
    if solution:
        return solution
    assert refusal, "enumeration answers or refuses"
    raise refusal


def bounds_of(model: OptimisticModel, solved: Solved, objective: Objective) -> tuple[Bounds, bool]:
    """The bounds of an iteration in the problem's own units, and whether they are tight.

    The model's rewards are scaled into [0, 1], so a huge one coarsens all the others.
    """
    scale, weight = model.spaces.scale, objective.weight
    error = solved.span / 2 + _ROUNDING * weight * (1 + float(abs(solved.values).max()))
    low, high = (scale.to_own(solved.gain + side * error, weight) for side in (-1, 1))
    return (low, high), is_tight((low, high), min(scale.width, 1))


def sharpened(
    model: OptimisticModel, solved: Solved, objective: Objective, limits: Limits
) -> tuple[Solved, Bounds, bool]:
    """Iterate on if the bounds are not yet tight. Returns the result with its `bounds_of`."""
    bounds, tight = bounds_of(model, solved, objective)
    if tight or objective.horizon or not solved.converged:
        return solved, bounds, tight
    wanted = max(PRECISION / 8 * abs(sum(bounds)) / model.spaces.scale.width, _ROUNDING)
    solved = solve_model(
        model,
        objective=objective,
        tolerance=wanted,
        values=solved.values,
        iterations=MOST_ITERATIONS,
        limits=limits,
    )
    return solved, *bounds_of(model, solved, objective)


def _tabulated(dbn: DBN, work: float, limits: Limits) -> OptimisticModel | None:
    """The model as a table for each factor, if a backup over all states takes at most `work`."""
    states = math.prod(factor.size for factor in dbn.states)
    pairs = states * math.prod(factor.size for factor in dbn.actions)
    # Preconditions may leave a state no action, which only exploring shows.
    if dbn.preconditions or states > limits.states or 10 * pairs > work or dbn.is_layered:
        return None
    try:
        model = OptimisticModel.from_dbn(dbn, narrowed(limits, work / 20))
    except LimitError:
        return None
    return model if can_solve(model, work, limits) else None


def _iterated(
    model: OptimisticModel, objective: Objective, limits: Limits, certified: bool
) -> Exact | None:
    """Solve over all states; None if the iteration does not converge."""
    tolerance, iterations = _EFFORT[certified]
    solved = solve_model(
        model, objective=objective, tolerance=tolerance, iterations=iterations, limits=limits
    )
    if not solved.converged:
        return None
    solved, bounds, exact = (
        sharpened(model, solved, objective, limits) if certified else (solved, None, True)
    )
    value = model.spaces.scale.to_own(solved.gain, objective.weight)
    method = "value iteration on the factored model"
    count = model.spaces.state_count
    return Exact(value, solved.policy, method, count, model, solved.values, bounds, exact)


def solve_explicitly(
    dbn: DBN,
    objective: Objective,
    limits: Limits,
    everywhere: bool = False,
    *,
    certified: bool = True,
) -> Exact:
    """Solve over the reachable states, or if `everywhere` over all."""
    count = math.prod(factor.size for factor in dbn.states)
    every = None
    if everywhere:
        what = f"{dbn.name} has {{}} states"
        advice = "use --oracle approx"
        limits.check("states", count, what, advice)
        actions = min(math.prod(factor.size for factor in dbn.actions), 100)
        limits.check(
            "cells", count * actions, f"enumerating {dbn.name} takes over {{}} cells", advice
        )
        every = all_assignments(dbn.states)
    mdp = explore(dbn, limits, also=every)
    what = f"a policy for {objective.horizon} steps has {{}} cells"
    limits.check("cells", (objective.horizon or 1) * len(mdp.states) // 8, what)
    from fmdp_compile.planning.exact.certificate import certify  # late, as scipy is slow to load
    from fmdp_compile.planning.exact.objectives import optimise

    value, stages, bounds, exact = (
        certify(mdp, objective) if certified else (*optimise(mdp, objective), None, True)
    )
    policy: Policy
    if len(mdp.states) == count:
        order = (mdp.states @ strides_of(dbn.states)).argsort()
        policy = TablePolicy(dbn.states, dbn.actions, mdp.actions[stages[:, order]])
    else:
        policy = ListedPolicy(dbn.states, dbn.actions, mdp.states, mdp.actions[stages])
    method = f"{'value' if objective.horizon else 'policy'} iteration on the reachable states"
    return Exact(value, policy, method, len(mdp.states), mdp, stages[-1], bounds, exact)
