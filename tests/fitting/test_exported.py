"""Short trees, and policies as Python, SQL and JSON."""

import json
import sqlite3
import subprocess
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from systems import SYSTEMS

from fmdp_compile import TablePolicy, export_policy, fit, load_policy
from fmdp_compile.core.model.factors import Factor, all_assignments, encode
from fmdp_compile.core.model.two_way import Branch, leaves_under
from fmdp_compile.fitting.cost_sensitive import cost_sensitive_tree
from fmdp_compile.planning.policies.listed import ListedPolicy

from support.commands import invoke, refusal, report
from support.places import FAULTS
from support.random_policies import random_policy

RUNNER = """
import json, sys
exec(open("policy.py", encoding="ascii").read())
def answer(state, left):
    try:
        return act(state, left)
    except ValueError:
        return None
print(json.dumps([answer(*each) for each in json.load(sys.stdin)]))
"""


def plain(value):
    """In SQL, all the values of an action that has some text are text."""
    return str(int(value) if isinstance(value, bool) else value)


def by_json(data, row):
    def holds(test):
        parts = [row[name] if sign > 0 else -row[name] for name, sign in test["terms"].items()]
        x = sum(parts) if len(parts) > 1 else parts[0]
        return (
            x in test.get("one_of", [x])
            and test.get("at_least", x) <= x <= test.get("at_most", x)
            and ("below" not in test or x < test["below"])
        )

    return [
        next((r["then"] for r in each["rules"] if all(map(holds, r["when"]))), each["otherwise"])
        for each in data["actions"].values()
    ]


@pytest.mark.parametrize("seed", range(21))
def test_each_language_agrees_with_act_on_every_state(seed):
    policy = random_policy(seed)
    names = [factor.name for factor in policy.states]
    values = [
        [-9, -1, 0.2, 0.25, 7] if f.edges else map(f.value, range(f.size)) for f in policy.states
    ]
    asked = [
        (dict(zip(names, row, strict=True)), left) for *row, left in product(*values, (1, 2, 9))
    ]

    def act(state, left):
        if isinstance(policy, ListedPolicy) and policy.rows([encode(policy.states, state)]) < 0:
            return None
        return policy.act(state, left)

    wanted = [act(*each) for each in asked]
    Path("policy.py").write_text(export_policy(policy, "python"))
    ran = subprocess.run(
        [sys.executable, "-S", "-c", RUNNER],
        input=json.dumps(asked),
        capture_output=True,
        text=True,
    )
    assert ran.stdout.strip() == json.dumps(wanted), ran.stderr
    rows = [list(each.values()) if each else [None, None] for each in wanted]
    with sqlite3.connect(":memory:") as base:
        columns = ", ".join('"' + name.replace('"', '""') + '"' for name in [*names, "_steps_left"])
        base.execute(f"CREATE TABLE t ({columns})")
        base.executemany(
            "INSERT INTO t VALUES (?, ?, ?, ?, ?)", [(*s.values(), left) for s, left in asked]
        )
        found = base.execute(f"SELECT {export_policy(policy, 'sql', dialect='sqlite')} FROM t")
        assert [column[0] for column in found.description] == [f.name for f in policy.actions]
        assert [[*map(plain, row)] for row in found] == [[*map(plain, row)] for row in rows]
    data = json.loads(export_policy(policy, "json"))
    assert [by_json(data, state | {"_steps_left": left}) for state, left in asked] == rows


def test_an_unknown_value_gets_no_action():
    policy = TablePolicy(
        [Factor.numbered("x", 4)], [Factor.numbered("a", 2)], np.array([[0], [0], [1], [1]])
    )
    query = f"SELECT {export_policy(policy, 'sql')} FROM (SELECT ? AS x)"
    base = sqlite3.connect(":memory:")
    assert [base.execute(query, [x]).fetchone()[0] for x in (1, 3, 4, None)] == [0, 1, None, None]


