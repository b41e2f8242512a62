"""``episode`` and ``learn``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from fmdp_compile.cli.display import columns, compiled_lines, estimate, show
from fmdp_compile.cli.grouping import GroupedCommand
from fmdp_compile.cli.log_options import log_options, log_options_from, reading_lines
from fmdp_compile.cli.options import (
    PATH,
    at_least,
    choice,
    learning_options,
    limit_options,
    option,
    output_options,
    settings_from,
)
from fmdp_compile.core.errors import listing
from fmdp_compile.settings import ALGORITHMS, DEFAULT_STEPS, ESTIMATORS

__all__ = ["episode", "learn"]


@click.command(cls=GroupedCommand)
@option("--log FILE …", "The history; may repeat. Without it, random actions in PROBLEM.", PATH)
@log_options
@option("--reward-range LOW,HIGH", "What each reward column of the log can be.")
@option("--steps T", "Random steps to take in PROBLEM (default 20,000).", at_least(0))
@learning_options
@option("--draw FILE", "Draw the gadget before and after the passes, as PNG, SVG or PDF.", PATH)
@output_options
@limit_options
def episode(
    problem: tuple[str, ...],
    log: tuple[Path, ...],
    steps: int | None,
    draw: Path | None,
    **options: Any,
) -> None:
    """Compile one episode, from a history to a policy.

    The history gives the surviving scopes and the optimistic model. That becomes a gadget with
    small scopes, then files, and an oracle finds its policy.

    \b
    Examples:
      fmdp-compile episode --emit rddl
      fmdp-compile episode --target prost --oracle none --draw passes.png
      fmdp-compile episode --log steps.csv --oracle prost
    """
    settings = settings_from(options)
    roles = log_options_from(options)
    if roles and not log:
        raise click.UsageError(
            "--state, --action, --reward, --ignore and the like describe a --log"
        )
    if log and steps is not None:
        raise click.UsageError("--steps simulates a history, so it cannot go with --log")
    from fmdp_compile import load_problem, read_log, run_episode
    from fmdp_compile.learning.reports.figures import check_figure

    if draw:
        check_figure(draw, force=options["force"])
    dbn = load_problem(*problem, limits=settings.limits) if problem or not log else None
    _keep_sources(problem, options["out"])
    history = read_log(log, spaces=dbn.spaces() if dbn else None, **roles) if log else None
    result = run_episode(
        dbn,
        settings,
        history=history,
        steps=DEFAULT_STEPS if steps is None else steps,
        out=options["out"],
        force=options["force"],
    )
    if draw:
        from fmdp_compile.learning.reports.passes_plot import draw_passes

        draw_passes(result.task, draw)
    reading = history.reading() if history else {}
    show(
        {"files": [*result.files, *([str(draw)] if draw else [])], **result.as_json(), **reading},
        _episode_lines,
        as_json=options["as_json"],
    )


@click.command(cls=GroupedCommand)
@option("--steps T", "Steps to take in PROBLEM (default 20,000).", at_least(1))
@learning_options
@choice(
    "schedule", "When an episode ends (default: the algorithm's; batched for an outside planner)."
)
@option(
    "--from DIR …",
    "Start from the steps of an earlier relational run, on any instance of the domain; may repeat.",
    PATH,
)
@option("--trajectory FILE", "Write every step as a log.", PATH)
@option("--plot FILE", "Draw the regret and the learned parent graph.", PATH)
@option("--resume", "Carry on from the checkpoint in DIR, up to --steps.")
@output_options
@limit_options
def learn(problem: tuple[str, ...], steps: int | None, plot: Path | None, **options: Any) -> None:
    """Learn while acting, and report the regret.

    \b
    Examples:
      fmdp-compile learn sysadmin-ring:4 --steps 30000 --known rewards --always action
      fmdp-compile learn Elevators_MDP_ippc2011:1 --horizon own
      fmdp-compile learn sysadmin-star:7 --algorithm psrl --plot regret.png
      fmdp-compile learn sysadmin-ring:5 --algorithm relational --steps 2000
    """
    options["start_from"] = options.pop("from")
    settings = settings_from(options)
    steps = DEFAULT_STEPS if steps is None else steps
    import fmdp_compile
    from fmdp_compile.learning.reports.figures import check_figure

    if plot:
        check_figure(plot, force=options["force"])
    dbn = fmdp_compile.load_problem(*problem, limits=settings.limits)
    _keep_sources(problem, options["out"])
    passed = {name: options[name] for name in ("out", "resume", "force", "trajectory")}
    run = fmdp_compile.learn(dbn, settings, steps=steps, **passed)
    if run.waiting:
        show({"files": run.files, **run.as_json()}, _waiting_lines, as_json=options["as_json"])
        return
    if plot:
        from fmdp_compile.learning.reports.run_plot import plot_run

        plot_run(run, plot)
    files = [*run.files, *(str(path) for path in (options["trajectory"], plot) if path)]
    show({"files": files, **run.as_json()}, _learn_lines, as_json=options["as_json"])


def _keep_sources(problem: tuple[str, ...], out: Path) -> None:
    """A new episode replaces the folder's files, so the problem must not be among them."""
    from fmdp_compile.core.storage.folder import MANIFEST
    from fmdp_compile.formats.domains import problem_files

    for path in problem_files(*problem):
        if path.parent.resolve() == out.resolve() and (out / MANIFEST).exists():
            raise click.UsageError(f"{path} would be replaced by the results; choose another --out")


