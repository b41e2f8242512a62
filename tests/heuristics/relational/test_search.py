import numpy as np

from fmdp_compile import Schema, Signature, define_spaces
from fmdp_compile.core.model.factors import VALUE
from fmdp_compile.core.model.steps import Steps
from fmdp_compile.formats.experience import Experience
from fmdp_compile.heuristics.relational.config import Relational
from fmdp_compile.heuristics.relational.language import leaves_of
from fmdp_compile.heuristics.relational.theory import TheorySearch

NAMES = "a", "b", "c", "most", "lit"


def search_of(*, told):
    """The lamp lights, and pays, if most of three switches are on. `most` may say that too."""
    schemas = [*(Schema(name, ()) for name in NAMES), Schema("press", (), "action")]
    spaces = define_spaces(
        states=dict.fromkeys(NAMES, 2),
        actions={"press": 2},
        signature=Signature("lamp", {}, schemas),
    )
    inputs = np.random.default_rng(0).integers(2, size=(1_000, 6)).astype(VALUE)
    most = inputs[:, :3].sum(axis=1) >= 2
    inputs[:, 3] = most * told
    following = np.column_stack([inputs[:, :4], most]).astype(VALUE)
    steps = Steps(inputs, following, 1.0 * most[:, None], np.ones(len(most)))
    return TheorySearch([Experience.of(spaces, steps)], Relational())


def test_a_long_rule_that_is_exact_still_gives_way_to_a_short_one():
    long = search_of(told=False).best(None, afresh=True)
    assert not long.trees["lit"].loss
    assert len(leaves_of(long.trees["lit"])) > 3
    assert len(long.reward.terms) > 1
    short = search_of(told=True).best(long, afresh=True)
    assert len(leaves_of(short.trees["lit"])) <= 2
    assert len(short.reward.terms) == 1
