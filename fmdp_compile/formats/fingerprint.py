"""A digest of a DBN as it is written: if two are equal, so are the problems."""

import hashlib
import json

from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.trees import Constant, Copy, Distribution, Switch, Tree

__all__ = ["fingerprint"]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def fingerprint(dbn: DBN) -> str:
    """Equal for equal factors, trees and initial state, whatever the problem is called.

    It names the stored runs of sweeps, and checkpoints before format 3 hold it.
    """
    done: dict[Tree, str] = {}

    def describe(node: Tree) -> object:
        match node:
            case Constant(value):
                return round(float(value), 10)
            case Copy(parent, shift):
                return ["copy", parent, shift]
            case Distribution(probabilities):
                return [round(p, 10) for p in probabilities]
            case Switch(parent, cases, default):
                if node not in done:
                    branches = [(value, describe(cases[value])) for value in sorted(cases)]
                    done[node] = _digest([parent, branches, describe(default)])
                return done[node]

    factors = [(factor.name, factor.values, dbn.initial.get(factor.name)) for factor in dbn.inputs]
    whole = [factors, list(dbn.rewards), [describe(tree) for tree in dbn.target_trees()]]
    # A problem with none of these keeps the digest that format 1 gave it.
    rules = [*dbn.preconditions, *dbn.draws.values(), *([dbn.ending] if dbn.ending else [])]
    if rules or dbn.starts:
        whole += [[describe(tree) for tree in rules], [part.tolist() for part in dbn.start]]
    return _digest(whole)
