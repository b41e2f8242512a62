"""A DBN's networkx graph, for graph tools."""

import json
import re

import networkx as nx

from fmdp_compile.core.model.dbn import DBN

__all__ = ["write_dot", "write_graphml", "write_json"]

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHAPES = {"action": "box", "reward": "diamond"}


def _plain(dbn: DBN) -> nx.DiGraph:
    """The graph with nodes such as ``next:up0``, whose attributes are text and numbers."""
    graph = dbn.graph()
    places = {node: place for place, node in enumerate(dbn.network.in_order())}
    sizes = {factor.name: factor.size for factor in (*dbn.inputs, *dbn.hidden)}
    plain = nx.DiGraph(name=dbn.name, format=1, period=dbn.period)
    for node in places:
        kind, name = node
        part = graph.nodes[node]["part"]
        about = {"name": name, "kind": kind, "part": part, "scope_size": graph.in_degree(node)}
        if kind not in ("reward", "end"):
            about["size"] = sizes[name]
        plain.add_node(":".join(node), **about)
    for parent in places:
        for child in sorted(graph.successors(parent), key=places.__getitem__):
            plain.add_edge(":".join(parent), ":".join(child))
    return plain


def write_graphml(dbn: DBN) -> str:
    """GraphML. A character that XML lacks is written as its escape."""
    text = "\n".join(nx.generate_graphml(_plain(dbn)))
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text) + "\n"


def write_json(dbn: DBN) -> str:
    """networkx's node-link form."""
    return json.dumps(nx.node_link_data(_plain(dbn), edges="edges"), indent=1) + "\n"


def write_dot(dbn: DBN) -> str:
    """Graphviz's language."""
    graph = _plain(dbn)
    lines = [f"digraph {_quoted(dbn.name)} {{", "  rankdir=LR;"]
    for node, about in graph.nodes(data=True):
        label = about["name"] + ("'" if about["kind"] == "next" else "")
        fields = {key: about[key] for key in ("kind", "part", "scope_size")}
        fields |= {"label": label, "shape": _SHAPES.get(about["kind"], "ellipse")}
        lines.append(
            f"  {_quoted(node)} [{', '.join(f'{k}={_quoted(v)}' for k, v in fields.items())}];"
        )
    lines += [f"  {_quoted(parent)} -> {_quoted(child)};" for parent, child in graph.edges]
    return "\n".join([*lines, "}\n"])


def _quoted(value: object) -> str:
    return json.dumps(str(value), ensure_ascii=False)
