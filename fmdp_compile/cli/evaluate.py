"""``evaluate``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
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

    If PROBLEM is an episode's folder, a policy of the real actions is graded in its optimistic
    model.

    \b
    Examples:
      fmdp-compile evaluate Elevators_MDP_ippc2011:1 --horizon own --policy fmdp-out
      fmdp-compile evaluate sysadmin-ring:30 --oracle approx
    """
    if (options["policy"] is None) == (options["oracle"] is None):
        raise click.UsageError("give either --policy or --oracle")
    import fmdp_compile
    from fmdp_compile.planning.evaluation.episode_grade import is_answer

    limits = limits_from(options)
    is_graded = len(problem) == 1 and is_answer(Path(problem[0]), options["policy"])
    source = problem[0] if is_graded else fmdp_compile.load_problem(*problem, limits=limits)
    names = ("policy", "oracle", "horizon", "discount", "trials", "simulate", "seed")
    result = fmdp_compile.evaluate(
        source,
        **{name: options[name] for name in names},
        planner=planner_from(options),
        limits=limits,
    )
    name = source if isinstance(source, str) else source.name
    report = {"name": name, "policy": options["policy"], "oracle": options["oracle"]}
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
    optimum = report.get("optimistic_gain", report.get("optimistic_value"))
    if optimum is not None:
        share = f", so this is {report['value'] / optimum:.2%} of it" if optimum > 0 else ""
        yield f"That is in the episode's model, whose optimum is {optimum:.7g}{share}"
