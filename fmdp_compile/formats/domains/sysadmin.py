"""SysAdmin (Guestrin, Koller, Parr and Venkataraman, 2003), in the paper's two topologies."""

from collections.abc import Callable

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.signature import Schema, Signature
from fmdp_compile.core.model.trees import FALSE, TRUE, Tree, distribution, tabulate, when

__all__ = ["ring", "star"]

_RING = {(0, 0): 0.0238, (0, 1): 0.475, (1, 0): 0.0475, (1, 1): 0.95}
_STAR = {(0, 0): 0.01, (0, 1): 0.67, (1, 0): 0.01, (1, 1): 0.9}
"""The probability that a machine left alone is up next, by (its neighbour is up, it is up)."""


def ring(machines: int, *, limits: Limits) -> DBN:
    """Machine i watches machine i − 1, and a reboot always works."""
    name = f"sysadmin-ring:{machines}"
    return _network(name, machines, lambda i: (i - 1) % machines, _RING, 1.0, limits)


def star(machines: int, *, limits: Limits) -> DBN:
    """Three legs of equal length hang from machine 0, and a reboot may fail."""
    name = f"sysadmin-star:{machines}"
    if machines % 3 != 1:
        raise InputError(f"{name}: a star has 3k + 1 machines, such as 4, 7 or 10")
    return _network(name, machines, lambda i: max(0, i - 3), _STAR, 0.95, limits)


def _up(probability: float) -> Tree:
    return distribution([1 - probability, probability])


def _signature(name: str, machines: int, neighbour: Callable[[int], int]) -> Signature:
    """The reward is a mean, so each machine has a `SHARE` of it."""
    names = [f"m{i}" for i in range(machines)]
    schemas = [
        Schema("WATCHES", ("machine", "machine"), "fact"),
        Schema("SHARE", (), "fact", "real"),
        Schema("up", ("machine",)),
        Schema("reboot", ("machine",), "action"),
    ]
    links: dict[tuple[str, ...], bool]
    links = {(machine, names[neighbour(i)]): True for i, machine in enumerate(names)}
    aliases = {f"up{i}": f"up({machine})" for i, machine in enumerate(names)}
    aliases |= {f"action={i}": f"reboot({machine})" for i, machine in enumerate(names)}
    return Signature(
        name.partition(":")[0],
        {"machine": names},
        schemas,
        {"WATCHES": links, "SHARE": {(): 1 / machines}},
        most_actions=1,
        aliases=aliases | {f"action={machines}": "noop"},
        instance=name.replace(":", "-"),
    )


def _network(
    name: str,
    machines: int,
    neighbour: Callable[[int], int],
    alone: dict[tuple[int, int], float],
    rebooted: float,
    limits: Limits,
) -> DBN:
    """Action i reboots machine i, and the last action idles."""
    limits.check("grounding", 8 * machines**2, f"{name} has {{}} terms")
    dbn = DBN(name, signature=_signature(name, machines, neighbour))
    up = [dbn.add_state(Factor.numbered(f"up{i}", 2)) for i in range(machines)]
    action = dbn.add_action(Factor.numbered("action", machines + 1))
    for i, machine in enumerate(up):
        scope = list(dict.fromkeys([up[neighbour(i)], machine]))
        running = tabulate(scope, lambda row: _up(alone[row[0], row[-1]]))
        dbn.transitions[machine.name] = when(action, i, _up(rebooted), running)
        dbn.rewards[f"r{i}"] = when(machine, 1, TRUE, FALSE)
    return dbn
