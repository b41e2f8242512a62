import pytest

from fmdp_compile.compiler.estimator import EstimatorOptions
from fmdp_compile.compiler.scopes.summary import summarise

from support import reference
from support.problems import random_problem
from support.scopes import observed


@pytest.mark.parametrize("count", [20, 2_000])
def test_scopes_come_best_first_and_wrong_ones_are_counted(count):
    truth = random_problem(1).scopes()
    spaces, steps, structure = observed(1, count)
    structure.eliminate()
    model = structure.model(steps.successors[0])
    findings = summarise(spaces, structure, truth, EstimatorOptions())
    for target, finding in enumerate(findings.transitions.values()):
        scores = {
            scope: reference.log_marginal(reference.tally(steps, spaces, target, scope).values())
            for scope in model.scopes(target)
        }
        ranked = sorted(scores, key=scores.get, reverse=True)
        assert finding.scopes == list(map(spaces.names, ranked))
        assert finding.wrong_remaining == len(set(scores) - {truth[target]})
        assert finding.wrong_fell == [count] * (finding.initial - len(scores))
