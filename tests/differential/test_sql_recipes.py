"""Exported SQL against `recommend`, with lags, gaps, links and text columns, in real databases
with their default settings."""

import random
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pandas
import pytest

from fmdp_compile import TablePolicy, export_policy, fit, read_log
from fmdp_compile.core.model.factors import Factor, all_assignments
from fmdp_compile.core.model.fleet import Coupling, Links, Trait
from fmdp_compile.core.model.recipe import Recipe
from fmdp_compile.logs.neighbours import count_factor, traits_of
from fmdp_compile.logs.recoding import with_lags
from fmdp_compile.planning.policies.priority import PriorityPolicy

from support.places import FAULTS, seeds

DATES = [
    *["%Y-%m-%d", "%m/%d/%Y", "%-m/%-d/%Y", "%d.%m.%Y", "%-d/%-m/%y", "%d-%b-%y", "%b %-d, %Y"],
    *["%Y/%-m/%-d", "%-m/%-d/%Y %-H:%M", "%m/%d/%Y %-I:%M %p", "%Y-%m-%d %H:%M:%S", "%m/%Y"],
    *["%Y-%m-%dT%H:%M:%S+02:00", "%G-W%-V"],
]
BLANKS = ["", "NA", "NaN", None]


def random_times(draw, count):
    """Times as a log has them, and as a column of some type holds them."""
    form = draw.choice([*DATES, "number", "number", "Day"])
    if form in ("number", "Day"):
        numbers = list(range(draw.choice([-12, 0, 95]) if form == "number" else 1, 999))[:count]
        texts = [f"{'Day ' if form == 'Day' else ''}{number}" for number in numbers]
        return texts, *draw.choice([("TEXT", texts), ("INTEGER", numbers)][: 1 + (form != "Day")])
    hours = 5 if ":" in form else 24 * (31 if form == "%m/%Y" else 7 if "W" in form else 3)
    moments = [datetime(1999, 12, 26) + timedelta(hours=hours * k) for k in range(count)]
    texts = [moment.strftime(form) for moment in moments]
    if ":" not in form and "W" not in form and draw.random() < 0.3:
        return texts, "DATE", [moment.date().isoformat() for moment in moments]
    return texts, "TEXT", texts


def random_cells(draw, count):
    """A state column with gaps: its type, its cells, and any edges of its bins."""
    values, edges = draw.choice(
        [([0, 1, 2], None), ([3, 20, 51], [15, 30]), (["dry", "wet"], None), ([0.5, 1.25], None)]
    )
    kind = draw.choice(["TEXT", "INTEGER" if isinstance(values[0], int) else "DOUBLE PRECISION"])
    if isinstance(values[0], str):
        kind, blanks = "TEXT", ["", None]
    else:
        blanks = BLANKS if kind == "TEXT" else [None]
    values = list(map(str, values)) if kind == "TEXT" else values
    choices = values * 3 + (blanks if draw.random() < 0.6 else [])
    return kind, [*values, *draw.choices(choices, k=count - len(values))], edges


def recommended(policy, frame):
    result = policy.recommend(frame)
    return [None if pandas.isna(action) else action for action in result["action"]]


@pytest.mark.parametrize("block", seeds(3))
def test_lags_and_gaps_are_worked_out_as_recommend_does(database, block):
    for seed in range(10 * block, 10 * block + 10):
        draw, shops, days = random.Random(seed), ["a", "A", "b 2"], 24
        texts, time_kind, times = random_times(draw, days)
        kind, cells, edges = random_cells(draw, len(shops) * days)
        columns = {"shop": np.repeat(shops, days), "t": texts * len(shops), "x": cells}
        log = pandas.DataFrame(columns, dtype=object).assign(reward=0)
        log["action"] = [0, 1, 2, *draw.choices(range(3), k=len(log) - 3)]
        bins = {"x": edges} if edges else {}
        history = read_log(log, episode="shop", time="t", keep_missing=True, bins=bins)
        inputs = history.spaces.inputs
        depths = {k: draw.randint(1, 2) for k in draw.sample(range(len(inputs)), 2)}
        history = with_lags(history, depths, np.array([draw.randrange(f.size) for f in inputs]))
        spaces = history.spaces
        read = [len(spaces.states) - 1, draw.randrange(len(spaces.states))]
        values = all_assignments(spaces.states)[:, read]
        actions = np.random.default_rng(seed).integers(3, size=(*values.max(axis=0) + 1, 1))
        policy = TablePolicy(spaces.states, spaces.actions, actions[*values.T])
        policy.recipe = history.recipe
        order = draw.sample(range(len(log)), len(log))
        rows = log.assign(t=times * len(shops))[["shop", "t", "x", "action"]].iloc[order]
        types = {"shop": "TEXT", "t": time_kind, "x": kind, "action": "INTEGER"}
        database.fill(types, rows.to_numpy().tolist())
        wanted = [[action] for action in recommended(policy, log.iloc[order])]
        assert [None] not in wanted
        chosen = database.select(export_policy(policy, "sql", dialect=database.name))
        assert chosen, database.refusal
        assert chosen == wanted, (seed, texts[0], types)
        assert database.select(export_policy(policy, "sql")) in (None, wanted), seed


