"""Times, padding, unnamed next values, folders and nested columns keep their meaning."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas
import polars
import pyarrow
import pytest
from pyarrow import parquet

from fmdp_compile import InputError, read_log

from support.commands import invoke, refusal, report
from support.places import FAULTS


def order_of(times, rows=None, **more):
    """The order in which a log with these times, given in the order of `rows`, is read."""
    frame = pandas.DataFrame({"t": times, "s": 0, "action": 0, "reward": range(len(times)), **more})
    history = read_log(frame if rows is None else frame.iloc[rows], time="t")
    return [int(reward) for steps in history.batches() for reward in steps.rewards[:, 0]]


@pytest.mark.parametrize(
    ("file", "options", "value"),
    [
        ("mmm-yy.csv", "--time month", 1),
        ("weekdays.csv", "--time day", 1),
        ("spaces.txt", "--columns lit,action,reward", 1),
    ],
)
def test_logs_that_were_misread(file, options, value):
    assert report(f"fit {options}", FAULTS / file)["value"] == pytest.approx(value, abs=0.02)


@pytest.mark.parametrize(
    ("form", "days"),
    [
        *[("%b-%y", 30.5), ("%B %Y", 30.5), ("%m/%Y", 30.5), ("%Y-%m", 30.5), ("%G-W%V", 7)],
        *[("%y-%m-%d", 1), ("%d.%m.%y", 1), ("%m/%d/%y", 7), ("%d-%b-%y", 1), ("%Y/%m/%d", 3)],
        *[("%a, %d %b %Y %H:%M:%S +0000", 0.3), ("%a %b %d %H:%M:%S %Y", 0.3), ("%Y%m%d %H:%M", 1)],
        *[("%d/%m/%Y %I:%M %p", 0.6), ("%d/%b/%Y:%H:%M:%S +0200", 0.3), ("%d.%m.%Y %H.%M", 0.6)],
        *[("%Y-%m-%d %H:%M:%S UTC", 0.3), ("%Y-%m-%d %H:%M JST", 0.3), ("%B %dth, %Y at %I%p", 1)],
    ],
)
def test_shuffled_dates_in_one_format_are_sorted(form, days, caplog):
    times = [(datetime(2015, 11, 15) + timedelta(k * days)).strftime(form) for k in range(70)]
    assert order_of(times, np.random.default_rng(0).permutation(70)) == list(range(70))
    assert "sorting moves" in caplog.text


@pytest.mark.parametrize(
    "times",
    [
        ["2024-11-03 00:45 EDT", "2024-11-03 01:30 EDT", "2024-11-03 01:15 EST"],
        [f"Sun Nov 03 2024 01:{m}:00 GMT-0{z}00 (NY)" for m, z in ((30, 4), (50, 4), (10, 5))],
        ["-00:30:00", "-00:15:00", "00:05:00"],
        ["-1 days +23:45:00", "0 days 00:10:00", "1 day"],
        ["45m", "1h 30min", "2 hours"],
        ["PT45M", "PT1H30M", "P1DT2H"],
        ["Q4 2023", "Q1 2024", "Q2 2024"],
        ["2023-W52", "2024-W1", "2024-W10"],
        ["Day 9", "Day 10", "Day 11"],
    ],
)
def test_zones_signs_and_periods(times):
    assert order_of(times, [2, 0, 1]) == [0, 1, 2]


@pytest.mark.parametrize(
    "times",
    [
        ["Dec 30", "Dec 31", "Jan 1", "Jan 2"],
        ["Fri", "Sat", "Sun", "Mon", "Tue", "Wed", "Thu", "Fri"],
        ["22:00", "23:00", "00:00", "01:00"],
        ["November", "December", "January"],
    ],
)
def test_times_that_come_round_again_keep_their_order_and_cannot_be_sorted(times, caplog):
    assert order_of(times) == list(range(len(times)))
    assert not caplog.text
    with pytest.raises(InputError, match="which comes first"):
        order_of(times[::-1])


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-13", "01/14/2024"],
        ["13/01/2024", "01/14/2024"],
        ["45000", "2024-01-13"],
        ["2024-01-13 10:00 IST", "2024-01-13 11:00 JST"],
        ["2024-01-13 10:00", "2024-01-13 11:00+01:00"],
        ["01-02-03", "03-02-01"],
        ["noon", "night"],
    ],
)
def test_a_column_without_one_format_is_refused(times):
    with pytest.raises(InputError, match=r"data row \d, column t"):
        order_of(times)


def test_two_digit_years_may_come_first():
    plain, timed = (
        next(read_log(FAULTS / "yy-mm-dd.csv", **{option: "day"}).batches()).inputs.tolist()
        for option in ("ignore", "time")
    )
    assert timed == plain


def test_padding_is_left_out_with_a_warning():
    ran = invoke("fit --discount 0.9 --json", FAULTS / "padded.csv")
    found = json.loads(ran.stdout)
    assert (found["trials"], "padding" in ran.stderr) == (150, True)
    assert found["value_interval"][0] < 18.4 < found["value_interval"][1]


@pytest.mark.parametrize("padding", [(0, 0, 1), (0, 0, 0), (2, 0, 1), (-1, 0, 0)])
def test_padding_of_any_kind_is_told_from_further_trials(padding):
    def steps(*rows):
        rows = [(episode, *row) for episode in range(3) for row in rows]
        frame = pandas.DataFrame(rows, columns=["episode", "s", "reward", "done"]).assign(action=0)
        return sum(len(each.inputs) for each in read_log(frame).batches())

    trial = [(0, 1, 0), (1, 0, 0), (2, 5, 1)]
    assert steps(*trial, *[padding] * 4) == 9
    assert steps(*trial, *trial) == 18
    assert steps((0, 1, 1), (1, 0, 1), (0, 1, 1)) == 9


def walk(rows=600):
    """A state that the action moves, with its next value, and a weather that nothing moves."""
    random, x, found = np.random.default_rng(0), 0, []
    for action, weather in random.integers(2, size=(rows, 2)):
        ahead = (x + action) % 4 if random.random() < 0.8 else int(random.integers(4))
        found.append((x, weather, action, x, x := ahead))
    return pandas.DataFrame(found, columns=["x", "weather", "action", "reward", "later"])


def test_the_headers_of_rllib_need_no_option():
    found = report("fit --discount 0.9", FAULTS / "new-obs.csv")
    assert found["roles"]["next state"] == ["new_obs"]
    assert found["roles"]["terminated"] == ["terminateds"]
    assert found["value"] < 20


def test_a_column_that_holds_the_next_row_of_another_needs_a_name_that_says_so():
    named = walk().drop(columns="weather").rename(columns={"later": "new_x"})
    assert read_log(named).roles["next state"] == ["new_x"]
    assert read_log(walk().rename(columns={"later": "x_after"})).roles["state"] == ["x", "weather"]
    for frame in (walk(), walk().drop(columns="weather")):
        with pytest.raises(InputError, match=r"--next x=later.* --state"):
            read_log(frame)
        assert read_log(frame, next={"x": "later"}, state=frame.columns[:-3]).roles["next state"]


def test_the_past_of_a_state_is_no_state_with_a_next_value(caplog):
    frame = walk()[["x", "action", "reward"]].assign(y=lambda f: f.x.shift(fill_value=0))
    assert read_log(frame).roles["state"] == ["x", "y"]
    assert not caplog.text


def test_a_folder_is_read_as_the_list_of_its_files():
    assert "differ in done, reward_fine" in refusal("fit", FAULTS / "changing-columns")
    for site, kind, values in (("007", "int8", [0, 1]), ("7", "float64", [1000, 0.5])):
        Path(f"log/site={site}").mkdir(parents=True)
        columns = {"s": pyarrow.array(values, kind), "action": [0, 1], "reward": [0, 1]}
        parquet.write_table(pyarrow.table(columns), f"log/site={site}/part.parquet")
    Path("log/_SUCCESS").touch()
    found = [factor.values for factor in read_log("log").spaces.states]
    assert found == [("0", "0.5", "1", "1000"), ("007", "7")]


def test_minaris_folder_gives_no_invented_steps():
    for episode in range(3):
        Path(f"data/{episode}").mkdir(parents=True)
        columns = {"observations": [0, 1, 2], "actions": [1, 1, 0], "rewards": [0, 1, 0]}
        columns |= {"terminations": [False, True, False], "truncations": [False] * 3}
        parquet.write_table(pyarrow.table(columns), f"data/{episode}/part-0.parquet")
        Path(f"data/{episode}/metadata.json").write_text("{}")
    Path("data/metadata.json").write_text("{}")
    for source in ("data", sorted(Path("data").glob("*/*.parquet"))):
        ages = [age for steps in read_log(source).batches() for age in steps.ages]
        assert ages == [0, 1] * 3


@pytest.mark.parametrize("kind", ["parquet", "polars", "pandas", "arrays", "arrow-backed"])
def test_a_list_or_a_struct_gives_a_column_for_each_part(kind):
    columns = {"obs": [[0, 5], [1, 6], [0, 7]], "at": [{"x": 1, "y": "a"}, {"x": 2, "y": "b"}] * 2}
    table = pyarrow.table(
        {**columns, "at": columns["at"][:3], "action": [[0]] * 3, "reward": [1] * 3}
    )
    parquet.write_table(table, "log.parquet")
    source = {
        "parquet": "log.parquet",
        "polars": polars.from_arrow(table),
        "pandas": pandas.DataFrame(table.to_pydict()),
        "arrays": table.to_pandas(),
        "arrow-backed": table.to_pandas(types_mapper=pandas.ArrowDtype),
    }[kind]
    found = {factor.name: "".join(factor.values) for factor in read_log(source).spaces.inputs}
    assert found == {"obs_0": "01", "obs_1": "567", "at_x": "12", "at_y": "ab", "action": "0"}
    assert read_log(source, ignore="at").roles["state"] == ["obs_0", "obs_1"]


def test_a_databases_null_is_missing_and_an_uncomputed_formula_refused():
    Path("log.csv").write_text("s,action,reward\ndry,0,1\n\\N,1,0\nwet,1,1\ndry,0,1\n")
    assert "line 3" in refusal("fit log.csv")
    assert read_log("log.csv", drop_incomplete=True).spaces.states[0].values == ("dry", "wet")
    assert "no saved value" in refusal("fit --ignore price", FAULTS / "xlsxwriter-formulas.xlsx")


def test_runs_of_spaces_part_columns():
    Path("log.txt").write_text('  s   action reward\n "a b"  0   1.5 \n c 1  2\n c 1 2\n')
    assert read_log("log.txt").spaces.states[0].values == ("a b", "c")
