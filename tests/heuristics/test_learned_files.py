"""A learned domain means all of what was planned in, in this instance and in others."""

import os
import re
import subprocess
import tracemalloc
from pathlib import Path

import gymnasium
import numpy as np
import pyRDDLGym
import pytest

from fmdp_compile import (
    GymAdapter,
    InputError,
    Learner,
    Schema,
    Settings,
    Signature,
    define_spaces,
    evaluate,
    load_problem,
    read_log,
    run_episode,
    solve,
)

from support.commands import refusal, report
from support.places import FAULTS, needs

DOMAINS = FAULTS / "domains"
STORE, STORE3, STORE10 = (DOMAINS / f"store{size}.rddl" for size in ("", 3, 10))


def learned(*files, steps=600):
    report(f"learn --algorithm relational --steps {steps} --out out", *files)
    return Path("out/domain.rddl").read_text()


def edited(path, old, new):
    text = path.read_text()
    assert old in text
    Path(f"edited-{path.name}").write_text(text.replace(old, new))
    return Path(f"edited-{path.name}")


@pytest.mark.parametrize(("name", "value"), [("derived", 21), ("infinite", 33)])
def test_the_files_keep_what_is_legal(name, value):
    learned(DOMAINS / f"{name}.rddl")
    assert solve(load_problem("out")).value == pytest.approx(value)


def test_a_fluent_named_noop_is_no_way_of_doing_nothing():
    assert "- 5.0 * noop" in learned(DOMAINS / "named_noop.rddl")
    assert evaluate(load_problem(DOMAINS / "named_noop.rddl"), "noop").value == 0


def test_a_count_of_objects_serves_as_a_bound():
    learned(STORE, STORE3)
    assert solve(load_problem("out/domain.rddl", STORE10)).value == pytest.approx(341.1)
    assert report("evaluate --policy out", STORE, STORE10)["value"] == pytest.approx(341.1)


def test_a_bound_that_the_data_leave_in_doubt_does_not_carry_over():
    learned(STORE, STORE3)
    fewer = edited(STORE10, "}; }; }", "}; }; non-fluents { SLOT(b1) = false; }; }")
    assert "breaks this condition" in refusal("solve out/domain.rddl", fewer)
    assert "--from" in refusal("evaluate --policy out", STORE, fewer)


@pytest.mark.parametrize("bound", ["3", "1 + sum_{?b : bin} [SLOT(?b)]"])
def test_a_bound_that_was_mistaken_does_not_carry_over(bound):
    domain = edited(STORE, "sum_{?b : bin} [SLOT(?b)]", bound)
    learned(domain, STORE3)
    assert "its bound is in doubt" in refusal("evaluate --policy out", domain, STORE10)


def shock():
    env = pyRDDLGym.make(str(DOMAINS / "shock.rddl"), str(DOMAINS / "shock3.rddl"))
    return GymAdapter(env, reward_range=(0, 3))


def test_an_environments_preconditions_are_kept_and_its_legal_actions_tried():
    adapter = shock()
    with Learner(adapter.spaces, Settings(algorithm="relational")) as learner:
        adapter.run(learner, 200, seed=0)
        learner.finish()
        for name in ("domain.rddl", "instance.rddl"):
            Path(name).write_text(learner.files()[name])
    assert "fix(" in Path("domain.rddl").read_text().split("cpfs {")[1].split("reward =")[0]
    assert load_problem("domain.rddl", "instance.rddl").preconditions


def test_masks_that_no_signature_states_cannot_be_written():
    signature = Signature("lamp", {}, [Schema("lit"), Schema("press", (), "action")])
    spaces = define_spaces(states={"lit": 2}, actions={"press": 2}, signature=signature)
    learner, lit = Learner(spaces, Settings(algorithm="relational")), 0
    for _ in range(30):
        action = learner.act([lit], legal=[True, not lit])
        learner.observe([lit], action, lit, [lit := action["press"]])
    learner.finish()
    with pytest.raises(InputError, match="constraints"):
        learner.files()


@pytest.mark.parametrize("told", [True, False])
def test_a_shared_shock_has_no_guarantee(told, caplog):
    adapter = shock()
    assert adapter.spaces.shares_draws
    object.__setattr__(adapter.spaces, "shares_draws", told)
    candidates = "all" if told else "relational"
    settings = Settings(
        algorithm="slf-ucrl", candidates=candidates, scope_size=2, schedule="batched"
    )
    with Learner(adapter.spaces, settings) as learner:
        adapter.run(learner, 400, seed=0)
        assert not learner.finish().as_json()["guarantee"]
    assert told or "share a shock" in caplog.text


def test_a_fluent_with_no_other_feature_is_learned():
    found = report("learn --candidates relational --steps 300", DOMAINS / "weather.rddl")
    assert found["structure"]["wet(f1)"]["best"] == ["raining", "wet(f1)", "action"]
    assert found["guarantee"]


