import math
from dataclasses import replace

import numpy as np
import pytest

from fmdp_compile import Limits, load_problem
from fmdp_compile.compiler.scopes.paper_bounds import PaperBounds

from support import reference
from support.commands import report
from support.places import DATA, EXPECTED
from support.scopes import counted, steps_of


@pytest.mark.parametrize("oracle", ["exact", "vi"])
@pytest.mark.parametrize("algorithm", ["slf-ucrl", "nfa-slf-ucrl"])
@pytest.mark.parametrize("log", EXPECTED)
def test_the_reference_logs(log, algorithm, oracle):
    options = (
        f"--scope-size {EXPECTED[log]['scope_size']} --algorithm {algorithm} --oracle {oracle}"
    )
    found, expected = (
        report(f"episode --bounds paper {options} --log", DATA / log),
        EXPECTED[log][algorithm],
    )
    assert (found["scopes"], found["reward_scopes"]) == (
        expected["scopes"],
        expected["reward_scopes"],
    )
    for key in ("optimistic_gain", "policy_gain"):
        assert found[key] == pytest.approx(expected["optimistic_gain"], abs=1e-6)


def radius(shares, visits, tau, is_reward):
    scale = 18 * tau / visits
    return np.sqrt(scale) if is_reward else np.sqrt(shares * scale) + scale


def test_the_floors_and_the_test_are_those_of_section_3():
    ring = load_problem("sysadmin-ring:2")
    spaces = ring.spaces()
    steps = steps_of(ring, 1_000)
    steps = replace(steps, weights=100 * steps.weights)
    counts = counted(ring, steps, scope_size=1)
    layout = counts.layout
    bounds = PaperBounds(layout, counts, 0.01, Limits())
    bounds.extra_counts.add(steps)
    floors, failed = bounds.floors(counts, 100_001), bounds.inconsistent(counts, 100_001)
    tau = math.log(6 * 2 * 3 * 3 * 100_001 / 0.01)
    for table, target in enumerate(layout.target):
        (parent,) = layout.scope(table)
        rows = reference.tally(steps, spaces, target, [parent])
        for row, tally in rows.items():
            shares = tally / tally.sum()
            expected = np.maximum(shares - radius(shares, tally.sum(), tau, target >= 2), 0)
            assert layout.view(floors, table)[row] == pytest.approx(expected)
        gaps = []
        for other in {0, 1, 2} - {parent}:
            for (value, _), tally in reference.tally(
                steps, spaces, target, [parent, other]
            ).items():
                shares = tally / tally.sum()
                gap = abs(shares - rows[value,] / rows[value,].sum())
                gaps.append(max(gap - 2 * radius(shares, tally.sum(), tau, target >= 2)))
        assert failed[table] == (max(gaps) > 0)
    assert 0 < failed.sum() < len(layout)
