"""Adjustable limits, which turn a job that is too large into a quick refusal."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from fmdp_compile.core.errors import LimitError

__all__ = ["DEFAULT_LIMITS", "Limits"]

_FRAMES_PER_LEVEL = 20


def _limit(default: int, about: str) -> int:
    return field(default=default, metadata={"about": about})


@dataclass(frozen=True, kw_only=True)
class Limits:
    """How large a job may be. The field ``states`` is the option ``--max-states``, and so on.

    Args:
        candidates: Candidate scopes, over all factors.
        cells: Cells in count and planning tables, and so memory.
        states: States that an exact solver lists.
        actions: Joint actions that are listed.
        spudd_actions: Flat actions in a SPUDD file.
        policy_rows: Rows of ``policy.csv``.
        grounding: Terms of a grounded problem.
        depth: Levels of nesting in a file.
        output: Bytes of an emitted file or a recorded run.
        horizon: Steps of a horizon.
        simulated: Steps that an evaluation simulates.

    >>> Limits(states=10).cells
    40000000
    """

    candidates: int = _limit(1_000_000, "candidate scopes, over all factors")
    cells: int = _limit(40_000_000, "cells in count and planning tables")
    states: int = _limit(2_000_000, "states that an exact solver enumerates")
    actions: int = _limit(100_000, "joint actions that are enumerated")
    spudd_actions: int = _limit(256, "flat actions in a SPUDD file")
    policy_rows: int = _limit(100_000, "rows of policy.csv")
    grounding: int = _limit(10_000_000, "terms of a grounded problem")
    depth: int = _limit(1_000, "levels of nesting in a file")
    output: int = _limit(500_000_000, "bytes of an emitted file or a recorded run")
    horizon: int = _limit(1_000_000, "steps of a horizon")
    simulated: int = _limit(1_000_000_000, "steps that an evaluation simulates")

    def check(self, name: str, needed: float, what: str, advice: str = "") -> None:
        """Refuse a job that is past a limit.

        Args:
            name: The field that holds the limit.
            needed: What the job needs.
            what: The start of the message, with ``{}`` for that number.
            advice: What else the user could do.

        Raises:
            LimitError: If more is needed than the limit.

        >>> Limits(states=10).check("states", 16, "it has {} states")  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        fmdp_compile.core.errors.LimitError: it has 16 states, past the limit of 10; raise ...
        """
        limit = getattr(self, name)
        if needed > limit:
            amount = f"{int(needed):,}" if needed < 1e15 else f"10^{math.log10(needed):.0f}"
            before, _, after = what.rpartition("{}")
            remedy = f"{advice}, or raise" if advice else "raise"
            raise LimitError(
                f"{before}{amount}{after}, past the limit of {limit:,}; "
                f"{remedy} --max-{name.replace('_', '-')}"
            )

    @contextmanager
    def recursion(self, source: str) -> Iterator[None]:
        """Give recursive code room for `depth` levels, in a ``with`` block.

        Args:
            source: Names the input, in a message.

        Returns:
            A context manager.

        Raises:
            LimitError: If the code still does not fit.
        """
        before = sys.getrecursionlimit()
        sys.setrecursionlimit(before + _FRAMES_PER_LEVEL * self.depth)
        try:
            yield
        except RecursionError:
            raise LimitError(
                f"{source}: nested deeper than {self.depth:,} levels; raise --max-depth"
            ) from None
        finally:
            sys.setrecursionlimit(before)


DEFAULT_LIMITS = Limits()