def _is_tabular(report: Mapping[str, Any]) -> bool:
    return bool(ESTIMATORS.load(ALGORITHMS.load(report["algorithm"]).estimator).tabular)


def _method(report: Mapping[str, Any]) -> str:
    bounds = f", {report['bounds']} bounds" if _is_tabular(report) else ""
    return f"{report['algorithm']}{bounds}, for the {report['objective']}"


def _episode_lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"{report['source']}: {report['steps']:,} steps, {_method(report)}"
    yield from reading_lines(report)
    yield from _rule_lines(report) if "rules" in report else _scope_lines(report, falls=False)
    yield from compiled_lines(report)
    if (report["reward_offset"], report["reward_width"]) != (0, 1):
        yield (
            f"It pays (reward − {report['reward_offset']:g}) / "
            f"{report['reward_width']:g}; figures below are in the problem's own units"
        )
    yield from _oracle_lines(report)
    if report["oracle"] != "none":
        yield (
            "This policy explores, so do not deploy it; for a policy to deploy, use "
            "fmdp-compile fit"
        )


def _learn_lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield (
        f"{report['problem']}: {report['steps']:,} steps in {report['episodes']:,} episodes, "
        f"{_method(report)}"
    )
    yield from _rule_lines(report) if "rules" in report else _scope_lines(report, falls=True)
    key = "gain" if report["trials"] is None else "value"
    if report["regret"] is None:
        yield "Regret: unknown, as the problem is too large to solve exactly"
    else:
        trials = "" if report["trials"] is None else f" in {report['trials']:,} trials"
        yield (
            f"Regret: {report['regret']:,.1f}{trials}, against an optimal {key} of "
            f"{report[f'optimal_{key}']:.6g}"
        )
    if report["pseudo_regret"] is not None:
        yield f"Pseudo-regret: {report['pseudo_regret']:,.1f}, by the actions' true values"
    yield f"Mean reward in the last quarter: {report['mean_reward_last_quarter']:.6g}"
    yield "Plans: " + ", ".join(f"{count:,} by {name}" for name, count in report["oracles"].items())
    if report["passes"]:
        yield from compiled_lines(report, "Last episode's gadget")
    yield from _oracle_lines(report, "Last episode's optimistic")
    if report[key] is not None:
        yield f"Its {key} in the true problem: {estimate(report[key], report['standard_error'])}"


