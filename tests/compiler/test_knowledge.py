import pytest

from fmdp_compile import Settings, define_problem, learn, load_problem, run_episode

from support.commands import invoke, refusal, report
from support.places import DATA

RING = {
    "up0": ["up0", "up3", "action"],
    **{f"up{i}": [f"up{i - 1}", f"up{i}", "action"] for i in (1, 2, 3)},
}


def counts(options):
    found = report(f"episode --steps 0 --oracle none {options}")
    return [len(scopes) for scopes in (found["scopes"] | found["reward_scopes"]).values()]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", [10] * 4 + [5] * 4),
        ("--always action", [6] * 4 + [4] * 4),
        ("--algorithm nfa-slf-ucrl --known rewards", [6] * 4 + [1] * 4),
        ("--known up0,up2 --known reward_r1", [1, 10, 1, 10, 5, 1, 5, 5]),
        ("--scope-size 4 --scope-size up1=2 --scope-size rewards=5", [5, 10, 5, 5, 1, 1, 1, 1]),
        ("--parents up0=up1,action --parents up0=up2 --known rewards", [2, 10, 10, 10, 1, 1, 1, 1]),
    ],
)
def test_the_candidates_follow_the_options(options, expected):
    assert counts(options) == expected


def test_known_scopes_stay_as_they_are():
    found = report("episode --known all --always up2 --scope-size 1")
    assert found["scopes"] == {name: [scope] for name, scope in RING.items()}


def test_names_may_hold_commas():
    found = report(
        "episode GameOfLife_MDP_ippc2011:1 --steps 0 --scope-size 1 --oracle "
        "none --parents 'alive(x1,y1)=alive(x1,y2),action'"
    )
    assert found["scopes"]["alive(x1,y1)"] == [["alive(x1,y2)", "action"]]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("learn --algorithm dorl", "dorl needs known scopes"),
        ("episode --algorithm nfa-dorl --known rewards", "has none for up0, up1"),
        ("learn --algorithm factored-ucrl", "--known all"),
        ("episode --always up9", "no factor 'up9' for --always"),
        ("episode --parents up0", "write X=A,B"),
        ("episode --scope-size 0", "positive integer or auto"),
        ("episode --scope-size 1 --always action,up0", "raise it to 2"),
        ("episode --delta 1", "between 0 and 1"),
        ("episode --bounds paper --steps 400000 --scope-size 2", "--scope-size up0=3"),
        (
            "episode --bounds paper --steps 400000 --parents up1=up1 --parents up1=action",
            "--parents lists for up1",
        ),
        (f"episode --log {DATA / 'ternary.csv'} --known all", "use --parents"),
    ],
)
def test_bad_knowledge_is_explained(command, message):
    assert message in refusal(command)


@pytest.mark.parametrize("command", ["episode", "learn"])
def test_a_bound_that_is_too_small_is_named(command):
    warned = invoke(f"{command} --scope-size 3 --scope-size up2=2").stderr
    assert "too small for up2" in warned
    assert "--scope-size up2=3" in warned
    assert "for up1" not in warned


@pytest.mark.parametrize("seed", range(3))
def test_auto_finds_the_rings_scopes_from_random_actions(seed):
    found = report(f"episode --scope-size auto --steps 20000 --seed {seed}")
    assert found["scopes"] == {name: [scope] for name, scope in RING.items()}
    assert found["reward_scopes"] == {f"r{i}": [[f"up{i}"]] for i in range(4)}


def test_auto_finds_parents_that_tell_nothing_one_at_a_time():
    coin = {0: 0.5, 1: 0.5}
    parity = define_problem(
        "parity",
        states=dict.fromkeys("abcde", 2),
        actions={"action": 2},
        transitions={**dict.fromkeys("abcd", lambda: coin), "e": lambda b, c, d: b ^ c ^ d},
        rewards={"r": lambda e: e},
    )
    found = run_episode(parity, Settings(scope_size="auto"), steps=2_000).findings.transitions
    assert found["e"].scopes == [["b", "c", "d"]]
    assert len(found["a"].best) == 1


@pytest.mark.parametrize("algorithm", ["slf-ucrl", "psrl"])
@pytest.mark.parametrize("problem", ["sysadmin-ring:4", "sysadmin-star:4", "coffee"])
@pytest.mark.slow
def test_auto_grows_while_learning(problem, algorithm):
    settings = Settings(scope_size="auto", algorithm=algorithm, seed=2)
    run = learn(load_problem(problem), settings, steps=80_000)
    assert run.mean_reward_last_quarter > 0.85 * run.optimal_gain
