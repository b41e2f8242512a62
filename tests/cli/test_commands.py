import json
import os
import pty
import re
import select
import subprocess
import sys
import termios
from pathlib import Path

import pytest

import fmdp_compile
from fmdp_compile.cli.main import cli

from support.commands import PROGRAM, invoke, refusal, report, spawn

KEYS = {
    "episode --emit rddl": ["files", "period", "optimistic_gain", "scopes", "reward_scopes"],
    "learn --steps 99": [
        "steps",
        "episodes",
        "regret",
        "optimal_gain",
        "mean_reward_last_quarter",
        "scopes",
        "reward_scopes",
    ],
    "inspect coffee": [
        "state_factors",
        "action_factors",
        "max_factor_size",
        "max_transition_scope",
        "max_reward_scope",
    ],
    "solve": ["gain"],
    "solve --horizon 3": ["value"],
    "convert --emit prism": ["files"],
}


@pytest.mark.parametrize("command", KEYS)
def test_json_has_the_promised_keys_and_people_get_text(command):
    found = report(command)
    assert all(found[key] for key in KEYS[command])
    assert all(Path(name).exists() for name in found.get("files", []))
    readable = invoke(command)
    assert (readable.exit_code, readable.stderr) == (0, "")
    assert "{" not in readable.stdout


@pytest.mark.slow
def test_the_main_job_on_real_input():
    command = "episode SysAdmin_MDP_ippc2011:1 --horizon none --steps 50000 --emit rddl --json"
    printed, errors = spawn(f"{command} --known all").communicate()
    assert all(
        line.startswith("Compiling") or "--target prost" in line for line in errors.splitlines()
    )
    assert 8.452381 <= json.loads(printed)["optimistic_gain"] <= 10
    assert len(Path("fmdp-out/policy.csv").read_text().splitlines()) == 1025
    found = report(f"{command} --always action --known rewards --oracle none")
    assert found["optimistic_gain"] is None
    assert found["scopes"]["running(c4)"][0] == [
        *(f"running(c{i})" for i in (1, 3, 4, 6)),
        "action",
    ]


def test_max_scope_names_the_factors():
    assert invoke("inspect sysadmin-star:4 --max-scope 3").exit_code == 0
    assert "up1 (3), up2 (3), up3 (3)" in refusal("inspect sysadmin-star:4 --max-scope 2")


@pytest.mark.parametrize("name", cli.commands)
def test_help_has_an_example_for_each_command(name):
    assert f"  fmdp-compile {name}" in invoke(f"{name} --help").stdout
    assert f"  fmdp-compile {name}" in invoke("--help").stdout


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", *PROGRAM[1:], "learn", "--help"]
    imported = {
        line.rpartition("| ")[2].strip()
        for line in subprocess.run(words, capture_output=True, text=True).stderr.splitlines()
    }
    assert "click" in imported
    assert not imported & {"numpy", "numba", "networkx", "jinja2", "matplotlib"}


def test_the_version_and_the_public_names():
    assert fmdp_compile.__version__ in invoke("--version").stdout
    assert all(getattr(fmdp_compile, name).__doc__ for name in fmdp_compile.__all__)


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = [
        *PROGRAM,
        "learn",
        "sysadmin-ring:6",
        "--steps",
        "10000000",
        "--algorithm",
        "trees",
        "--json",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs) as process:
        shown = b""
        while b"left" not in shown and select.select([ours], [], [], 60)[0]:
            shown += os.read(ours, 10_000)
        process.kill()
        assert not process.stdout.read()
    assert re.search(rb"learning: +\d+%.* gone, .* left", shown)
    os.close(ours)
    os.close(theirs)


@pytest.mark.slow
def test_only_a_first_run_says_that_it_is_compiling(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path("cache").resolve()))
    said = [spawn("solve sysadmin-ring:3").communicate()[1].count("Compiling") for _ in range(2)]
    assert said == [1, 0]
