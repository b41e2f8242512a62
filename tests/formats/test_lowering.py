"""Compiling away same-step parents and endings keeps the optimum."""

import pytest

from fmdp_compile.core.model.objective import Objective
from fmdp_compile.formats.lowering import lower
from fmdp_compile.planning.explicit import explore

from support import reference
from support.problems import layered_problem


@pytest.mark.parametrize("seed", [0, 3, 5, 8])
@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("discount", [1, 0.8])
def test_the_optimum_is_kept(seed, ends, discount):
    dbn = layered_problem(seed, ends)
    dbn.aim(Objective(3, discount))
    flat = lower(dbn)
    assert not flat.is_layered
    assert flat.horizon == 3 * flat.period > 3
    assert reference.layered_total(flat, flat.horizon, flat.discount) == pytest.approx(
        reference.layered_total(dbn, 3, discount)
    )


def test_the_counter_stops_once_a_trial_is_over():
    flat = lower(layered_problem(0))
    states, parts = explore(flat).states, [flat.parts[factor.name] for factor in flat.states]
    counter, over = (states[:, parts.index(part)] for part in ("counter", "ended"))
    assert set(counter[over == 0]) == set(range(flat.period)) != {0}
    assert set(counter[over == 1]) == {0}
