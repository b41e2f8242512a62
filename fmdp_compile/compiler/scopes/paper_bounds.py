"""The paper's radii and its test of consistency (section 3), constant for constant."""

import math
from typing import NamedTuple

import numpy as np

from fmdp_compile.compiler.scopes.bounds import Bounds
from fmdp_compile.compiler.scopes.counts import Counts
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.layout import PAD, Layout, Places, Scope, padded
from fmdp_compile.core.simulation.kernels import helper, kernel

__all__ = ["PaperBounds"]

_ADVICE = "use --bounds tight, which needs no unions of scopes"


class _Tables(NamedTuple):
    places: Places
    cells: np.ndarray  # (cells,)


class _Tests(NamedTuple):
    """Union u tests the candidates ``tested[first[u] : first[u + 1]]``."""

    first: np.ndarray  # (unions + 1,)
    tested: np.ndarray


class PaperBounds(Bounds):
    """A candidate Z is compared with its union with each initial candidate Z′."""

    def __init__(self, initial: Layout, counts: Counts, delta: float, limits: Limits) -> None:
        spaces = initial.spaces
        scope_size = int((initial.parents != PAD).sum(axis=1).max())
        largest_scope = math.prod(sorted(spaces.sizes.tolist(), reverse=True)[:scope_size])
        self._log_factor = math.log(
            6 * len(spaces.states) * int(spaces.sizes.max()) * largest_scope
        ) - math.log(delta)
        pairs = int(np.diff(initial.first) @ np.diff(counts.layout.first))
        limits.check(
            "candidates", pairs // 2, "the paper's test compares {} pairs of scopes", _ADVICE
        )

        # For each (target, union), the surviving scopes that it tests.
        self._members: dict[tuple[int, Scope], set[Scope]] = {}
        for target in range(len(spaces.targets)):
            others = [frozenset(initial.scope(table)) for table in initial.tables(target)]
            for scope in map(counts.layout.scope, counts.layout.tables(target)):
                for union in {other.union(scope) for other in others} - {frozenset(scope)}:
                    self._members.setdefault((target, tuple(sorted(union))), set()).add(scope)
        self._members = dict(sorted(self._members.items()))
        sizes = spaces.sizes.tolist()
        widths = spaces.widths.tolist()
        cells = sum(widths[t] * math.prod(sizes[i] for i in union) for t, union in self._members)
        limits.check("cells", cells, "the paper's test would take {} cells", _ADVICE)
        targets = np.array([target for target, _ in self._members], np.int64)
        self._unions = Counts(Layout(spaces, targets, padded(union for _, union in self._members)))
        self.follow(counts)

    def follow(self, counts: Counts) -> None:
        layout = counts.layout
        tables = {(t, layout.scope(k)): k for k, t in enumerate(layout.target.tolist())}
        members = [
            [tables[target, scope] for scope in scopes if (target, scope) in tables]
            for (target, _), scopes in self._members.items()
        ]
        self._unions.keep(np.flatnonzero([bool(group) for group in members]))
        self._members = {
            key: scopes
            for (key, scopes), group in zip(self._members.items(), members, strict=True)
            if group
        }
        self._tested = np.array([table for group in members for table in group], np.int64)
        self._first_tested = np.cumsum([0, *(len(group) for group in members if group)])
        self.extra_counts = self._unions if self._members else None

    def _tau(self, time: float) -> float:
        """τ = ln(6·d·W·L·t / δ)."""
        return self._log_factor + math.log(time)

    def inconsistent(self, counts: Counts, time: float) -> np.ndarray:
        spaces = counts.layout.spaces
        candidates = _Tables(counts.layout.arrays, counts.cells)
        unions = _Tables(self._unions.layout.arrays, self._unions.cells)
        tests = _Tests(self._first_tested, self._tested)
        tau = self._tau(time)
        return _inconsistent(tau, spaces.sizes, len(spaces.states), candidates, unions, tests)

    def floors(self, counts: Counts, time: float) -> np.ndarray:
        layout = counts.layout
        first_reward = layout.first[len(layout.spaces.states)]
        return _floors(self._tau(time), first_reward, layout.width, layout.offset, counts.cells)


@helper
def _radius(estimate: float, visits: float, tau: float, is_reward: bool) -> float:
    """The paper's ε: √(18τ / N) for a reward, and √(18·P̄·τ / N) + 18τ / N for a transition."""
    scale = 18 * tau / max(visits, 1.0)
    return math.sqrt(scale) if is_reward else math.sqrt(estimate * scale) + scale


@helper
def _visits(cells: np.ndarray, row: int, width: int) -> float:
    total = 0.0
    for w in range(width):
        total += cells[row + w]
    return total


@kernel
def _floors(
    tau: float, first_reward: int, width: np.ndarray, offset: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """P̄ − 𝒲. An unvisited row has floors of 0, so all its probability follows the direction."""
    floors = np.zeros(len(cells))
    for table in range(len(width)):
        for row in range(offset[table], offset[table + 1], width[table]):
            visits = _visits(cells, row, width[table])
            for cell in range(row, row + width[table]):
                estimate = cells[cell] / max(visits, 1.0)
                floors[cell] = max(
                    estimate - _radius(estimate, visits, tau, table >= first_reward), 0.0
                )
    return floors


@kernel
def _inconsistent(
    tau: float,
    sizes: np.ndarray,
    state_factors: int,
    candidates: _Tables,
    unions: _Tables,
    tests: _Tests,
) -> np.ndarray:
    """For each candidate Z, whether some row x of a union U ⊃ Z breaks the paper's inequality (1):

    |P̄_U(w | x) − P̄_Z(w | x)| ≤ 2 ε_U(w | x), for each outcome w.
    """
    (_, _, _, parents, strides, offset), cells = candidates
    (target, _, width, wide_parents, wide_strides, wide_offset), wide_cells = unions
    first_tested, tested = tests
    is_reward = target >= state_factors
    failed = np.zeros(len(parents), np.bool_)
    x = np.zeros(len(sizes), np.int64)
    for union in range(len(width)):
        for wide in range(wide_offset[union], wide_offset[union + 1], width[union]):
            visits = _visits(wide_cells, wide, width[union])
            if visits <= 36 * tau:  # 2ε ≥ 1, which no difference exceeds
                continue
            for e in range(wide_parents.shape[1]):
                parent = wide_parents[union, e]
                if parent != PAD:
                    x[parent] = (
                        (wide - wide_offset[union]) // wide_strides[union, e] % sizes[parent]
                    )
            for k in range(first_tested[union], first_tested[union + 1]):
                table = tested[k]
                row = offset[table]
                for e in range(parents.shape[1]):
                    row += x[parents[table, e]] * strides[table, e]
                own_visits = _visits(cells, row, width[union])
                for w in range(width[union]):
                    estimate = wide_cells[wide + w] / visits
                    gap = abs(estimate - cells[row + w] / own_visits)
                    failed[table] |= gap > 2 * _radius(estimate, visits, tau, is_reward[union])
    return failed
