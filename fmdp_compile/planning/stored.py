"""Policies on disk: ``policy.csv``, or ``policy.npz`` where a table would be too large."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fmdp_compile.errors import InputError, listing
from fmdp_compile.formats.policy_csv import open_policy, read_assignments, read_labels, write_policy
from fmdp_compile.limits import Limits
from fmdp_compile.model.factors import Factor, RewardScale, Spaces, all_assignments
from fmdp_compile.model.layout import Layout
from fmdp_compile.model.optimistic import OptimisticModel
from fmdp_compile.model.policy import Policy, TablePolicy
from fmdp_compile.planning.approximate.greedy import GreedyPolicy
from fmdp_compile.storage.archive import pack, unpack
from fmdp_compile.storage.folder import MANIFEST, read_report

__all__ = ["POLICY_FILES", "load_policy", "policy_files", "settle"]

log = logging.getLogger(__name__)

POLICY_FILES = _TABLE, _COMPACT = "policy.csv", "policy.npz"
_KIND, _FORMAT = "policy", 1
_MOST_QUERIES = 4_096


def settle(policy: Policy, limits: Limits) -> Policy:
    """The policy as a table if that is small enough, and otherwise as it is."""
    count = math.prod(factor.size for factor in policy.states)
    most = min(limits.policy_rows, _MOST_QUERIES) if policy.consults_planner else limits.policy_rows
    return policy.tabulate() if count <= most else policy


def policy_files(policy: Policy, limits: Limits) -> dict[str, str | bytes]:
    """The file that stores a settled policy, by name."""
    header: dict[str, Any] = {
        "states": [[f.name, f.values] for f in policy.states],
        "actions": [[f.name, f.values] for f in policy.actions],
    }
    match policy:
        case TablePolicy() if len(policy.table) <= limits.policy_rows:
            return {_TABLE: write_policy(policy)}
        case TablePolicy():
            return {_COMPACT: pack(_KIND, _FORMAT, header, {"table": policy.table})}
        case GreedyPolicy(model=model):
            header |= {"rewards": model.spaces.rewards, "plain": model.plain}
            arrays = {
                "target": model.layout.target,
                "parents": model.layout.parents,
                "floors": model.floors,
                "features": policy.features,
                "weights": policy.weights,
            }
            return {_COMPACT: pack(_KIND, _FORMAT, header, arrays)}
    log.warning("no policy is stored: the planner would have to be asked about too many states")
    return {}


def load_policy(path: str | Path, *, actions: Sequence[str] = ()) -> Policy:
    """Load a policy file, or the one in an output folder.

    `actions` names the action columns of a CSV file. By default the manifest beside the file
    names them; without one they are ``action`` and ``action_X``, or else the last column.
    """
    path = Path(path)
    if path.is_dir():
        path /= _COMPACT if (path / _COMPACT).exists() else _TABLE
    if path.suffix == ".npz":
        return _load_compact(path)
    return _load_table(
        path, actions or read_report(path.with_name(MANIFEST)).get("action_factors", ())
    )


def _load_table(path: Path, action_names: Sequence[str]) -> TablePolicy:
    table = open_policy(path, action_names)
    header = list(filter(None, table.header))
    chosen = action_names or [n for n in header if n.partition("_")[0] == "action"] or header[-1:]
    names = [*(name for name in header if name not in chosen), *chosen]
    if len(names) == len(chosen) or not (rows := read_labels(table, names)):
        raise InputError(f"{path}: a policy needs state columns, action columns and rows")
    factors = [
        Factor(name, tuple(dict.fromkeys(row[k] for row in rows))) for k, name in enumerate(names)
    ]
    states, actions = factors[: -len(chosen)], factors[-len(chosen) :]
    found = read_assignments(table, states, actions)
    if len(found) < math.prod(factor.size for factor in states):
        columns = listing(f"{factor.name} ({factor.size} values)" for factor in states)
        raise InputError(f"{path}: the policy is partial: {len(found)} rows do not cover {columns}")
    return TablePolicy(
        states, actions, np.array([found[tuple(s)] for s in all_assignments(states).tolist()])
    )


def _load_compact(path: Path) -> Policy:
    header, arrays = unpack(path, _KIND, _FORMAT)
    try:
        states, actions = (
            tuple(Factor(name, tuple(values)) for name, values in header[key])
            for key in ("states", "actions")
        )
        if "table" in arrays:
            return TablePolicy(states, actions, arrays["table"])
        rewards = tuple(header["rewards"])
        spaces = Spaces(states, actions, rewards, RewardScale((0.0,) * len(rewards)))
        layout = Layout(spaces, arrays["target"], arrays["parents"])
        model = OptimisticModel(
            layout, arrays["floors"], np.zeros(len(states)), plain=header["plain"]
        )
        return GreedyPolicy(model, arrays["features"], arrays["weights"])
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the policy is damaged ({error!r})") from None
