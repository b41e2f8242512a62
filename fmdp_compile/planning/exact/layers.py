"""Every outcome of a step whose draws depend on one another."""

import numpy as np

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.simulation.program import Program
from fmdp_compile.core.simulation.walking import TARGET

__all__ = ["layered_outcomes", "net_of"]


def net_of(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The `sums` of terms whose absolute values sum to `sizes`. Where they cancel but for
    rounding, exactly 0: a fair gamble must not look like a loop that pays for ever."""
    return np.where(abs(sums) <= 4 * np.finfo(float).eps * sizes, 0.0, sums)


def layered_outcomes(
    program: Program, inputs: np.ndarray, limits: Limits
) -> tuple[np.ndarray, ...]:
    """Each input's expected reward and probability of ending; then, for each outcome that does not
    end the trial, the number of its input, its next state and its probability. Next states may
    repeat."""
    net = program.net
    what = f"listing the outcomes of {program.dbn.name} takes over {{}} cells"
    rows = np.zeros((len(inputs), len(net.sizes)), VALUE)
    rows[:, : net.inputs] = inputs
    owners = np.arange(len(inputs))
    probabilities = np.ones(len(inputs))
    draw = -1
    while (draw := program.settle(rows, draw + 1)) < len(net.draws):
        outcomes = program.outcomes(rows, range(draw, draw + 1))[:, 0]
        column = net.draws[draw, TARGET]
        kinds, numbers = np.unique(outcomes, return_inverse=True)
        values = np.arange(net.sizes[column])
        places = np.where(kinds[:, None] < 0, -1 - kinds[:, None] + values, 0)
        table = np.where(kinds[:, None] < 0, net.numbers[places], kinds[:, None] == values)
        count = np.count_nonzero(table, axis=1)[numbers].sum()
        limits.check("cells", count * (2 + rows.shape[1] // 4), what, "try --oracle approx")
        sources, drawn = np.nonzero((table > 0)[numbers])
        rows, owners = rows[sources], owners[sources]
        rows[:, column] = drawn
        probabilities = probabilities[sources] * table[numbers[sources], drawn]
    terms = program.rewards(rows)
    on = rows[:, net.inputs + net.states] == 0
    sums, sizes, endings = (
        np.bincount(owners, probabilities * amounts, len(inputs))
        for amounts in (terms.mean(axis=1), abs(terms).mean(axis=1), ~on)
    )
    successors = rows[on, net.inputs : net.inputs + net.states]
    return net_of(sums, sizes), endings, owners[on], successors, probabilities[on]
