"""Which algorithm runs when none is named."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from fmdp_compile.errors import LimitError
from fmdp_compile.estimation.knowledge import grant
from fmdp_compile.estimation.settings import Settings
from fmdp_compile.limits import DEFAULT_LIMITS
from fmdp_compile.model.factors import Spaces
from fmdp_compile.model.layout import Scope

__all__ = ["choose_algorithm", "may_give_way", "with_trees"]

log = logging.getLogger(__name__)

_MOST_PAIRS, _MOST_CHANCES = 1_000_000, 200_000
"""An optimistic model is not planned exactly past so many states times actions, and not fitted past
so many factors' values times actions."""


def with_trees(settings: Settings, reason: object) -> Settings:
    """The settings with ``trees`` in place of the default, announced."""
    log.warning("using --algorithm trees, which has no regret theorem, since %s", reason)
    return replace(settings, algorithm="trees")


def may_give_way(settings: Settings) -> bool:
    """Whether passing a limit turns to ``trees``.

    Not where the user set a limit, or an option that only the scope-based algorithms have.
    """
    asked = settings.chosen or settings.scope_size is not None or settings.bounds == "paper"
    return not asked and settings.limits == DEFAULT_LIMITS


def choose_algorithm(
    settings: Settings,
    spaces: Spaces,
    truth: Sequence[Scope] | None,
    *,
    ends: bool,
    layered: bool = False,
) -> Settings:
    """``slf-ucrl`` for the paper's kind of problem, if its candidates fit; otherwise ``trees``."""
    if settings.chosen:
        return settings
    reasons = {
        "trials end": ends,
        "some actions are not always legal": bool(spaces.preconditions),
        "the draws of one step depend on one another": layered,
        "the objective is not the average reward": settings.horizon or (settings.discount or 1) < 1,
    }
    if settings.scope_size is None and (reason := next((r for r in reasons if reasons[r]), None)):
        return with_trees(settings, reason)
    crowded = spaces.state_count * spaces.action_count > _MOST_PAIRS
    values = sum(factor.size for factor in spaces.states)
    if crowded and values * spaces.action_count > _MOST_CHANCES and may_give_way(settings):
        return with_trees(settings, f"there are {spaces.action_count:,} joint actions")
    try:
        grant(spaces, settings, truth).check(settings.limits)
    except LimitError as error:
        if may_give_way(settings):
            return with_trees(settings, f"for slf-ucrl {str(error).partition(';')[0]}")
    return settings
