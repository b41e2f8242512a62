"""The role that a column's name suggests, in the spellings of the usual tools."""

import re

__all__ = [
    "ALIASES",
    "EARLIER",
    "LATER",
    "LOG_PROPENSITY",
    "PATTERNS",
    "PROPENSITY",
    "has_role",
    "plain",
    "present_of",
    "reward_name",
]

PATTERNS = {
    "action": r"actions?(_.+|\d+)?",
    "reward": r"rewards?(_.+|\d+)?",
    "weight": r"count",
    "episode": r"episodes?|episode_(id|index|idx|number|no)",
    "done": r"done",
    "terminated": r"terminated",
    "truncated": r"truncated",
}
"""For each role, the `plain` names that take it."""
ALIASES = {
    "done": r"dones|is_done",
    "terminated": r"terminals?|terminations?|terminateds|is_termina(l|ted)",
    "truncated": r"truncations?|truncateds|time_?outs?|is_truncated",
}
"""More names, which take their role only if the column holds nothing but yes and no."""
PROPENSITY = (
    r"((action|logged|logging|behaviou?r|policy|treatment|assignment)_)*"
    r"(propensit(y|ies)(_?scores?)?|p_?scores?)"
    r"|((action|logged|logging|behaviou?r|policy|treatment|assignment)_)+prob(s|ability|abilities)?"
    r"|(p|prob|probability)_(of_)?(action|treatment)"
)
"""The probability of the logged action, if the column holds nothing but probabilities."""
LOG_PROPENSITY = r"(action_)?log_?p(robs?)?"

LATER = r"(.*_)?(new|after|post|result(ing)?|succ(essor)?|to|end|tp1|t\+1)(_.*)?"
EARLIER = r"(.*_)?(lag(ged)?\d*|prev(ious)?|last|prior|yesterday|old)(_.*)?"
"""Where one column has another's value of the next row, these names tell which is the state."""


def plain(name: str) -> str:
    """A name in lower case, with its words joined by underscores.

    >>> plain("NextState"), plain("next.state"), plain("NEXT STATE")
    ('next_state', 'next_state', 'next_state')
    """
    return re.sub(r"[ ._-]+", "_", re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name)).lower()


def present_of(name: str) -> list[str]:
    """The `plain` names of the columns whose next value this one may hold."""
    match = re.fullmatch(r"next_?(.+)|(.+)(?:_next|['′])|(s)p", plain(name))
    return [next(filter(None, match.groups()))] if match else []


def reward_name(name: str) -> str:
    """The name of the reward factor that a column holds."""
    return re.sub(r"(?i)^rewards?[_ ](?=.)", "", name)


def has_role(name: str) -> bool:
    """Whether a column's name alone gives it a role."""
    patterns = [PATTERNS[role] for role in ("action", "reward", "weight", "episode")]
    return bool(re.fullmatch("|".join([*patterns, "next_.+|sp|r"]), plain(name)))
