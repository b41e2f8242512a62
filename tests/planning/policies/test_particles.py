"""Draws that several factors share, as `approx` sums over them."""

from pathlib import Path

import numpy as np
import pytest

from fmdp_compile.core.model.trees import distribution
from fmdp_compile.planning.policies.lookahead.particles import particles_of
from fmdp_compile.planning.policies.lookahead.successors import _place

from support.commands import report
from support.places import FAULTS


@pytest.mark.parametrize("count", [2, 7])
def test_particles_give_each_outcome_its_chance(count):
    rows = np.random.default_rng(0).dirichlet([0.3, 2, 2], count)
    strata = particles_of({k: distribution(row) for k, row in enumerate(rows)}, count)
    uniforms, found = np.zeros((len(strata.weights), count)), np.zeros((count, 3))
    for seed in range(0, 40_000, 20):
        for draw, row in enumerate(rows):
            _place(strata, seed, draw, uniforms)
            found[draw] += (
                np.bincount(np.searchsorted(row.cumsum(), uniforms[:, draw]), strata.weights, 3)
                / 2_000
            )
    assert found == pytest.approx(rows, rel=1e-9 if count == 2 else 0.06)


@pytest.mark.parametrize("more", [0, pytest.param(5, marks=pytest.mark.slow)])
def test_a_rare_shared_risk_is_not_taken(more):
    """The others are bits that shared coins flip, and that pay nothing on average."""
    text = (FAULTS / "rare-risk.rddl").read_text()
    for k in range(more):
        declared = f"c{k} : {{ interm-fluent, bool, level = 1 }}; " + "".join(
            f"{n}{k} : {{ state-fluent, bool, default = false }}; " for n in "uv"
        )
        text = text.replace("pvariables {", f"pvariables {{ {declared}")
        text = text.replace("cpfs {", f"cpfs {{ c{k} = Bernoulli(0.5); u{k}' = c{k}; v{k}' = c{k};")
        text = text.replace("reward = ", f"reward = u{k} - v{k} + ")
    Path("risk.rddl").write_text(text)
    assert report("evaluate risk.rddl --oracle approx --horizon 20")["value"] == pytest.approx(1)
