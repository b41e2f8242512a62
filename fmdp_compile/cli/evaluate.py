"""``evaluate``."""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from fmdp_compile.cli.display import estimate, show
from fmdp_compile.cli.grouping import GroupedCommand
from fmdp_compile.cli.options import (
    at_least,
    json_option,
    limit_options,
    limits_from,
    objective_options,
    option,
    oracle_option,
    planner_from,
    planner_options,
    problem_argument,
    seed_option,
)

__all__ = ["evaluate"]


@click.command(cls=GroupedCommand)
@problem_argument
@option("--policy DIR|FILE|random|noop", "A stored policy, or a baseline.")
@oracle_option(None)
@objective_options
@option("--trials N", "Trials to simulate, if no exact answer is cheap.", at_least(2))
@option("--simulate", "Simulate even if an exact answer is cheap.")
@seed_option
@planner_options
@json_option
@limit_options
def evaluate(problem: tuple[str, ...], **options: Any) -> None:
    """Find what a policy, or an oracle that knows PROBLEM, is worth there.

    \b
    Examples:
      fmdp-compile evaluate Elevators_MDP_ippc2011:1 --horizon own --policy fmdp-out
      fmdp-compile evaluate sysadmin-ring:30 --oracle approx
    """
    if (options["policy"] is None) == (options["oracle"] is None):
        raise click.UsageError("give either --policy or --oracle")
    import fmdp_compile

    limits = limits_from(options)
    dbn = fmdp_compile.load_problem(*problem, limits=limits)
    names = ("policy", "oracle", "horizon", "discount", "trials", "simulate", "seed")
    result = fmdp_compile.evaluate(
        dbn, **{name: options[name] for name in names}, planner=planner_from(options), limits=limits
    )
    report = {"name": dbn.name, "policy": options["policy"], "oracle": options["oracle"]}
    show(report | result.as_json(), _lines, as_json=options["as_json"])


def _lines(report: Mapping[str, Any]) -> Iterator[str]:
    who = f"the policy {report['policy']}" if report["policy"] else f"the oracle {report['oracle']}"
    how = (
        "exact"
        if report["exact"]
        else f"the mean of {report['trials']:,} trials, with its standard error"
    )
    yield f"{report['name']}: {who}"
    yield (
        f"{report['objective'].capitalize()}: "
        f"{estimate(report['value'], report['standard_error'])} ({how})"
    )
