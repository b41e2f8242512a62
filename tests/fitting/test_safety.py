"""`fit` never claims or ships what is worse than the operator's, judged in the true system."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
from business import claims, judging
from business.shapes import Plain

from fmdp_compile import fit
from fmdp_compile.fitting import selection

from support.places import FAULTS

slow = pytest.mark.slow


@pytest.mark.parametrize(
    "job",
    [
        *(("plain", seed) for seed in (7, 12, 42)),
        ("one-step", 0),
        pytest.param(("wide", 0), marks=slow),
        pytest.param(("fleet", 0), marks=slow),
    ],
    ids=str,
)
def test_on_a_random_system(job):
    """The first three are logs on which a smaller problem than the real one misleads."""
    result = judging.generated(job)
    assert not result.is_false_claim
    assert not result.is_harmful


@pytest.mark.parametrize(
    "name",
    [
        "audit",
        "claims",
        *(pytest.param(n, marks=slow) for n in ("solar, strict", "bins", "drivers")),
    ],
)
def test_on_a_companys_log(name):
    result = judging.business((name, 0))
    assert not result.is_false_claim
    assert result.improvement >= -0.01 * abs(result.operator)
    assert result.held


def test_the_operator_of_cut_trials_is_valued_to_their_end():
    truth = claims.value(claims.operator)
    log = claims.log(1, weeks=8)
    result = fit(log, **claims.ROLES)
    assert result.logged_value == pytest.approx(truth, abs=3 * result.selection.logged_error)
    assert result.selection.logged_error < 0.06 * abs(truth)
    assert log.groupby("claim_no")["paid"].sum().mean() < 0.7 * abs(truth)


def test_a_row_without_a_next_state_is_known_not_to_have_ended():
    """Each step pays 1, and ends its trial with probability 0.25. Most trials are cut at once."""
    random = np.random.default_rng(0)
    rows = []
    for trial in range(3_000):
        for _ in range(random.choice([1, 1, 8])):
            ends = random.random() < 0.25
            rows.append((trial, random.integers(2), random.integers(2), 1, ends))
            if ends:
                break
    frame = pandas.DataFrame(rows, columns=["episode", "x", "action", "reward", "done"])
    result = fit(frame)
    expected = len(frame) / frame["done"].sum()
    assert result.logged_value == pytest.approx(expected, rel=0.02)
    assert result.value == pytest.approx(expected, rel=0.06)


def test_a_column_without_a_significant_effect_stays_unless_the_log_is_wide():
    random = np.random.default_rng(0)
    columns = {f"x{k}": random.integers(3, size=600) for k in range(8)}
    frame = pandas.DataFrame(columns)
    frame["action"] = 1 * (random.random(600) < 0.1 + 0.4 * frame["x1"])
    frame["reward"] = random.normal(frame["x0"] * frame["action"])

    def read(*names):
        return {f.name for f in fit(frame[[*names, "action", "reward"]]).policy.states}

    assert read("x0", "x1", "x2") == {"x0", "x1", "x2"}
    assert {"x0", "x1"} <= read(*columns) < set(columns)


def test_each_half_gets_its_share_of_a_rare_kind_of_unit():
    roles = {"unit": "pump", "time": "day", "action": "service", "reward": "profit"}
    for seed in range(3):
        result = fit(FAULTS / "four_large.csv", seed=seed, **roles)
        large = result.model.states[0].index("large")
        steps = [half.weights @ (half.values[:, 0] == large) for half in result.summary.halves]
        assert steps[0] == steps[1]
        assert result.value > result.logged_value


def test_the_usual_action_replaces_only_a_policy_that_it_is_shown_to_beat(monkeypatch):
    """All policies are alike, and seem worse than an operator whose value is overstated."""
    random = np.random.default_rng(0)
    x, action = random.integers(2, size=(2, 2_000))
    frame = pandas.DataFrame({"x": x, "action": action, "reward": random.normal(size=2_000)})
    summary = selection.Selector.summary.func

    def flattered(self):
        plain = summary(self)
        return replace(plain, logged=plain.logged._replace(value=0.5))

    monkeypatch.setattr(selection.Selector, "summary", property(flattered))
    result = fit(frame)
    assert not result.as_json()["keeps_to_log"]
    assert any("do not deploy" in note for note in result.notes)


@slow
def test_the_paired_difference_holds_its_truth():
    case = Plain(3)
    world = case.world

    def rival(state):
        return {"action": world.actions[state[world.names[0]] % 2]}

    held = []
    for seed in range(20):
        result = fit(world.log(2_000, seed), compare=rival, **world.roles)
        ours = case.value(result)
        truth = world.value(lambda state: rival(state)["action"]) - ours
        low, high = result.compared[0].difference_interval
        held.append(low <= truth <= high)
    assert np.mean(held) >= 0.8


def test_a_policy_differs_from_itself_by_nothing():
    random = np.random.default_rng(0)
    x, action = random.integers(2, size=(2, 1_000))
    frame = pandas.DataFrame({"x": x, "action": action, "reward": random.normal(x == action)})
    result = fit(frame, compare=[lambda x: x, lambda x: 1 - x])
    same, opposite = result.compared
    assert same.difference_interval == pytest.approx((0, 0), abs=1e-9)
    assert np.ptp(same.verdict.interval) > 0.1
    assert opposite.difference_interval[0] < -1 < opposite.difference_interval[1] < -0.7
