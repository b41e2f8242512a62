import os
from pathlib import Path

import numpy as np
import pytest

from fmdp_compile import InputError, load_problem, solve

from support import reference
from support.places import needs

ORIGINAL = """// leaf vectors, named diagrams and operators
(variables (door open shut) (light off dim full))
unnormalized
dd stuck (door (open (door' (open (3)) (shut (1)))) (shut (SAMEdoor))) enddd
action wait
  door (stuck)
  light (SAMElight)
endaction
action push
  door (0.9 0.1)
  light [+ (1 0 0) (door (open (0 0 1)) (shut (0 3 0)))]
  cost [* (0.5) (door (open (1)) (shut (2)))]
endaction
reward [+ (light (off (0)) (dim (1)) (full (4))) (1.5)]
discount 0.9
tolerance 0.1
"""


def read(text):
    Path("model.spudd").write_text(text)
    return load_problem("model.spudd")


def test_the_original_dialect():
    dbn = read(ORIGINAL)
    assert dbn.initial_state.tolist() == [0, 0]
    for state, action, chances, reward in [
        ((0, 2), 0, [0.75, 0.25, 0, 0, 1], 5.5),
        ((1, 1), 1, [0.9, 0.1, 0.25, 0.75, 0], 1.5),
    ]:
        rows, paid = reference.marginals(dbn, state, [action])
        assert [*np.concatenate(rows), paid] == pytest.approx([*chances, reward])


def test_an_init_block():
    init = "init [* (door (open (0)) (shut (1))) (light (off (0)) (dim (0)) (full (1.0)))]\n"
    assert read(
        ORIGINAL.replace("unnormalized\n", "unnormalized\n" + init)
    ).initial_state.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unnormalized", "", "line 6: .* not a probability distribution for door"),
        ("(0.9 0.1)", "(0.8 0.1 0.1)", "line 10: a leaf has 3 numbers, not 2"),
        (
            "light (SAMElight)",
            "light (stuck)",
            "line 7: .* not a probability distribution for light",
        ),
        ("  light (SAMElight)\n", "", "line 7: the action wait says nothing about light"),
        ("action push", "action push 0.25", r"line 9: .* write cost \(0.25\)"),
        ("(dim (1)) ", "", "line 14: the test of light has no branch for dim"),
        ("(dim (1))", "(dark (1))", "line 14: dark is .* not a value of light"),
        ("unnormalized", "(observations (o a b))", "line 3: this is a POMDP"),
        (
            "unnormalized",
            "unnormalized init (0.0)",
            "line 3: init is not a distribution",
        ),
        ("tolerance 0.1", "tolerance", "ends too early"),
    ],
)
def test_a_refusal_names_its_line(old, new, message):
    with pytest.raises(InputError, match=f"model.spudd, .*{message}"):
        read(ORIGINAL.replace(old, new))


@needs("IPPC_SPUDD", "a folder with the IPPC 2011 problems in SPUDD format")
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sysadmin", 342.68046),
        ("game_of_life", 209.43490),
        ("skill_teaching", 66.264688),
        ("elevators", -44.054137),
        ("navigation", -9.5669348),
        ("crossing_traffic", -4.4285714),
    ],
)
def test_the_competitions_own_files(name, value):
    problem = load_problem(Path(os.environ["IPPC_SPUDD"], f"{name}_inst_mdp__1.spudd"))
    assert solve(problem, horizon=40).value == pytest.approx(value, rel=1e-7)
