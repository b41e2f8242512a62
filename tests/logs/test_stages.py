"""Each stage of reading a log, on its own."""

from pathlib import Path

import numpy as np
import pytest

from fmdp_compile.core.model.steps import ENDS, NEXT_MISSING, Steps, concatenate
from fmdp_compile.logs.endings import find_endings
from fmdp_compile.logs.headers import has_role
from fmdp_compile.logs.linking import LAST, Linker
from fmdp_compile.logs.options import LogOptions
from fmdp_compile.logs.roles import assign_roles
from fmdp_compile.logs.scan import Scan
from fmdp_compile.logs.sources import open_tables
from fmdp_compile.logs.spool import Spool


def table_of(header, rows):
    Path("log.csv").write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    return open_tables("log.csv", has_role)[0]


def test_a_table_gives_its_cells_back():
    rows = np.random.default_rng(0).choice(["a", "b c", "7"], (50, 3)).tolist()
    (chunk,) = table_of(["x", "action", "reward"], rows).chunks()
    assert np.transpose([np.array(c.cells)[c.places] for c in chunk]).tolist() == rows


def test_roles_go_by_the_header_unless_they_are_named():
    table = table_of(["next_x", "x", "action_a", "paid", "reward", "done"], [[0] * 6])
    roles = assign_roles(table, LogOptions(ignore="paid"))
    assert (roles.states, roles.successors, roles.actions) == ([1], [0], [2])
    assert (roles.rewards, roles.extras) == ({"reward": (4, 1)}, {"done": 5})
    assert assign_roles(table, LogOptions(cost="paid", ignore="reward")).rewards == {
        "paid": (3, -1)
    }


def test_a_scan_codes_each_value_by_its_rank():
    rows = np.random.default_rng(0).choice([-3, 2, 10], (40, 3))
    scan = Scan([table_of(["x", "action", "reward"], rows)], LogOptions(), trusting=False)
    assert [factor.values for factor in scan.factors()] == [("-3", "2", "10")] * 2
    (records,) = scan.records(scan.factors())
    assert (np.array([-3, 2, 10])[records.values] == rows[:, :2]).all()
    assert (records.rewards == rows[:, 2:]).all()


@pytest.mark.parametrize("seed", range(5))
def test_linking_follows_each_trial_in_time_however_the_rows_are_cut(seed, monkeypatch):
    monkeypatch.setattr("fmdp_compile.logs.ordering._ROWS", 2 + seed)
    random, rows, expected = np.random.default_rng(seed), [], []
    for trial in range(12):
        path, ends = random.integers(3, size=random.integers(1, 6)).tolist(), trial % 2
        for age, x in enumerate(path):
            last = age == len(path) - 1
            rows.append([trial, age, x, age % 2, 10 * trial + age, int(last and ends)])
            marks = last * (NEXT_MISSING + ENDS * ends)
            expected.append([10 * trial + age, x, x if last else path[age + 1], age, marks])
    options = LogOptions(episode="unit", time="day")
    table = table_of(["unit", "day", "x", "action", "reward", "done"], random.permutation(rows))
    scan = Scan([table], options, trusting=False)
    steps = concatenate(list(Linker(scan, options).steps(lambda: scan.records(scan.factors()))))
    found = [steps.rewards, steps.inputs[:, 0], steps.successors, steps.ages, steps.marks]
    assert sorted(np.column_stack(found).tolist()) == expected


@pytest.mark.parametrize(("last_state", "ends"), [(2, True), (1, False)])
def test_episodes_end_only_where_none_goes_on(last_state, ends):
    successors = np.tile([0, 1, last_state], 10).astype(np.int16)[:, None]
    marks = np.tile([0, 0, LAST], 10).astype(np.int8)
    steps = Steps(
        np.zeros((30, 2), np.int16), successors, np.zeros((30, 1)), np.ones(30), None, marks
    )
    test = find_endings(lambda: [steps])
    assert (test and test(steps).tolist()) == ([False, False, True] * 10 if ends else None)


def test_a_spool_loses_no_bit():
    spool, arrays = Spool(), [np.array([0.1, 2.0]), np.array([[0.5], [3.0]]), np.arange(3)]
    spool.add(arrays)
    for _ in range(2):
        assert [(a.dtype, a.tolist()) for a in next(iter(spool))] == [
            (a.dtype, a.tolist()) for a in arrays
        ]
