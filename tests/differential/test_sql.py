"""Exported SQL in real databases, against `act`: its action, NULL or an error, never another."""

import math
import random
from decimal import Decimal

import pytest

from fmdp_compile import InputError, TablePolicy, export_policy
from fmdp_compile.core.model.factors import Factor, label_of
from fmdp_compile.fitting.export.sql import DIALECTS
from fmdp_compile.planning.policies.listed import ListedPolicy

from support.databases import quoted
from support.places import seeds
from support.random_policies import random_policy

ROWS = 60
JUNK = ["", "NA", "NaN", "1-2", "2024-01-01", "3x", "O'CLOCK", "3+ ", "17", "0.21", None]
NEAR_EDGES = [-9, -1, 0.2, 0.25, 0.7, 0.69, 7, math.nextafter(7, 0), math.nextafter(0.7, 0), 1e20]


def random_column(factor, draw, database):
    """A type, and cells of it. Most hold a value of the factor."""
    values = NEAR_EDGES if factor.edges else list(map(factor.value, range(factor.size)))
    kinds = {type(value) for value in values}
    if kinds == {bool} and draw.random() < 0.7:
        return "BOOLEAN", [*values, *values, None]
    if str in kinds or bool in kinds or draw.random() < 0.3:
        return "TEXT", [*map(label_of, values * 4), *draw.sample(JUNK, 3)]
    kind = draw.choice(["DOUBLE PRECISION", "FLOAT4", "DECIMAL(9, 2)", "BIGINT"])
    if kind != "DOUBLE PRECISION":  # the values that these hold as they are written
        values = [v for v in values if abs(v) < 1e6 and v == round(v, 2 * (kind != "BIGINT"))]
    nan = ["NaN"] * (kind in ("DOUBLE PRECISION", "FLOAT4") and database.name != "mysql")
    return kind, [*values * 4, 17, None, *nan]


def act(policy, row):
    *values, left = row
    state = {factor.name: value for factor, value in zip(policy.states, values, strict=True)}
    try:
        if isinstance(policy, ListedPolicy):
            indices = [factor.index(state[factor.name]) for factor in policy.states]
            assert policy.rows([indices])[0] >= 0
        return list(policy.act(state, left).values())
    except (InputError, AssertionError):
        return None


def same(found, wanted):
    if isinstance(found, Decimal):
        return float(found) == wanted
    return found == wanted or (isinstance(found, str) and found == label_of(wanted))


@pytest.mark.parametrize("block", seeds(1))
def test_each_database_gives_the_action_of_act(database, block):
    answered = 0
    for seed in range(10 * block, 10 * block + 10):
        policy, draw = random_policy(seed), random.Random(seed)
        columns = {f.name: random_column(f, draw, database) for f in policy.states}
        columns["_steps_left"] = "INTEGER", [1, 2, 9]
        rows = [[draw.choice(cells) for _, cells in columns.values()] for _ in range(ROWS)]
        database.fill({name: kind for name, (kind, _) in columns.items()}, rows)
        wanted = [act(policy, row) for row in rows]
        for dialect in (database.name, "standard"):
            text = export_policy(policy, "sql", dialect=dialect)
            mark = DIALECTS[dialect].quote
            unread = any(quoted(f.name, mark) not in text for f in policy.states)
            found = database.select(text)
            assert found or dialect == "standard", (seed, text)
            for row, ours, theirs in zip(rows, wanted, found or (), strict=bool(found)):
                if theirs == [None, None]:
                    assert ours is None or dialect == "standard", (seed, row)
                elif ours or not unread:
                    assert ours, (seed, dialect, row)
                    assert all(map(same, theirs, ours)), (seed, dialect, row)
                    answered += 1
    assert answered


@pytest.mark.parametrize("labels", [("0", "1"), ("dry", "wet"), ("under 1", "1 or more")])
def test_an_absent_column_gives_no_action(database, labels):
    policy = TablePolicy([Factor.of_labels("stock", labels)], [Factor("a", ("x", "y"))], [[0], [1]])
    database.fill({"other": "INTEGER"}, [[0]])
    assert database.select(export_policy(policy, "sql", dialect=database.name)) is None
    assert database.select(export_policy(policy, "sql")) in (None, [[None]])


def test_otherwise_stands_in_for_null(database):
    policy = TablePolicy([Factor.binned("temp", [10])], [Factor.numbered("fans", 2)], [[0], [1]])
    database.fill({"temp": "TEXT"}, [["9"], ["10"], [""], ["NA"], [None]])
    for otherwise, rows in ((1, [0, 1, 1, 1, 1]), ("ask", ["0", "1", "ask", "ask", "ask"])):
        text = export_policy(policy, "sql", dialect=database.name, otherwise=otherwise)
        assert database.select(text) == [[value] for value in rows]
