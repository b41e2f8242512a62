"""A DBN's networkx graph, for graph tools."""

import json
import re

import networkx as nx

from fmdp_compile.model.dbn import DBN

__all__ = ["write_dot", "write_graphml", "write_json"]

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SHAPES = {"action": "box", "reward": "diamond"}


def _plain(dbn: DBN) -> nx.DiGraph:
    """The graph with nodes such as ``next:up0``, whose attributes are text and numbers."""
    graph, plain = dbn.graph(), nx.DiGraph(name=dbn.name, format=1, period=dbn.period)
    sizes = {factor.name: factor.size for factor in (*dbn.inputs, *dbn.hidden)}
    for (kind, name), part in graph.nodes(data="part"):
        size = {} if kind in ("reward", "end") else {"size": sizes[name]}
        scope_size = graph.in_degree((kind, name))
        plain.add_node(
            f"{kind}:{name}", name=name, kind=kind, part=part, scope_size=scope_size, **size
        )
    plain.add_edges_from((":".join(parent), ":".join(child)) for parent, child in graph.edges)
    return plain


def write_graphml(dbn: DBN) -> str:
    """GraphML. A character that XML lacks is written as its escape."""
    text = "\n".join(nx.generate_graphml(_plain(dbn)))
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text) + "\n"


def write_json(dbn: DBN) -> str:
    """networkx's node-link form."""
    return json.dumps(nx.node_link_data(_plain(dbn), edges="edges"), indent=1) + "\n"


def write_dot(dbn: DBN) -> str:
    """Graphviz's language."""
    graph = _plain(dbn)
    lines = [f"digraph {_quoted(dbn.name)} {{", "  rankdir=LR;"]
    for node, about in graph.nodes(data=True):
        label = about["name"] + "'" * (about["kind"] == "next")
        fields = {key: about[key] for key in ("kind", "part", "scope_size")}
        fields |= {"label": label, "shape": _SHAPES.get(about["kind"], "ellipse")}
        lines.append(
            f"  {_quoted(node)} [{', '.join(f'{k}={_quoted(v)}' for k, v in fields.items())}];"
        )
    lines += [f"  {_quoted(parent)} -> {_quoted(child)};" for parent, child in graph.edges]
    return "\n".join([*lines, "}\n"])


def _quoted(value: object) -> str:
    return json.dumps(str(value), ensure_ascii=False)