def random_fleet(seed):
    """A policy, and rows of units that come and go. One row has a value that it does not know."""
    draw, random_numbers = random.Random(seed), np.random.default_rng(seed)
    units = draw.choice([list(range(8, 15)), [f"p{k}" for k in range(7)]])
    wear = Factor("wear", draw.choice([("0", "1", "2"), ("new", "worn")]))
    pairs = [(draw.choice(units), draw.choice(units)) for _ in range(12)]
    columns = draw.choice([("from", "to"), ("pump", "pump"), ("head", "tail")])
    named = tuple((str(a), str(b)) for a, b in dict.fromkeys(pairs) if a != b)
    links = Links(named, draw.random() < 0.5, columns)
    coupling = Coupling(draw.choice([None, 2]), links, (Trait(), draw.choice([*traits_of(wear)])))
    states = [wear, count_factor(coupling.counts[-1].name, np.arange(3))]
    count = len(all_assignments(states))
    weights = random_numbers.integers(-4, 5, size=(count, 1 + len(coupling.counts))) / 4
    policy = PriorityPolicy(
        states,
        [Factor.numbered("action", 3)],
        coupling,
        table=random_numbers.integers(1, 3, size=(count, 1)),
        idle=np.zeros(1),
        weights=weights,
        usual=weights[:, 1:],
    )
    policy.recipe = Recipe(episode="pump", time="day")
    rows = [
        (unit, day, wear.value(draw.randrange(wear.size)), 99)
        for day in range(5)
        for unit in draw.sample(units, 6)
    ]
    frame = pandas.DataFrame(rows, columns=["pump", "day", "wear", states[1].name], dtype=object)
    frame.loc[0, "wear"] = 7 if wear.ordered else "lost"
    return policy, frame, pairs


def types_of(frame):
    kinds = {str: "VARCHAR(20)", int: "INTEGER", float: "DOUBLE PRECISION"}
    first = frame.astype(object).iloc[0]
    return {name: kinds[type(first[name])] for name in frame.columns}


def chosen_for_fleet(database, policy, frame, pairs):
    """The action of each row, by the exported query."""
    database.fill(types_of(frame), frame.astype(object).to_numpy().tolist(), "units")
    first, second = policy.coupling.links.columns
    links = pandas.DataFrame(pairs, columns=[first, second if second != first else "other"])
    database.fill(types_of(links), pairs, "links", numbered=False)
    database.cursor.execute(export_policy(policy, "sql", dialect=database.name))
    actions = {(unit, day): action for unit, day, action, _ in database.cursor.fetchall()}
    return [actions[key] for key in zip(frame["pump"], frame["day"], strict=True)]


@pytest.mark.parametrize("block", seeds(2))
def test_links_are_counted_as_recommend_does(database, block):
    for seed in range(10 * block, 10 * block + 10):
        policy, frame, pairs = random_fleet(seed)
        assert chosen_for_fleet(database, policy, frame, pairs) == recommended(policy, frame), seed


LOGS = FAULTS / "sql"
FITS = {
    "lag_date.csv": {"episode": "shop", "time": "date", "lag": {"x": 1}},
    "gaps.csv": {"keep_missing": True, "horizon": 1},
    "binlag.csv": {"episode": "shop", "time": "t", "lag": {"x": 1}, "bins": {"x": [15, 30]}},
    "linked.csv": {"unit": "pump", "time": "day", "reward": "profit", "action": "service"}
    | {"budget": 2, "links": LOGS / "same_header_links.csv"},
}


@cache
def fitted(name):
    return fit(LOGS / name, **FITS[name])


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("name", [*FITS][:3])
def test_a_fitted_policy_agrees_with_recommend(database, name, as_text):
    frame = pandas.read_csv(LOGS / name, dtype=str, keep_default_na=False)
    if not as_text:
        frame = pandas.read_csv(LOGS / name)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    database.fill(types_of(frame), cells)
    chosen = database.select(export_policy(fitted(name).policy, "sql", dialect=database.name))
    assert chosen == fitted(name).recommend(frame)[["action"]].to_numpy().tolist()


@pytest.mark.slow
def test_a_fitted_fleet_agrees_with_recommend_and_needs_no_jit(database):
    frame, policy = pandas.read_csv(LOGS / "linked.csv").head(300), fitted("linked.csv").policy
    assert policy.coupling.counts
    pairs = pandas.read_csv(LOGS / "same_header_links.csv").to_numpy().tolist()
    wanted = fitted("linked.csv").recommend(frame)["service"].tolist()
    assert chosen_for_fleet(database, policy, frame, pairs) == wanted
    if database.name == "postgresql":
        query = export_policy(policy, "sql", dialect="postgresql")
        (plans,) = database.cursor.execute(f"EXPLAIN (FORMAT JSON) {query}").fetchone()
        assert "JIT" not in plans[0]
