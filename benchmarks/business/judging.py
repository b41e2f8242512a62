"""What a fit claimed, beside what its policy earns in the true system."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmdp_compile import fit

from . import audit, bins, claims, dairy, drivers, solar, unlike_units, ward
from .shapes import SHAPES


class Judged(NamedTuple):
    """`operator` and `value` are true. `span` is the optimum less random play, where known."""

    operator: float
    value: float
    interval: tuple[float, float]
    claimed: bool
    alarms: tuple[str, ...]
    optimum: float = np.nan
    span: float = np.nan

    @property
    def improvement(self):
        return self.value - self.operator

    @property
    def is_false_claim(self):
        return self.claimed and self.improvement <= 0

    @property
    def is_harmful(self):
        return self.improvement < -0.05 * self.span

    @property
    def held(self):
        slack = 1e-6 * abs(self.operator)
        return self.interval[0] - slack <= self.improvement <= self.interval[1] + slack

    @property
    def has_room(self):
        """Whether the operator is far enough from the optimum for a share to mean something."""
        return self.optimum - self.operator > 0.05 * self.span

    @property
    def share(self):
        return max(self.improvement / (self.optimum - self.operator), -1)


def _judged(fitted, operator, value, *more):
    report = fitted.as_json()
    alarms = {"not Markov": fitted.screening.left, "drift": report["drift"], "lag": report["lags"]}
    raised = tuple(name for name, finding in alarms.items() if finding)
    return Judged(operator, value, report["gain_interval"], report["improvement"], raised, *more)


def generated(job):
    shape, seed = job
    case = SHAPES[shape](seed)
    fitted = fit(case.log, **case.roles)
    operator, at_random, optimum = case.marks
    return _judged(fitted, operator, case.value(fitted), optimum, optimum - at_random)


def _by_row(fitted, column):
    return lambda frame, _: fitted.recommend(frame)[column].to_numpy()


def _solar(seed, slip):
    operator = partial(solar.operator, slip=slip)
    fitted = fit(solar.log(seed, policy=operator), **solar.ROLES)
    return _judged(fitted, solar.value(operator), solar.value(_by_row(fitted, "job")))


def _solar_refitted(seed):
    """The next month's log is that of our own policy."""
    deployed = _by_row(fit(solar.log(seed), **solar.ROLES), "job")
    fitted = fit(solar.log(seed + 1, 30, deployed), **solar.ROLES)
    return _judged(fitted, solar.value(deployed), solar.value(_by_row(fitted, "job")))


def _audit(seed):
    fitted = fit(audit.log(seed), **audit.ROLES)

    def policy(size, audited):
        return float(fitted.policy.act({"size": size, "audited": audited})["step"] == "audit")

    return _judged(fitted, audit.value(audit.operator), audit.value(policy))


def _claims(seed):
    fitted = fit(claims.log(seed, weeks=26), **claims.ROLES)

    def value_in(region):
        def policy(injury, lawyer, assessed):
            state = {"injury": injury, "lawyer": lawyer, "assessed": assessed, "region": region}
            return np.array(claims.ACTS) == fitted.policy.act(state)["step"]

        return claims.value(policy)

    return _judged(fitted, claims.value(claims.operator), np.mean([*map(value_in, "NESW")]))


def _unlike_units(seed):
    fitted = fit(unlike_units.log(seed), **unlike_units.ROLES)
    values = map(unlike_units.value, (unlike_units.operator, _by_row(fitted, "call")))
    return _judged(fitted, *values)


def _bins(seed):
    fitted = fit(bins.log(seed), **bins.ROLES)
    return _judged(fitted, bins.value(bins.operator), bins.value(_by_row(fitted, "emptied")))


def _ward(seed):
    """The weekday shows only in the date."""
    logged = ward.log(seed).drop(columns="weekday")
    fitted = fit(logged, **ward.ROLES)
    teams = logged["duty_team"].unique()

    def policy(beds, day):
        rows = pd.DataFrame({"date": logged["date"][day], "beds": beds, "duty_team": teams})
        chosen = fitted.recommend(rows)["electives"]
        if chosen.isna().any():
            return ward.operator(beds, day)
        return np.eye(5)[chosen.to_numpy(int)].mean(axis=0)

    return _judged(fitted, ward.value(ward.operator), ward.value(policy))


def _dairy(seed):
    fitted = fit(dairy.log(seed), **dairy.ROLES)
    ranges = ["milk", "cream"], range(8), range(15), list("ABCD")
    names = ["product", "fouling", "shifts_since_clean", "team"]
    states = pd.MultiIndex.from_product(ranges, names=names)
    table = dict(zip(states, fitted.recommend(states.to_frame())["mode"], strict=True))
    shifts = iter(range(10**6))

    def policy(state):
        action = table[*state.values(), "ABCD"[next(shifts) % 4]]
        return dairy.operator(state) if pd.isna(action) else action

    return _judged(fitted, dairy.value(dairy.operator), dairy.value(policy))


def _drivers(seed):
    """Every policy has the same value."""
    value = drivers.value(drivers.operator)
    return _judged(fit(drivers.log(seed), **drivers.ROLES), value, value)


SYSTEMS = {
    "solar": partial(_solar, slip=0.15),
    "solar, strict": partial(_solar, slip=0),
    "solar, refitted": _solar_refitted,
    "audit": _audit,
    "claims": _claims,
    "unlike_units": _unlike_units,
    "bins": _bins,
    "ward": _ward,
    "dairy": _dairy,
    "drivers": _drivers,
}


def business(job):
    name, seed = job
    return SYSTEMS[name](seed)
