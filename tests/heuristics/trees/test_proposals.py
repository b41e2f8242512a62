from fmdp_compile import load_problem
from fmdp_compile.compiler.granting import Hints, grant
from fmdp_compile.heuristics.trees.proposals import propose

from support.scopes import steps_of


def test_a_few_scopes_are_proposed_and_the_true_one_is_among_them():
    ring = load_problem("sysadmin-ring:5")
    steps = steps_of(ring, 20_000)
    proposed = propose(grant(ring.spaces(), Hints(searched=True)), lambda: [steps])
    for prior, true in zip(proposed.priors, ring.scopes(), strict=True):
        assert true in prior.listed
        assert len(prior.listed) <= 3
