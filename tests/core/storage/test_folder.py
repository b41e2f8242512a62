import json
import shutil
from pathlib import Path

import pytest

from fmdp_compile import OutputError, fit
from fmdp_compile.core.storage import folder as folder_module
from fmdp_compile.core.storage.folder import OutputFolder

from support.commands import invoke, refusal, report
from support.places import DATA


def names(folder="fmdp-out"):
    return sorted(path.name for path in Path(folder).iterdir())


def test_two_episodes_never_mix_and_other_files_stay():
    report("learn --steps 50 --emit spudd --algorithm nfa-dorl --known all")
    Path("fmdp-out/notes.txt").write_text("mine")
    report("episode --emit rddl --oracle none")
    assert names() == [
        "domain.rddl",
        "earlier",
        "episode.npz",
        "instance.rddl",
        "manifest.json",
        "notes.txt",
    ]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


LOG = f"fit {DATA / 'three_bits.csv'}"
LEARN = "learn sysadmin-ring:2 --steps 60"
RUNS = [
    LOG,
    LEARN,
    "episode sysadmin-ring:2 --steps 60",
    "solve sysadmin-ring:2 --out fmdp-out",
    "convert coffee --emit prism",
]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *zip(RUNS, [*RUNS[1:], RUNS[0]], strict=True),
        *((run, f"{run} --seed 1") for run in RUNS[:3]),
        (LOG, f"fit {DATA / 'ternary.csv'}"),
        (LEARN, f"{LEARN} --steps 50"),
        (LEARN, "learn sysadmin-ring:3 --steps 60"),
        (f"{LEARN} --algorithm relational", LEARN),
        (LOG, f"{LEARN} --resume"),
        (RUNS[3], f"{RUNS[3]} --horizon 3"),
        (LOG, "solve fmdp-out --out fmdp-out --horizon 3"),
        ("convert coffee --emit rddl", "convert fmdp-out --emit rddl --dialect enum"),
    ],
)
def test_another_run_is_set_aside_whole(first, second):
    report(first)
    before, home = contents("fmdp-out"), f"fmdp-out/earlier/1-{first.split()[0]}"
    ran = invoke(second)
    assert ran.exit_code == 0
    assert f"now in {home}" in ran.stderr
    assert contents(home) == before


@pytest.mark.parametrize("run", RUNS)
def test_only_the_same_run_or_force_replaces_a_run(run):
    report("convert riverswim:3 --emit spudd")
    report(f"{run} --force")
    report(run)
    assert not {"earlier", "model.spudd"} & set(names())


def test_a_log_that_has_changed_is_another_input():
    lines = (DATA / "three_bits.csv").read_text().splitlines(keepends=True)
    for kept in (lines, lines[:-1]):
        Path("log.csv").write_text("".join(kept))
        report("fit log.csv")
    assert names("fmdp-out/earlier") == ["1-fit"]


def test_a_function_may_have_changed():
    for sign in (1, -1):
        fit(DATA / "three_bits.csv", reward=lambda action, k=sign: k * action, out="out")
    assert names("out/earlier") == ["1-fit"]


def test_what_was_added_to_a_run_is_kept_when_that_runs_again():
    for command in ("convert coffee --emit rddl", "convert fmdp-out --emit spudd") * 2:
        report(command)
    assert "model.spudd" in names("fmdp-out/earlier/1-convert")


def test_a_refused_command_moves_nothing():
    report(LOG)
    before = contents("fmdp-out")
    refusal("learn --steps 9 --max-states 1 --oracle exact")
    assert (contents("fmdp-out"), names()) == (before, sorted(before))


def test_a_run_of_an_earlier_release_is_set_aside():
    shutil.copytree(DATA / "135b177/lagged", "fmdp-out")
    report("convert coffee --emit prism")
    assert contents("fmdp-out/earlier/1-run") == contents(DATA / "135b177/lagged")


@pytest.mark.parametrize("name", ["domain.rddl", "policy.csv", "manifest.json"])
def test_a_file_that_is_not_ours_needs_force(name):
    Path("fmdp-out").mkdir()
    Path("fmdp-out", name).write_text("mine")
    assert "--force" in refusal("episode --emit rddl")
    assert (names(), Path("fmdp-out", name).read_text()) == ([name], "mine")
    report("episode --emit rddl --force")
    assert Path("fmdp-out", name).read_text() != "mine"


def test_an_edited_file_is_no_longer_ours():
    report("episode --emit rddl")
    Path("fmdp-out/domain.rddl").write_text("edited")
    assert "was edited" in refusal("episode")


@pytest.mark.parametrize(
    "command",
    [
        "learn --steps 9 --trajectory f.csv",
        "learn --steps 9 --plot f.png",
        "inspect --draw f.svg",
        "inspect --draw f.pdf",
    ],
)
def test_a_named_file_is_replaced_only_if_it_is_ours(command):
    report(command)
    report(command)
    Path(command.split()[-1]).write_text("mine")
    assert "is not our file" in refusal(command)
    report(f"{command} --force")


def test_converting_in_place_keeps_the_source():
    report("episode sysadmin-ring:3 --algorithm nfa-slf-ucrl --emit rddl")
    report("convert fmdp-out --emit spudd")
    assert names() == [
        "domain.rddl",
        "episode.npz",
        "instance.rddl",
        "manifest.json",
        "model.spudd",
        "policy.csv",
    ]
    report("convert sysadmin-ring:3 --emit rddl")
    assert "would be replaced" in refusal("learn fmdp-out")


def test_a_manifest_cannot_make_us_delete_elsewhere():
    report("episode")
    manifest = json.loads(Path("fmdp-out/manifest.json").read_text())
    manifest["sha256"]["../precious"] = ["0"]
    Path("fmdp-out/manifest.json").write_text(json.dumps(manifest))
    Path("precious").write_text("mine")
    report("episode --force")
    assert Path("precious").read_text() == "mine"


def test_a_failure_while_files_move_leaves_them_ours(monkeypatch):
    with OutputFolder("out") as folder:
        folder.write({"a": "1", "b": "1"})
    install = folder_module.install

    def fail_on_b(staged, path):
        if path.name == "b":
            raise OutputError("cut off")
        install(staged, path)

    with monkeypatch.context() as patch, OutputFolder("out") as folder, pytest.raises(OutputError):
        patch.setattr(folder_module, "install", fail_on_b)
        folder.begin()
        folder.write({"a": "2", "b": "2"})
    assert names("out") == ["a", "earlier", "manifest.json"]
    with OutputFolder("out") as folder:
        folder.write({"a": "3"})
    assert Path("out/a").read_text() == "3"
