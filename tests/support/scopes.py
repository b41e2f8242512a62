"""Steps and counts of random problems, for the tests of scope elimination."""

from fmdp_compile import Settings
from fmdp_compile.compiler.granting import Hints, grant
from fmdp_compile.compiler.scopes.counts import Counts
from fmdp_compile.core.limits import DEFAULT_LIMITS
from fmdp_compile.core.model.steps import concatenate
from fmdp_compile.planning.policies.rollout import random_history

from support.parts import estimator_of
from support.problems import random_problem


def steps_of(problem, count, seed=0):
    return concatenate(list(random_history(problem, count, seed).batches()))


def counted(problem, steps, **hints):
    """The counts of every candidate."""
    counts = Counts(grant(problem.spaces(), Hints(**hints)).candidates(DEFAULT_LIMITS))
    counts.add(steps)
    return counts


def observed(seed, steps, **options):
    history = random_history(random_problem(seed), steps, seed)
    settings = Settings(scope_size=2, **options)
    structure = estimator_of(settings, history.spaces, random_problem(seed).scopes()).structure
    seen = concatenate(list(history.batches()))
    structure.observe(seen)
    return history.spaces, seen, structure