@pytest.mark.parametrize(("options", "guarantee"), [("", False), ("--scope-size on(n1)=5", True)])
def test_a_guessed_bound_on_features_has_no_guarantee(options, guarantee):
    command = f"episode --candidates relational --steps 200 {options}"
    assert report(command, DOMAINS / "five.rddl")["guarantee"] == guarantee


@pytest.mark.slow
def test_counted_rows_take_memory_by_the_row():
    ring = load_problem("sysadmin-ring:3")
    history = read_log(FAULTS / "logs/large_counts.csv", spaces=ring.spaces())
    tracemalloc.start()
    episode = run_episode(ring, Settings(algorithm="relational", oracle="none"), history=history)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert episode.steps == 200 * 10**6
    assert peak < 200e6


class Tank(gymnasium.Env):
    observation_space = gymnasium.spaces.Dict(level=gymnasium.spaces.Box(0, 10, (1,)))
    action_space = gymnasium.spaces.Dict(drain=gymnasium.spaces.Box(0, 3, (1,)))

    def reset(self, *, seed=None, options=None):
        self.level = np.array([5], "f")
        return {"level": self.level}, {}

    def step(self, action):
        assert self.action_space.contains(action)
        self.level = np.clip(self.level + 1 - action["drain"], 0, 10)
        return {"level": self.level}, -abs(float(self.level[0]) - 5), False, False, {}


@pytest.mark.parametrize(
    ("bins", "levels"),
    [
        (4, [0, 1, 2, 3]),
        ([[4.5, 5.5], 3], [0, 1.5, 3]),
        ({"level_0": 3, "drain_0": [1, 2]}, [1, 2]),
    ],
)
def test_bins_give_a_real_action_its_levels(bins, levels):
    adapter = GymAdapter(Tank(), bins=bins)
    assert adapter.spaces.actions[0].numbers.tolist() == levels
    assert len(adapter.run(Learner(adapter.spaces, Settings(algorithm="trees")), 30)) == 30
    with pytest.raises(InputError, match="pass bins= for it"):
        GymAdapter(Tank(), bins={"level_0": 3})


def many_terms():
    """A problem without objects or facts, whose reward has 22 terms."""
    names = [f"s{k}" for k in range(22)]
    fluents = " ".join(f"{name} : {{state-fluent, bool, default = false}};" for name in names)
    cpfs = " ".join(f"{name}' = Bernoulli(0.5);" for name in names)
    reward = " + ".join(f"{k + 1} * {name}" for k, name in enumerate(names))
    Path("many.rddl").write_text(
        f"domain many {{ pvariables {{ {fluents} go : {{action-fluent, bool, default = false}}; }};"
        f" cpfs {{ {cpfs} }}; reward = {reward}; }}"
        " instance one { domain = many; max-nondef-actions = 1; horizon = 5; discount = 1.0; }"
    )
    return "many.rddl"


def load_in_pyrddlgym(domain, instance):
    pyRDDLGym.make(domain, instance).reset(seed=0)


def load_in_prost(domain, instance):
    parser = Path(os.environ["PROST_HOME"], "builds/release/rddl_parser/rddl-parser")
    subprocess.run([parser, domain, instance, "parsed"], check=True)
    assert Path("parsed").stat().st_size


def load_in_rddlsim(domain, instance):
    home, text = Path(os.environ["RDDLSIM_HOME"]), Path(instance).read_text()
    Path("rddl").mkdir()
    Path("rddl/both.rddl").write_text(Path(domain).read_text() + text)
    name = re.search(r"instance (\S+) \{", text)[1]
    command = ["java", "-cp", f"{home / 'bin'}:{home / 'lib'}/*", "rddl.sim.Simulator", "rddl"]
    done = subprocess.run(
        [*command, "rddl.policy.NoopPolicy", name], capture_output=True, text=True
    )
    assert re.search(r"=> .*\d", done.stdout), done.stdout + done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "load",
    [
        load_in_pyrddlgym,
        pytest.param(load_in_prost, marks=needs("PROST_HOME", "a built PROST")),
        pytest.param(load_in_rddlsim, marks=needs("RDDLSIM_HOME", "a built checkout of rddlsim")),
    ],
)
@pytest.mark.parametrize("name", ["weather", "derived", "store", "many"])
def test_other_tools_load_the_files(name, load):
    if (name, load) == ("store", load_in_prost):
        pytest.skip("PROST does not read the original either: it has an int fluent")
    files = {"store": [STORE, STORE3], "many": [many_terms()]}.get(name, [DOMAINS / f"{name}.rddl"])
    report("episode --algorithm relational --oracle none --steps 600 --out out", *files)
    load("out/domain.rddl", "out/instance.rddl")
