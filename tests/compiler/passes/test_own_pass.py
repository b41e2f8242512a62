"""A pass that a user wrote."""

import json
from pathlib import Path

import pytest

from fmdp_compile import InputError, Pass, Settings, learn, load_problem, run_episode

from support.commands import refusal

RING = load_problem("sysadmin-ring:3")


class Renamed(Pass):
    keeps = "optimum"

    def rewrite(self, dbn):
        return dbn.copy(name="renamed")


def test_it_changes_the_files_and_is_listed_in_the_manifest():
    settings = Settings(passes=["fold", "prune", Renamed()], emit=["rddl"], oracle="vi")
    episode = run_episode(RING, settings, steps=3_000, out="out")
    assert "domain renamed" in Path("out/domain.rddl").read_text()
    manifest = json.dumps(json.loads(Path("out/manifest.json").read_text()))
    assert json.dumps(episode.as_json()["passes"]) in manifest
    assert [step["name"] for step in episode.as_json()["passes"]] == ["fold", "prune", "Renamed"]


def test_its_promise_is_not_checked_so_no_guarantee_is_claimed():
    settings = Settings(algorithm="nfa-dorl", known="all", passes=[Renamed()], oracle="vi")
    run = learn(RING, settings, steps=20).as_json()
    assert not run["guarantee"]
    assert "the pass Renamed" in run["guarantee_note"]


class Forgetful(Pass):
    def rewrite(self, dbn):
        dbn.copy()


class Boastful(Renamed):
    keeps = "everything"


class Empty(Pass):
    pass


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (Forgetful(), "returned no DBN"),
        (Boastful(), "not 'everything'"),
        (Empty(), "neither rewrite"),
    ],
)
def test_a_faulty_one_is_named(step, cause):
    with pytest.raises(InputError, match=f"{type(step).__name__}.*{cause}"):
        run_episode(RING, Settings(passes=[step], emit=["rddl"]), steps=100, out="out")


def test_an_unknown_name_is_refused_with_the_known_ones():
    assert "fold" in refusal("episode --passes fold,prun")
    assert "prost" in refusal("episode --target frost")
