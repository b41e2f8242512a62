"""A DBN as JSON data and back, with nothing lost. ``model.json`` holds that."""

import json
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.model.dbn import DBN, Origin
from fmdp_compile.core.model.factors import VALUE, Factor
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.core.model.situation import Starts
from fmdp_compile.core.model.support import Support
from fmdp_compile.core.model.trees import Constant, Copy, Distribution, Switch, Tree
from fmdp_compile.core.storage.json_data import check_version

__all__ = [
    "MODEL_FILE",
    "dbn_from_data",
    "dbn_to_data",
    "factors_from_data",
    "factors_to_data",
    "read_native",
    "write_native",
]
MODEL_FILE = "model.json"
_KIND, _FORMAT = "fmdp-compile model", 2


def factors_to_data(factors: Sequence[Factor]) -> list[Any]:
    """Each factor as its name and values, then any edges of its bins."""
    return [[f.name, f.values, *([f.edges] if f.edges else [])] for f in factors]


def factors_from_data(data: Sequence[Any]) -> list[Factor]:
    """The inverse of `factors_to_data`."""
    return [Factor(str(name), *map(tuple, lists)) for name, *lists in data]


def dbn_to_data(dbn: DBN) -> dict[str, Any]:
    """The trees share one list of nodes, in which children come before their parents."""
    listed: list[Any] = []
    numbers: dict[Tree, int] = {}

    def number(node: Tree) -> int:
        if node not in numbers:
            listed.append(describe(node))
            numbers[node] = len(listed) - 1
        return numbers[node]

    def describe(node: Tree) -> Any:
        match node:
            case Constant(value):
                return float(value)
            case Copy(parent, shift):
                return {"copy": parent, "shift": shift}
            case Distribution(probabilities):
                return {
                    "size": len(probabilities),
                    "chances": [[v, p] for v, p in enumerate(probabilities) if p],
                }
            case Switch(parent, cases, default):
                branches = [[int(value), number(child)] for value, child in cases.items()]
                return {"test": parent, "cases": branches, "else": number(default)}

    return {
        "name": dbn.name,
        **{key: factors_to_data(getattr(dbn, key)) for key in ("states", "actions", "hidden")},
        **{
            key: {name: number(tree) for name, tree in getattr(dbn, key).items()}
            for key in ("transitions", "draws", "rewards")
        },
        "preconditions": [number(tree) for tree in dbn.preconditions],
        "ending": None if dbn.ending is None else number(dbn.ending),
        "starts": [part.tolist() for part in dbn.start],
        "parts": dict(dbn.parts),
        **{key: getattr(dbn, key) for key in ("period", "horizon", "discount")},
        "origin": dbn.origin and astuple(dbn.origin),
        "own": dbn.own and astuple(dbn.own),
        "nodes": listed,
        "support": dbn.support and dbn.support.counts.tolist(),
    }


def dbn_from_data(data: dict[str, Any]) -> DBN:
    """The inverse. Damaged data raise `LookupError`, `TypeError` or `ValueError`."""
    trees: list[Tree] = []
    for node in data["nodes"]:
        match node:
            case {"copy": str(parent), "shift": int(shift)}:
                trees.append(Copy(parent, shift))
            case {"size": int(size), "chances": probabilities}:
                given = dict(probabilities)
                trees.append(Distribution(tuple(float(given.get(v, 0)) for v in range(size))))
            case {"test": str(parent), "cases": cases, "else": int(default)}:
                branches = {int(value): trees[child] for value, child in cases}
                trees.append(Switch(parent, branches, trees[default]))
            case _:
                trees.append(Constant(float(node)))
    fields: dict[str, Any] = {
        **{key: factors_from_data(data[key]) for key in ("states", "actions", "hidden")},
        **{
            key: {name: trees[k] for name, k in data[key].items()}
            for key in ("transitions", "draws", "rewards")
        },
        **{key: data[key] for key in ("name", "parts", "period", "horizon", "discount")},
    }
    dbn = DBN(
        **fields,
        preconditions=[trees[k] for k in data["preconditions"]],
        ending=None if data["ending"] is None else trees[data["ending"]],
        origin=data["origin"] and Origin(*data["origin"]),
        own=data["own"] and Objective(*data["own"]),
    )
    dbn.start_at(Starts(np.array(data["starts"][0], VALUE), np.array(data["starts"][1], float)))
    counts = data.get("support")
    if counts:
        shape = [sum(factor.size for factor in group) for group in (dbn.states, dbn.actions)]
        dbn.support = Support(dbn.states, dbn.actions, np.array(counts, float).reshape(shape))
    try:
        dbn.verify()
    except InputError as error:
        raise ValueError(str(error)) from None
    return dbn


def write_native(dbn: DBN) -> str:
    """The text of the file."""
    return json.dumps({"kind": _KIND, "format": _FORMAT, **dbn_to_data(dbn)}) + "\n"


def read_native(text: str, name: str) -> DBN:
    """Read a file that `write_native` wrote."""
    try:
        data = json.loads(text)
        if not isinstance(data, dict) or data.get("kind") != _KIND:
            raise InputError(f"{name}: this is not a model that fmdp-compile fit wrote")
        check_version(name, "model", data["format"], _FORMAT)
        return dbn_from_data(data)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: the model is damaged ({error.msg})"
        ) from None
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        raise InputError(f"{name}: the model is damaged ({error!r})") from None
