from pathlib import Path

import pytest

from support.commands import refusal, report
from support.places import FAULTS


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ("", ["drop if the data rule", "one of two", "up3"]),
        ("--large-factors", ["which parent set to trust", "the chosen parent"]),
        ("--algorithm nfa-slf-ucrl --steps 100", ["the next values so far", "held_action"]),
        ("--algorithm nfa-dorl --known all", ["played out in 6 small ones"]),
        ("--algorithm dorl --known all", ["toward_up0", "next step"]),
    ],
)
@pytest.mark.slow
def test_a_gadget_is_drawn_by_part(options, shown):
    report(f"episode --emit rddl --oracle none {options}")
    report("inspect fmdp-out --draw gadget.svg")
    text = Path("gadget.svg").read_text().replace("\xa0", " ")
    assert [words for words in shown if words not in text] == []


@pytest.mark.parametrize(
    "name",
    ["PushYourLuck_ippc2018:1", "Blackjack_arcade:0", FAULTS / "reward-reads-next-state.rddl"],
)
def test_same_step_parents_are_drawn(name):
    report("inspect --draw dbn.svg", name)
    assert "#8a4fb0" in Path("dbn.svg").read_text()


def test_a_run_is_plotted_beside_the_truth():
    found = report("learn --known rewards --always action --plot run.svg")
    text = Path("run.svg").read_text()
    assert f"last wrong scope fell at step {found['last_wrong_fell']:,}" in text
    assert "#ff0000" not in text
    report("learn --steps 3 --plot run.svg")
    assert "#ff0000" in Path("run.svg").read_text()


def test_a_bad_picture_name_is_refused_before_the_run():
    assert ".png" in refusal("learn --plot run.doc")
    assert not Path("fmdp-out").exists()
