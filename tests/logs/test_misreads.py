"""Logs that are easily misread: each is read rightly, or is refused."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest

from fmdp_compile import InputError, fit, load_policy, read_log
from fmdp_compile.core.model.steps import concatenate

from support.commands import invoke, refusal, report
from support.places import FAULTS

LOGS = FAULTS / "logs"


def steps_of(source, **options):
    """The labels of each step's first state factor, before and after."""
    history = read_log(source, **options)
    steps, labels = concatenate(list(history.batches())), history.spaces.states[0].values
    return [
        (labels[a], labels[b])
        for a, b in zip(steps.inputs[:, 0], steps.successors[:, 0], strict=True)
    ]


@pytest.mark.parametrize(
    ("name", "options", "value"),
    [
        ("plural-headers.csv", "", 10),
        ("count-state.csv", "--state count", 0.7),
        ("revenue-cost.csv", "--reward revenue --cost spent --combine mean", 35),
        ("revenue-cost.csv", "--reward revenue --cost spent", 70),
        ("us-dates.csv", "--time day", 0.7),
    ],
)
def test_values(name, options, value):
    assert report(f"fit {options}", LOGS / name)["value"] == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("restarts.csv", "--discount 0.99", "--done"),
        ("camel-headers.csv", "", "next state: NextState"),
        ("camel-headers.csv", "", "never acts there"),
        ("count-state.csv", "--weight count", "200 rows became 104 steps"),
        ("revenue-cost.csv", "--reward revenue --cost spent", "the sum of 2 columns"),
        ("gap.csv", "--time t", "line 5"),
        ("short-dimension.xlsx", "", "10 rows became 10 steps"),
        ("wrapped-header.csv", "", "state: tank level;"),
    ],
)
def test_what_is_said(name, options, words):
    result = invoke(f"fit {options}", LOGS / name)
    assert words in result.stdout + result.stderr


@pytest.mark.parametrize(
    ("name", "options", "place"),
    [
        ("open-quote.csv", "--ignore note", "line 102"),
        ("error-cell.xlsx", "", "row 5, column s"),
        ("unsaved-formulas.xlsx", "", "D2"),
        ("thousands.tsv", "", "line 3"),
        ("churn.csv", "--episode customer", "--done churned"),
        ("count-state.csv", "", "--weight count"),
    ],
)
def test_what_is_refused(name, options, place):
    assert place in refusal(f"fit {options}", LOGS / name)


def test_a_named_column_ends_trials():
    low, high = report("fit --episode customer --done churned", LOGS / "churn.csv")[
        "value_interval"
    ]
    assert low < 100 < high
    assert {load_policy("fmdp-out").act({"plan": plan})["action"] for plan in "ab"} == {"hold"}


def test_trials_of_two_files_are_not_interleaved():
    found = fit([LOGS / "day1.csv", LOGS / "day2.csv"], time="t")
    assert found.parents == {"s": ["action"]}
    assert found.value == pytest.approx(1)


def test_a_time_repeats_only_in_another_trial():
    assert steps_of(LOGS / "clock-restarts.csv", time="t")[:2] == [("a", "b"), ("b", "c")]
    frame = pandas.read_csv(LOGS / "clock-restarts.csv").drop(columns="done")
    with pytest.raises(InputError, match="already has this time"):
        read_log(frame, time="t")


def test_rows_without_a_time_link_nothing():
    found = steps_of(LOGS / "blank-times.csv", time="t", drop_incomplete=True)
    assert found[:3] == [("a", "b"), ("b", "c"), ("c", "d")]


def test_zero_has_no_sign():
    assert read_log(LOGS / "minus-zero.csv").spaces.states[0].numbers.tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    "times",
    [
        ["9:00", "10:00", "11:30", "13:00"],
        ["11:00 AM", "12:00 PM", "1:00 PM", "2:00 PM"],
        ["2024/01/04", "2024/01/10", "2024/02/01", "2024/11/01"],
        ["30/01/2024", "01/02/2024", "02/02/2024", "01/03/2024"],
        ["Jan 9, 2024", "Jan 10, 2024", "Feb 1, 2024", "Apr 1, 2024"],
        pandas.to_timedelta([9, 10, 25, 100], "h"),
        pandas.date_range("2024-03-30", periods=4, tz="Europe/Paris"),
        pandas.to_datetime(["09:00", "10:00", "11:00", "12:00"], format="%H:%M").time,
    ],
)
def test_times_as_people_write_and_type_them(times):
    frame = pandas.DataFrame({"t": times, "s": list("abcd"), "action": 0, "reward": 0})
    assert steps_of(frame.iloc[[2, 0, 3, 1]], time="t")[:3] == [("a", "b"), ("b", "c"), ("c", "d")]


def test_a_day_that_could_be_a_month_is_refused():
    frame = pandas.DataFrame({"t": ["01/02/2024", "02/01/2024"], "s": 0, "action": 0, "reward": 0})
    with pytest.raises(InputError, match="month"):
        read_log(frame, time="t")


def test_json_lines_arrays_and_partitions_are_the_same_log():
    random = np.random.default_rng(0)
    arrays = {"observations": random.integers(3, size=60), "actions": random.integers(2, size=60)}
    arrays |= {"rewards": random.random(60).round(2), "terminals": np.arange(60) % 10 == 9}
    frame = pandas.DataFrame(arrays)
    Path("log.jsonl").write_text("\n".join(map(json.dumps, frame.to_dict("records"))))
    np.savez("log.npz", **arrays)
    frame.assign(episode=frame.index // 10).to_parquet("parts", partition_cols="episode")
    for source in ("log.jsonl", "log.npz", "parts"):
        assert steps_of(source) == steps_of(frame)
        assert read_log(source).ends


def test_frames_with_keys_and_with_numbers_for_names():
    part = pandas.DataFrame({"s": [0, 1, 0], "action": [1, 0, 1], "reward": [0, 1, 0]})
    joined = pandas.concat([part] * 3, keys=range(3), names=["episode"])
    assert [factor.name for factor in read_log(joined).spaces.states] == ["s"]
    numbered = pandas.concat([part] * 9).set_axis([0, 1, 2], axis=1).reset_index(drop=True)
    assert len(fit(numbered, action=1, reward=2).recommend(numbered)) == 27
