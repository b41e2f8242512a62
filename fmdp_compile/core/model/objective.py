"""What a policy is scored by."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits

__all__ = [
    "AVERAGE",
    "LONGEST_TRIAL",
    "Objective",
    "check_objective",
    "check_trials_end",
    "choose_objective",
]

LONGEST_TRIAL = 2_000
"""A learner's trial with no horizon and no discount is cut here, so that no loop holds it."""
_TAIL = 1e-4
"""A simulated discounted trial is cut where this share of its weight is left."""


@dataclass(frozen=True)
class Objective:
    """The total of `horizon` steps, under a `discount`. With neither, the average reward a step,
    or where trials end (`total`) a trial's total.

    >>> Objective(40, 0.9).name
    'total of 40 steps, discounted by 0.9'
    """

    horizon: int | None = None
    discount: float = 1.0
    total: bool = False

    @property
    def kind(self) -> str:
        """``horizon``, ``discounted``, ``total`` or ``average``."""
        if self.horizon:
            return "horizon"
        return "discounted" if self.discount < 1 else "total" if self.total else "average"

    @property
    def is_average(self) -> bool:
        return self.kind == "average"

    @property
    def name(self) -> str:
        discounted = f", discounted by {self.discount:.8g}" if self.discount < 1 else ""
        if self.horizon:
            return f"total of {self.horizon} steps{discounted}"
        return "average reward" if self.is_average else f"total of a trial{discounted}"

    def length(self, tail: float = _TAIL) -> int | None:
        """The steps after which a simulated trial is cut; None under the average reward."""
        if self.kind == "discounted":
            return max(1, math.ceil(math.log(tail) / math.log(self.discount)))
        return self.horizon or (LONGEST_TRIAL if self.total else None)

    @property
    def weight(self) -> float:
        """What a reward of 1 at every step is worth."""
        if self.discount < 1:
            return (1 - (self.discount**self.horizon if self.horizon else 0)) / (1 - self.discount)
        return self.horizon or (math.inf if self.total else 1)

    def stretched(self, period: int) -> "Objective":
        """The same objective, for a model that takes `period` small steps for each real one."""
        horizon = self.horizon and self.horizon * period
        return Objective(horizon, self.discount ** (1 / period), self.total)

    def bounded(self, steps: float = 0) -> "Objective":
        """In place of a total, a discount that looks at least `steps` ahead.

        A learned model may have a loop that pays for ever, and a total does not mind dawdling.
        """
        return Objective(None, 1 - 1 / max(100, round(steps))) if self.kind == "total" else self

    def within(self, limits: Limits) -> "Objective":
        """The objective itself, unless its horizon is past the `limits`."""
        advice = "use a --discount or the average reward"
        limits.check("horizon", self.horizon or 0, "the horizon has {} steps", advice)
        return self

    def as_json(self) -> dict[str, object]:
        discount = self.discount if self.discount < 1 else None
        return {"objective": self.name, "horizon": self.horizon, "discount": discount}

    @classmethod
    def from_json(cls, report: Mapping[str, Any]) -> "Objective | None":
        """The objective that a report states, if it states one."""
        if not isinstance(report.get("objective"), str):
            return None
        horizon = report.get("horizon")
        discount = report.get("discount")
        check_objective(horizon, discount)
        return cls(horizon, discount or 1.0, report["objective"].startswith("total of a trial"))

    def as_options(self) -> tuple[int | str, float | None]:
        """The horizon and the discount that ask for it."""
        discounts = self.discount < 1 or self.kind == "total"
        return self.horizon or "none", self.discount if discounts else None


AVERAGE = Objective()


def check_objective(horizon: object, discount: object) -> None:
    """Refuse what is no horizon, or no discount."""
    whole = hasattr(horizon, "__index__") and not isinstance(horizon, bool)
    if horizon not in (None, "own", "none") and not (whole and horizon > 0):  # type: ignore[operator]
        raise InputError(f"--horizon is a positive integer, own or none, not {horizon!r}")
    if discount is not None and not (isinstance(discount, Real) and 0 < float(discount) <= 1):
        raise InputError(f"--discount lies above 0 and at most at 1, not at {discount!r}")


def choose_objective(
    horizon: int | str | None, discount: float | None, own: Objective | None, *, ends: bool
) -> Objective:
    """The objective that the options ask for, given a file's `own`, and whether trials end."""
    check_objective(horizon, discount)
    if horizon == "own":
        if own is None:
            raise InputError("--horizon own needs a problem file that states one; give --horizon H")
        return Objective(own.horizon, float(discount or own.discount), ends or own.kind == "total")
    if horizon is None or horizon == "none":
        return Objective(None, float(discount or 1), ends or discount == 1)
    return Objective(int(horizon), float(discount or 1), ends)


def check_trials_end(objective: Objective, *, ends: bool) -> None:
    """Refuse to learn the total of a trial from steps in which no trial ends."""
    if objective.kind == "total" and not ends:
        raise InputError(
            "--discount 1 asks for the total of a trial, but no trial ends here; give --horizon H, "
            "a lower --discount, or for the average reward --horizon none alone"
        )