def test_python_refuses_what_is_no_number_unless_there_is_another_action():
    Path("p.csv").write_text("temp,action\nunder 10,heat\n10 or more,cool\n")
    for options, answer in (("", None), ("--otherwise heat", {"action": "heat"})):
        Path("policy.py").write_text(invoke(f"export p.csv --to python {options}").stdout)
        asked = json.dumps([({"temp": value}, None) for value in (11, None, "", "NA", [])])
        ran = subprocess.run(
            [sys.executable, "-S", "-c", RUNNER], input=asked, capture_output=True, text=True
        )
        assert json.loads(ran.stdout) == [{"action": "cool"}, *[answer] * 4]
    data = json.loads(invoke("export p.csv --to json --otherwise wait").stdout)
    assert data["actions"]["action"]["unknown"] == "wait"
    assert "--to sql" in refusal("export p.csv --to json --dialect mysql")


def test_otherwise_needs_a_value_for_each_action_column():
    Path("p.csv").write_text("x,action_a,action_b\n0,0,u\n1,1,v\n")
    assert "action_b=VALUE" in refusal("export p.csv --to sql --otherwise 1")
    text = invoke("export p.csv --to json --otherwise action_b=u --otherwise action_a=1").stdout
    assert [each["unknown"] for each in json.loads(text)["actions"].values()] == [1, "u"]


def test_the_numbers_of_a_typed_table_are_read_as_a_log_s_are():
    assert load_policy(FAULTS / "thousands_policy.csv").states[1].values == ("1", "1.5", "2")
    Path("p.csv").write_text("level;action\n0,5;pump\n2;rest\n")
    assert load_policy("p.csv").act({"level": 0.5}) == {"action": "pump"}
    for text in (
        "level;action\n950;pump\n1.500;rest\n",
        "level;action\n9;pump\n2.000;rest\n",
        'level,action\n9,pump\n"1,500",rest\n',
    ):
        Path("p.csv").write_text(text)
        assert "line 3" in (said := refusal("export p.csv --to sql"))
        assert "thousands separator" in said


def test_a_learned_policy_is_exported_and_a_missing_one_refused():
    report("learn riverswim:4 --steps 500")
    assert "def act(" in invoke("export fmdp-out --to python --force").stdout
    assert "nowhere" in refusal("export nowhere --to sql")


@pytest.mark.parametrize("seed", range(5))
def test_a_tree_of_two_leaves_is_the_best_of_all_and_larger_ones_cost_less(seed):
    factors = [Factor.numbered("x", 5), Factor("y", tuple("abc"))]
    states, costs = all_assignments(factors), np.random.default_rng(seed).random((15, 3))
    sides = [states[:, 0] <= k for k in range(4)] + [states[:, 1] == k for k in range(3)]
    totals = []
    for leaves in (2, 4, 15):
        nodes = cost_sensitive_tree(factors, [], states, costs, leaves)
        assert sum(not isinstance(node, Branch) for node in nodes) <= leaves
        totals.append(costs[np.arange(15), leaves_under(nodes, factors, states)].sum())
    assert totals[0] == pytest.approx(
        min(costs[s].sum(0).min() + costs[~s].sum(0).min() for s in sides)
    )
    assert totals[0] >= totals[1] >= totals[2] == pytest.approx(costs.min(axis=1).sum())


@pytest.mark.slow
def test_two_rules_for_an_inventory_test_its_position():
    system = SYSTEMS["inventory"]()
    system.log(5_000, 0, Path("log.csv"))
    found, operator = fit("log.csv", rules=2, out="out"), system.value(system.operator())
    assert [line.partition(" is ")[0] for line in found.rules] == ["stock + pipeline"] * 2
    value = system.value(system.numbers_of(load_policy("out")))
    assert (value - operator) / (system.optimum - operator) > 0.8
    assert found.value_interval[0] < value < found.value_interval[1]
    assert (load_policy("out/policy.csv").act([3, 2])) == found.policy.act([3, 2])
