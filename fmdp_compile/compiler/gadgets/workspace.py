"""The workspace Ω, which extracts a chosen one of n factors in log n steps."""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate

from fmdp_compile.compiler.gadgets.parts import Clock, add_factor, halvings
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.factors import Factor
from fmdp_compile.core.model.trees import Constant, Copy, Switch, Tree, switch, when

__all__ = ["add_workspace", "pair_offsets"]


def pair_offsets(sources: Sequence[Factor]) -> list[int]:
    """The pair (index, value) is stored as ``offsets[index] + value``. The last is their count."""
    return [0, *accumulate(source.size for source in sources)]


def add_workspace(
    dbn: DBN,
    clock: Clock,
    name: str,
    sources: Sequence[Factor],
    selector: Factor,
    indices: Sequence[int],
    active: Callable[[int], Iterable[int]],
) -> Factor:
    """Add the cells that halve `sources` down to source number ``indices[selector]``.

    Level k (from 1) is computed during the steps ``active(k)``, and is 0 otherwise. Returns the
    last cell. It holds the pair (index, value), so that its reader learns which scope was chosen
    without another parent.
    """
    depth = halvings(len(sources))
    cells = sources
    for level in range(1, depth):
        odd = frozenset([value for value, index in enumerate(indices) if index >> (level - 1) & 1])
        below = cells
        cells = []
        steps = frozenset(active(level))
        for first in range(0, len(below), 2):
            pair = below[first : first + 2]
            size = max(pair[0].size, pair[-1].size)
            cells.append(add_factor(dbn, f"{name}_{level}_{first // 2}", size, "workspace"))
            kept = when(selector, odd, Copy(pair[-1].name), Copy(pair[0].name))
            dbn.transitions[cells[-1].name] = clock.at(steps, kept)

    offsets = pair_offsets(sources)
    result = add_factor(dbn, name, offsets[-1], "workspace")
    tagged = {
        index: _tagged(cells[index >> (depth - 1)], offsets[index], sources[index].size)
        for index in set(indices)
    }
    extracted = switch(selector, {value: tagged[index] for value, index in enumerate(indices)})
    dbn.transitions[result.name] = clock.at(active(depth), extracted)
    return result


def _tagged(cell: Factor, offset: int, size: int) -> Tree:
    """`offset` plus the cell, which is known to hold a value below `size`."""
    if size == cell.size:
        return Copy(cell.name, offset)
    cases = {value: Constant(offset + value) for value in range(1, size)}
    return Switch(cell.name, cases, Constant(offset)) if cases else Constant(offset)
