import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from fmdp_compile import InputError, load_problem, read_log
from fmdp_compile.core.model.steps import NEXT_MISSING, concatenate
from fmdp_compile.core.storage import csv_table
from fmdp_compile.logs import spool

from support.commands import refusal, report
from support.places import DATA, EXPECTED

CLEAN = """tür,fan,action,next_tür,next_fan,reward_a,count
0,true,rest,1,false,0.5,3
1,false,blow,0,true,0.25,1
1,true,rest,1,true,1,20
"""
HEAD, *ROWS = CLEAN.splitlines()


def read(content, **options):
    Path("log.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    history = read_log("log.csv", **options)
    steps = concatenate(list(history.batches()))
    return history.spaces, [
        column.tolist() for column in steps.select(~steps.marked(NEXT_MISSING))[:4]
    ]


def test_a_clean_log():
    spaces, steps = read(CLEAN)
    assert [(f.name, f.values) for f in spaces.inputs] == [
        ("tür", ("0", "1")),
        ("fan", ("false", "true")),
        ("action", ("blow", "rest")),
    ]
    assert spaces.rewards == ("a",)
    assert steps == [
        [[0, 1, 1], [1, 0, 0], [1, 1, 1]],
        [[1, 0], [0, 1], [1, 1]],
        [[0.5], [0.25], [1]],
        [3, 1, 20],
    ]


VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"0\.(\d+)", r'"0,\1"', CLEAN),
    "title": "Fan log, action and reward,,,\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,\n  \n"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "TRUE": CLEAN.replace("true", "TRUE", 2),
    "1.0": re.sub(r"(?<![.\d])(\d+)(?=[,\n])", r"\1.0", CLEAN),
    "header case": "\n".join([HEAD.upper(), *ROWS]),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "pandas index": "\n".join([f",{HEAD}", *(f"{k},{row}" for k, row in enumerate(ROWS))]),
    "pandas index again": "\n".join(
        [f"Unnamed: 0,{HEAD}", *(f"{k},{row}" for k, row in enumerate(ROWS))]
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_logs_as_people_save_them(name):
    (spaces, steps), (clean, expected) = read(VARIANTS[name]), read(CLEAN)
    assert steps == expected
    assert repr(spaces).lower() == repr(clean).lower()


@pytest.mark.parametrize("chunk", [1, 7, 50_000])
def test_without_next_columns_the_next_row_is_the_next_state(chunk, monkeypatch):
    monkeypatch.setattr(csv_table, "_BLOCK", chunk)
    monkeypatch.setattr(spool, "_IN_MEMORY", 10)
    rows = [
        "episode,x,action,reward",
        "a,0,0,0.1",
        "a,1,1,0.2",
        "a,2,,",
        "b,1,0,0.3",
        "b,0,1,0.4",
        "b,2,0,0.9",
    ]
    _, (inputs, successors, rewards, _) = read("\n".join(rows))
    assert (inputs, successors) == ([[0, 0], [1, 1], [1, 0], [0, 1]], [[1], [2], [0], [2]])
    assert np.ravel(rewards).tolist() == [0.1, 0.2, 0.3, 0.4]


def test_a_column_without_a_role_is_named(caplog):
    stamped = "\n".join([f"when,{HEAD}", *(f"10:0{k},{row}" for k, row in enumerate(ROWS))])
    assert read(stamped, ignore=["when"]) == read(CLEAN)
    assert not caplog.text
    assert read(stamped) == read(CLEAN)
    assert "--ignore when" in caplog.text


def test_options_override_the_guess():
    text = "note,level,valve,profit,action\nx,0,on,3,\ny,1,off,5,\nz,0,on,4,\n"
    spaces, steps = read(text, state=["level"], action=["valve"], reward=["profit"])
    assert [f.name for f in spaces.inputs] == ["level", "valve"]
    assert read(text, ignore=["note,action"], action=["valve"], reward=["profit"]) == (
        spaces,
        steps,
    )


def long_log(name, cell):
    return f"x,{name},action,reward\n" + "".join(
        f"{k % 2},{cell(k)},{k % 3},1\n" for k in range(60)
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("1,false,blow", "\n1,,blow"),
            r"line 4 \(data row 2\), column fan: the cell is missing",
        ),
        (CLEAN.replace(",1,20", ""), r"line 4 .*column reward_a: the cell is missing"),
        (
            CLEAN.replace("1,false,blow", "NA,false,blow"),
            "line 3 .*column tür: 'NA' marks a missing cell",
        ),
        (CLEAN.replace("0.25", "lots"), "line 3 .*column reward_a: 'lots' is not a finite number"),
        (CLEAN.replace("0.25", "nan"), "line 3 .*'nan' is not a finite number"),
        (CLEAN.replace("0.25", '"1,250"'), "line 3 .*thousands separator"),
        (CLEAN.replace(",20", ",2.5"), "line 4 .*column count: a count is a whole number"),
        (CLEAN.replace("0.25", "0,25"), "line 3 .*8 cells under 7 columns"),
        (CLEAN.replace("action", "act"), "line 1: no column is named action.* --action"),
        (CLEAN.replace("next_fan", "next_van"), "next_van follows no column.* --ignore next_van"),
        (CLEAN.replace("count", "fan"), "two columns are named fan"),
        (
            long_log("heat", lambda k: k * 0.37 % 3),
            "column heat: it looks continuous.* --ignore heat",
        ),
        (
            long_log("id", lambda k: 1000 + k),
            "column id: it looks like an id or a timestamp.* --ignore id",
        ),
        (long_log("when", lambda k: f"2024-01-01 10:{k:02}"), "id or a timestamp.* --ignore when"),
        (HEAD, "no complete step"),
        ("", "the file is empty"),
        (b"PK\x03\x04...", "spreadsheet"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "gzip data is damaged"),
    ],
)
def test_a_bad_log_names_the_place_and_the_cause(content, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(content)


def test_rewards_are_reported_in_their_own_units():
    header, *rows = [line.split(",") for line in (DATA / "ternary.csv").read_text().splitlines()]
    gains = []
    for scale, shift in ((10, 0), (50, -200)):
        scaled = [
            [*row[:5], *(str(float(r) * scale + shift) for r in row[5:7]), row[7]] for row in rows
        ]
        Path("log.csv").write_text("\n".join(map(",".join, [header, *scaled])))
        gains.append(
            (report("episode --log log.csv --scope-size 2")["optimistic_gain"] - shift) / scale
        )
    assert gains[0] == pytest.approx(gains[1], abs=1e-7)
    assert 0.3 < gains[0] < EXPECTED["ternary.csv"]["slf-ucrl"]["optimistic_gain"]


def test_a_log_of_a_problem_takes_its_factors():
    report("learn coffee --steps 30 --trajectory steps.csv")
    assert read_log("steps.csv", spaces=load_problem("coffee").spaces()).spaces.state_count == 64
    assert report("episode coffee --log steps.csv --known all")["steps"] == 30
    assert "are not the problem's" in refusal("episode riverswim --log steps.csv")
