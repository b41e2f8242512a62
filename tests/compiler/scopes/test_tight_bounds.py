import itertools
import math

import pytest
from scipy.optimize import brentq
from scipy.special import betaln, logsumexp

from fmdp_compile.compiler.scopes.tight_bounds import evidence

from support import reference
from support.problems import random_problem
from support.scopes import counted, observed, steps_of


@pytest.mark.parametrize("seed", range(5))
def test_tight_elimination_follows_its_formula(seed):
    spaces, steps, structure = observed(seed, 400)
    structure.eliminate()
    model, scopes = (
        structure.model(steps.successors[0]),
        list(itertools.combinations(range(len(spaces.inputs)), 2)),
    )
    for target in range(len(spaces.targets)):
        rows = [reference.tally(steps, spaces, target, scope).values() for scope in scopes]
        mixture = logsumexp([reference.log_marginal(r) for r in rows]) - math.log(len(scopes))
        level = math.log(2 * len(spaces.targets) / 0.01)
        kept = [
            z
            for z, r in zip(scopes, rows, strict=True)
            if mixture - reference.log_maximum(r) <= level
        ]
        assert model.scopes(target) == kept
    assert len(structure.counts.cells) == len(model.floors) <= structure.initial.cell_count


def test_tight_floors_are_the_ends_of_the_likelihood_interval():
    spaces, steps, structure = observed(0, 300)
    cells = 6 + 6 * 3 + 6 + 6  # of the largest candidate of x0, x1, r0 and r1
    model, checked = structure.model(steps.successors[0]), 0
    for target in range(4):
        for scope, table in model.tables(target).items():
            for row, counts in reference.tally(steps, spaces, target, scope).items():
                for floor, k in zip(table[row], counts, strict=True):
                    n = counts.sum()
                    wanted = (
                        betaln(k + 0.5, n - k + 0.5) - betaln(0.5, 0.5) + math.log(0.005 / cells)
                    )

                    def excess(p, k=k, n=n, wanted=wanted):
                        return k * math.log(p) + (n - k) * math.log1p(-p) - wanted

                    end = (
                        brentq(excess, 1e-300, min(k / n, 1 - 1e-12))
                        if k and excess(1e-300) < 0
                        else 0
                    )
                    assert floor == pytest.approx(end, abs=1e-8)
                    checked += floor > 0.01
    assert checked > 100


@pytest.mark.parametrize("seed", range(3))
def test_the_evidence_is_the_marginal_and_the_maximum_likelihood(seed):
    problem = random_problem(seed)
    steps = steps_of(problem, 3_000, seed)
    counts = counted(problem, steps, scope_size=2)
    layout, scores = counts.layout, evidence(counts)
    for table, target in enumerate(layout.target):
        rows = reference.tally(steps, layout.spaces, target, layout.scope(table)).values()
        assert scores.marginal[table] == pytest.approx(reference.log_marginal(rows))
        assert scores.maximum[table] == pytest.approx(reference.log_maximum(rows))
