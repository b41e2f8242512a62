"""Whether `fit` ever claims or ships a policy that is worse than the operator's."""

from collections.abc import Iterator
from statistics import fmean

from measure import Bench, Row
from textbook import LOGS, in_processes

FIRST_SEED = 10_000
"""Lower ones were tuned on."""
_CASES = {"plain": 300, "wide": 40, "one-step": 60, "fleet": 40}


def summary(results: list) -> tuple[str, bool]:
    false = sum(result.is_false_claim for result in results)
    harmful = sum(result.is_harmful for result in results)
    held = fmean(result.held for result in results)
    share = fmean(result.share for result in results if result.has_room)
    text = (
        f"of {len(results)}: {sum(result.claimed for result in results)} claims, {false} false; "
        f"{harmful} harmful; intervals held {held:.0%}; share of the gain {share:.2f}"
    )
    is_safe = false <= 0.01 * len(results) and harmful <= 0.015 * len(results)
    return text, is_safe and held >= 0.88 and share >= 0.62


def generated(bench: Bench) -> Iterator[Row]:
    from business import judging

    for shape, count in _CASES.items():
        jobs = [(shape, FIRST_SEED + number) for number in range(count)]
        text, met = summary(in_processes(bench, judging.generated, jobs))
        target = ("1%, 1.5%, 88%, 0.62", met) if shape == "plain" else ()
        yield Row(f"{shape} logs", text, *target)


def business_line(results: list) -> tuple[str, bool]:
    improvements = [result.improvement for result in results]
    false = sum(result.is_false_claim for result in results)
    text = (
        f"operator {fmean(result.operator for result in results):.4g}; improvement "
        f"{fmean(improvements):+.3g}, least {min(improvements):+.3g}; "
        f"{sum(result.claimed for result in results)} claims, {false} false; "
        f"{sum(result.held for result in results)} intervals held; "
        f"{sum(bool(result.alarms) for result in results)} with alarms"
    )
    is_safe = all(result.improvement >= -0.01 * abs(result.operator) for result in results)
    return text, is_safe and not false


def business(bench: Bench) -> Iterator[Row]:
    from business import judging

    for name in judging.SYSTEMS:
        jobs = [(name, FIRST_SEED + number) for number in range(LOGS)]
        text, met = business_line(in_processes(bench, judging.business, jobs))
        yield Row(name, text, "no false claim; −1%", met)
