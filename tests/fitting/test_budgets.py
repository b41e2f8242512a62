"""Budgets by period and by group, and `recommend` from a stored fit."""

import io
import json
import runpy
from pathlib import Path

import duckdb
import numpy as np
import pandas
import pytest
from business import bins

from fmdp_compile import InputError, export_policy, fit, load_policy

from support.commands import invoke, refusal
from support.places import EXAMPLES

LOG = bins.log(0, 42).drop(columns=["row_id", "colour"])
ROLES = {"unit": "bin_id", "time": "date", "action": "emptied", "cost": "cost_eur"}
ROWS = LOG.drop(columns=["emptied", "cost_eur"]).tail(3 * bins.N).reset_index(drop=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("bins")
    fit(LOG, budget="slots", budget_by="depot", out=out, **ROLES)
    return out


def expected_work(rows, priorities):
    """By hand: in each depot and day, the largest that are positive, up to its slots."""
    ranked = rows.assign(p=priorities).sort_values(["p", "bin_id"], ascending=[False, True])
    ranks = ranked.groupby(["date", "depot"]).cumcount()
    return (1 * ((ranks < ranked["slots"]) & (ranked["p"] > 0))).sort_index().tolist()


def test_a_stored_fit_keeps_to_each_days_and_depots_budget(folder):
    advice = load_policy(folder).recommend(ROWS)
    assert advice["emptied"].tolist() == expected_work(ROWS, advice["_priority"])
    counts = advice.groupby([ROWS["date"], ROWS["depot"]])["emptied"].sum()
    assert (counts <= [10, 4, 5, 2, 0, 0]).all()
    assert 0 < counts.sum() < (advice["_priority"] > 0).sum()
    assert (advice["_support"] > 0).all()

    ROWS.rename(columns=str.upper).to_csv("today.csv", index=False, sep=";")
    printed = pandas.read_csv(io.StringIO(invoke(f"recommend {folder} today.csv").stdout))
    assert printed["bin_id"].tolist() == ROWS["bin_id"].tolist()
    assert printed["emptied"].tolist() == advice["emptied"].tolist()


def test_the_exports_keep_to_them_too(folder):
    expected = load_policy(folder).recommend(ROWS)["emptied"]
    units = ROWS.assign(place=ROWS.index)  # noqa: F841 (DuckDB reads it)
    query = f"SELECT {export_policy(folder, 'sql', dialect='duckdb')} FROM units ORDER BY place"
    assert duckdb.sql(query).df()["emptied"].tolist() == expected.tolist()

    Path("exported.py").write_text(export_policy(folder, "python"))
    saturday = ROWS[ROWS["date"] == ROWS["date"][bins.N]]
    listed = runpy.run_path("exported.py")["work_list"](saturday.to_dict("records"))
    assert {entry["bin_id"] for entry in listed} == set(saturday["bin_id"][expected == 1])
    stored = json.loads(export_policy(folder, "json"))
    assert (stored["format"], stored["fleet"]["budget"], stored["fleet"]["budget_by"]) == (
        4,
        "slots",
        "depot",
    )


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (ROWS.drop(columns="slots"), "no column slots"),
        (ROWS.assign(slots=ROWS.index), "share a budget, but differ in slots"),
        (ROWS.assign(slots="many"), "no number of units"),
    ],
)
def test_rows_without_a_sound_budget_are_refused(folder, rows, cause):
    rows.to_csv("today.csv", index=False)
    message = refusal(f"recommend {folder} today.csv")
    assert cause in message
    assert "today.csv" in message


@pytest.mark.parametrize(
    ("log", "options", "cause"),
    [
        (LOG.drop(columns="slots"), {"budget": 14}, "--budget-by depot"),
        (LOG, {"budget": "slots"}, "pass --budget-by"),
        (LOG, {"budget": "crews"}, "no column 'crews'"),
        (LOG, {"budget": "street"}, "no number of units"),
        (LOG, {"budget_by": "depot"}, "goes with --budget"),
    ],
)
def test_a_budget_that_was_not_the_operators_is_refused(log, options, cause):
    with pytest.raises(InputError, match=cause):
        fit(log, **ROLES, **options)


@pytest.mark.slow
def test_slots_that_the_operator_left_unused_are_not_credited_to_the_policy():
    """Every call wins 1. The crew can make from 1 to 5 a day, and makes them all."""
    random = np.random.default_rng(0)
    crews = random.integers(1, 6, 60)
    days, units = np.divmod(np.arange(60 * 20), 20)
    calls = np.argsort(random.random((60, 20))).ravel() < crews[days]
    frame = pandas.DataFrame({"day": days, "unit": units, "x": random.integers(2, size=len(days))})
    frame = frame.assign(action=1 * calls, reward=random.normal(calls, 0.1))
    result = fit(frame, unit="unit", time="day", budget=5)
    assert not result.verdict.improves
    assert result.verdict.gain.value == pytest.approx(0, abs=0.01)
    assert result.selection.by_budget[1] == pytest.approx((5 - crews.mean()) / 20, abs=0.01)
    assert result.verdict.gain_interval[1] > result.selection.by_budget[1]
    assert fit(frame.assign(slots=5), unit="unit", time="day", budget="slots").verdict.improves


def test_a_table_recommends_from_its_folder_as_the_fit_does():
    result = fit(EXAMPLES / "pumps.csv", out="out")
    rows = pandas.read_csv(EXAMPLES / "pumps.csv").head(50)
    pandas.testing.assert_frame_equal(load_policy("out").recommend(rows), result.recommend(rows))
    rows.loc[3, "intake"] = "flooded"
    rows.to_csv("today.csv", index=False)
    shown = invoke("recommend out today.csv")
    printed = pandas.read_csv(io.StringIO(shown.stdout))
    assert printed["action"].isna().tolist() == [row == 3 for row in range(50)]
    assert "line 5" in shown.stderr
