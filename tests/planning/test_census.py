import pytest

from fmdp_compile import load_problem
from fmdp_compile.planning.exact.census import fewest_states


@pytest.mark.parametrize("machines", [3, 8, 11, 13, 16])
def test_the_bound_is_below_the_count(machines):
    ring = load_problem(f"sysadmin-ring:{machines}")
    assert 2**machines / 100 < fewest_states(ring, ring.start.states) <= 2**machines