def _waiting_lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"{report['problem']}: {report['steps']:,} steps in {report['episodes']:,} episodes"
    yield from compiled_lines(report)
    yield f"Waiting for {Path(report['waiting'], 'policy.csv')}"
    yield "Solve the files there, write an action for each real state, and repeat with --resume"


def _rule_lines(report: Mapping[str, Any]) -> Iterator[str]:
    sources = (
        f"{source['steps']:,} steps of {source['instance']}" for source in report["learned_from"]
    )
    yield f"Learned from {listing(sources, 12)}"
    yield f"It was told {report['told']}"
    for name, lines in report["rules"].items():
        yield name[:1] + name[1:].replace("'", "") + (" next" if "'" in name else "") + ":"
        yield from (f"  {line}" for line in lines)


def _scope_lines(report: Mapping[str, Any], *, falls: bool) -> list[str]:
    def wrong(found: Mapping[str, Any]) -> str:
        if found["wrong_remaining"] is None:
            return ""
        if found["wrong_remaining"]:
            return f"{found['wrong_remaining']:,} left"
        return (
            f"last fell at step {found['last_wrong_fell']:,}"
            if falls and found["last_wrong_fell"]
            else "none"
        )

    rows = [
        (
            prefix + name,
            ", ".join(f["best"]) or "(none)",
            f"{f['candidates']:,} of {f['initial_candidates']:,}",
            wrong(f),
        )
        for key, prefix in (("structure", ""), ("reward_structure", "reward "))
        for name, f in report[key].items()
    ]
    shared = report.get("shared")
    if shared:
        rows[: len(report["structure"])] = [
            (
                f"{name}, for {schema['objects']:,} objects",
                ", ".join(schema["scopes"][0]),
                f"{len(schema['scopes']):,} of {schema['initial_candidates']:,}",
                "",
            )
            for name, schema in shared.items()
        ]
    if _is_tabular(report):
        return columns(
            [("factor", "best scope", "candidates", "wrong scopes" if rows[-1][-1] else ""), *rows]
        )
    structures = [*report["structure"].values(), *report["reward_structure"].values()]
    table: list[tuple[str, str]] = [("factor", "parents")]
    for name, structure in zip([*report["structure"], "reward"], structures, strict=True):
        table.append((name, listing(structure["best"], 6) or "(none)"))
        missed = [parent for parent in structure["true"] or () if parent not in structure["best"]]
        if missed:
            table.append(("", f"true, but not found: {listing(missed, 4)}"))
    return columns(table)


def _oracle_lines(report: Mapping[str, Any], title: str = "Optimistic") -> Iterator[str]:
    key = "gain" if report["planned_for"] == "average reward" else "value"
    optimum, graded = report[f"optimistic_{key}"], report[f"policy_{key}"]

    def share(value: float) -> str:
        return f", {value / optimum:.2%} of its optimum" if value >= 0 and optimum > 0 else ""

    yield f"{'Guarantee' if report['guarantee'] else 'No guarantee'}: {report['guarantee_note']}"
    if report["planned_for"] != report["objective"]:
        yield f"A learned model may pay for ever, so it was planned for the {report['planned_for']}"
    if report["oracle"] == "none":
        yield "No oracle was asked, so there is no policy"
        return
    if optimum is not None:
        yield (
            f"{title} {key}: {optimum:.7g}"
            + " (an approximate estimate)" * report["gain_is_estimate"]
        )
    by = f"by {report['oracle']}{' (approximate)' if report['approximate'] else ''}"
    if not report["explores"]:
        yield f"The policy written is the pessimistic one, {by}"
    elif graded is None:
        yield f"Policy {by}: too large to grade"
    else:
        yield f"Policy {by}: {key} {graded:.7g} in the optimistic model{share(graded)}"
        constant = report[f"constant_{key}"]
        if constant is not None:
            action = listing(f"{name}={value}" for name, value in report["constant_action"].items())
            yield f"Best constant action, {action}: {key} {constant:.7g}{share(constant)}"
