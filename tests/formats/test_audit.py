"""What an emitted gadget tells its reader is true, and its graph opens in other tools."""

import json
import re
from pathlib import Path

import networkx as nx
import pytest

from fmdp_compile import Settings, define_problem, emit, load_problem, run_episode, solve
from fmdp_compile.formats.rddl.coding import codings

from support.commands import report
from support.places import EXAMPLES
from support.problems import through, write

GREENHOUSE = load_problem(EXAMPLES / "greenhouse.rddl")
AWKWARD = ["a}b", 'say "x"\n// @model [9]', "<&\x01é"]


def shop(names=("idle", "order", "return"), levels=("low", "mid", "high")):
    return define_problem(
        "shop",
        states={"stock": list(levels)},
        actions={"deal": list(names)},
        transitions={
            "stock": lambda deal: (
                {levels[names.index(deal)]: 0.6} | {levels[names.index(deal) - 1]: 0.4}
            )
        },
        rewards={
            "sales": lambda stock: 4.0 * levels.index(stock),
            "fees": lambda deal: -3.0 - names.index(deal),
        },
    )


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize("algorithm", ["slf-ucrl", "nfa-slf-ucrl", "psrl"])
def test_the_header_leads_from_the_files_optimum_to_the_models(algorithm, horizon):
    episode = run_episode(shop(), Settings(algorithm=algorithm, horizon=horizon), steps=40)
    dbn = through(episode.task.gadget.dbn)
    (formula,) = re.findall(
        r"(?:gain|value) = (.*) \* \(the optimal", Path("domain.rddl").read_text()
    )
    offset, *factors = map(float, re.split(r" [+*] ", formula))
    found, outcome = solve(dbn, horizon=horizon and "own"), episode.outcome
    optimum = found.value if horizon else found.gain * factors[1]
    assert offset + factors[0] * optimum == pytest.approx(
        outcome.optimistic_value or outcome.optimistic_gain
    )


@pytest.mark.parametrize("form", ["rddl", "spudd"])
@pytest.mark.parametrize("algorithm", ["slf-ucrl", "nfa-slf-ucrl"])
def test_the_code_has_the_users_names(algorithm, form):
    dbn = run_episode(shop(), Settings(algorithm=algorithm), steps=40).task.gadget.dbn
    text = "".join(emit(dbn, form).values())
    in_bits = (algorithm, form) == ("slf-ucrl", "rddl")  # of which only comments can give the names
    code = re.sub("// @.*" if in_bits else "//.*", "", text)
    assert "1 = order, 2 = return" in text
    assert all(name in code for name in ("stock", "order", "return", "mid", "high"))


@pytest.mark.parametrize("form", ["rddl", "spudd"])
def test_awkward_names_stay_within_the_comments(form):
    problem = shop(AWKWARD, ["low", *AWKWARD[1:]])
    episode = run_episode(problem, Settings(algorithm="nfa-slf-ucrl"), steps=9)
    dbn = through(episode.task.gadget.dbn, form)
    assert episode.task.to_own(solve(dbn).gain * dbn.period) == pytest.approx(
        episode.outcome.optimistic_gain
    )


def test_the_legend_covers_each_step_once_and_each_comment_on_a_formula_is_true():
    dbn = run_episode(
        GREENHOUSE, Settings(algorithm="nfa-slf-ucrl", known="rewards")
    ).task.gadget.dbn
    text = emit(dbn)["domain.rddl"]
    spans = re.findall(r"(?m)^// Steps? (\d+)(?: to (\d+))?:", text)
    assert [k for a, b in spans for k in range(int(a), int(b or a) + 1)] == list(range(dbn.period))
    assert "2 = water(mint)" in text
    assert "7 = sunny=true" in text

    def numbers(words):
        ranges = (re.findall(r"\d+", part) for part in words.split(" or "))
        return {k for ends in ranges for k in range(int(ends[0]), int(ends[-1]) + 1)}

    def holds(formula, fluents):
        formula = re.sub(
            r"~?[\w-]+", lambda m: "01"[fluents[m[0].lstrip("~")] != (m[0][0] == "~")], formula
        )
        while len(formula) > 1:
            inner = re.search(
                r"\([^()]*\)", formula := f"({formula})" if "(" not in formula else formula
            )[0]
            formula = formula.replace(
                inner, "01"[any("0" not in part for part in inner.split("|"))]
            )
        return formula == "1"

    notes = re.findall(r"// (?:where \w+ is ([^,]*), )?(.*) means (counter|choice) is (.*)", text)
    assert len(notes) > 10
    for among, formula, name, meaning in notes:
        coding = codings(dbn)[name]
        values = numbers(among) if among else range(coding.size)
        assert {v for v in values if holds(formula, coding.encode(v))} == numbers(meaning), formula


def test_a_model_with_a_bonus_says_so():
    report("episode coffee --algorithm trees --steps 300 --emit rddl --emit spudd --emit prism")
    for name in ("domain.rddl", "model.spudd", "model.prism"):
        assert re.search(r"exploration\W+bonus", Path("fmdp-out", name).read_text())


def test_the_graph_has_parts_and_scope_sizes_in_every_form():
    report("episode sysadmin-ring:2 --emit graphml --emit json --emit dot --emit rddl")
    scopes = report("inspect fmdp-out")["transition_scopes"]
    data = json.loads(Path("fmdp-out/graph.json").read_text())
    dot = Path("fmdp-out/graph.dot").read_text()
    for graph in (
        nx.read_graphml("fmdp-out/graph.graphml"),
        nx.node_link_graph(data, edges="edges"),
    ):
        assert graph.nodes["next:counter"]["part"] == "counter"
        assert set(re.findall(r'"(.*)" -> "(.*)"', dot)) == set(graph.edges)
        for name, scope in scopes.items():
            assert sorted(scope) == sorted(
                graph.nodes[p]["name"] for p in graph.pred[f"next:{name}"]
            )
            assert graph.nodes[f"next:{name}"]["scope_size"] == len(scope)


def test_awkward_names_stay_text_in_graphml():
    rules = {name: ([], lambda: 0) for name in AWKWARD}
    problem = define_problem(
        "x",
        states=dict.fromkeys(AWKWARD, 2),
        actions={"a": 2},
        transitions=rules,
        rewards={"r": lambda a: a},
    )
    names = dict(nx.read_graphml(*write(problem, "graphml")).nodes(data="name")).values()
    assert {*AWKWARD[:2], "<&\\x01é"} < set(names)
