"""``inspect``, ``solve`` and ``convert``: the commands on a known problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from fmdp_compile.cli.display import columns, compiled_lines, estimate, show
from fmdp_compile.cli.grouping import GroupedCommand
from fmdp_compile.cli.options import (
    PATH,
    at_least,
    dialect_options,
    emit_option,
    force_option,
    json_option,
    limit_options,
    limits_from,
    objective_options,
    option,
    oracle_option,
    output_options,
    pass_options,
    planner_from,
    planner_options,
    problem_argument,
    seed_option,
)
from fmdp_compile.core.errors import InputError, large_count, listing

__all__ = ["convert", "inspect", "solve"]

_LISTED = 40
"""The readable report lists the scopes of a problem with up to this many factors."""
_OF_THE_MODEL = ("recipe", "ground")
"""The keys of a folder's report that still hold once it has another policy."""


@click.command(cls=GroupedCommand)
@problem_argument
@option("--max-scope K", "Exit 1 if a scope exceeds K.", at_least(0))
@option("--draw FILE", "Draw the DBN, as PNG, SVG or PDF.", PATH)
@option("--force", "Overwrite a picture that is not ours.")
@json_option
@limit_options
def inspect(
    problem: tuple[str, ...], max_scope: int | None, draw: Path | None, **options: Any
) -> None:
    """Show sizes and scopes, recomputed from the file.

    \b
    Examples:
      fmdp-compile inspect fmdp-out --max-scope 6 --draw gadget.png
      fmdp-compile inspect Wildfire_MDP_ippc2014:1
    """
    from fmdp_compile.compiler.counting import joint_actions
    from fmdp_compile.compiler.measuring import compare_sizes, compare_with_paper, measure
    from fmdp_compile.formats.domains import load_problem, problem_files
    from fmdp_compile.formats.domains.naming import naming_of
    from fmdp_compile.formats.rddl.reader import RddlReader
    from fmdp_compile.formats.rddl.source import pyrddl_verdict
    from fmdp_compile.formats.reading import is_rddl, rddl_source
    from fmdp_compile.learning.reports.figures import check_figure
    from fmdp_compile.planning.evaluation.hardness import hardness

    if draw:
        check_figure(draw, force=options["force"])
    limits = limits_from(options)
    files = problem_files(*problem)
    about_rddl: dict[str, Any] = {"raw": None, "pyrddl_accepts": None, "pyrddl_complaint": None}
    if files and is_rddl(files):
        source = rddl_source(files, limits, *naming_of(*problem)[1:])
        reader = RddlReader(source, limits)
        complaint = pyrddl_verdict(source)
        dbn = reader.read()
        raw = asdict(measure(reader.read(raw=True)))
        about_rddl = {
            "raw": raw,
            "pyrddl_accepts": complaint is None,
            "pyrddl_complaint": complaint,
        }
    else:
        dbn = load_problem(*problem, limits=limits)
    measured = measure(dbn)
    report = {
        "name": dbn.name,
        **asdict(measured),
        "preconditions": len(dbn.preconditions),
        **about_rddl,
    }
    report |= hardness(dbn, limits)
    report |= {"period": dbn.period, "gadget": dbn.origin and asdict(dbn.origin)}
    report |= {
        "parts": [row._asdict() for row in compare_with_paper(dbn, measured)],
        "joint_actions": joint_actions(dbn),
        "factor_sizes": {factor.name: factor.size for factor in dbn.inputs},
        "sizes": [row._asdict() for row in compare_sizes(dbn)],
        "files": [str(draw)] if draw else [],
    }
    if draw:
        from fmdp_compile.learning.reports.drawing import draw_dbn

        draw_dbn(dbn, draw)
    show(report, _inspect_lines, as_json=options["as_json"])
    scopes = measured.transition_scopes | {
        f"reward {n}": s for n, s in measured.reward_scopes.items()
    }
    if max_scope is not None:
        wide = [f"{n} ({len(s)})" for n, s in scopes.items() if len(s) > max_scope]
        if wide:
            raise InputError(
                f"{dbn.name}: these scopes exceed --max-scope {max_scope}: {listing(wide, 60)}"
            )


def _inspect_lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"{report['name']}" + (
        f": a gadget ({report['gadget']['kind']})" if report["gadget"] else ""
    )
    views = {"by factor": report} | ({"by raw fluent": report["raw"]} if report["raw"] else {})
    keys = [f"{kind}_factors" for kind in ("state", "action", "reward")]
    keys += ["max_factor_size", "max_transition_scope", "max_reward_scope"]
    yield from columns(
        [
            ("", *views),
            *((key.replace("_", " "), *(view[key] for view in views.values())) for key in keys),
        ]
    )
    yield f"Legal joint actions at a step: {large_count(report['joint_actions'])}"
    origin = report["gadget"]
    if origin:
        yield (
            f"Beside the paper, for d = {origin['states']}, n = {origin['inputs']}, ℓ = "
            f"{origin['rewards']}, m = {origin['scope_size']} (⌈x⌉₂ rounds up to a power of two):"
        )
        yield from _beside_bounds(("part", "size"), report["parts"])
        yield "The most values of one factor, where W is that of the real ones:"
        yield from _beside_bounds(("part", "values"), report["sizes"])
    elif report["state_factors"] <= _LISTED:
        yield "Scopes:"
        scopes = report["transition_scopes"] | {
            f"reward {n}": s for n, s in report["reward_scopes"].items()
        }
        yield from columns([(name, ", ".join(scope) or "(none)") for name, scope in scopes.items()])
    if report["bias_span"] is not None:
        yield f"Span of the optimal bias: {report['bias_span']:.6g}"
    if report["communicating"] is not None:
        steps = report["diameter"] is not None and f"{report['diameter']:.6g} steps"
        yield f"Diameter: {steps or 'infinite, as some state cannot be reached from another'}"
    if report["preconditions"]:
        yield f"Preconditions that depend on the state: {report['preconditions']}"
    if report["raw"]:
        yield (
            "pyrddl accepts the file"
            if report["pyrddl_accepts"]
            else f"pyrddl rejects the file: {report['pyrddl_complaint']}"
        )


def _beside_bounds(titles: tuple[str, str], rows: Sequence[Mapping[str, Any]]) -> list[str]:
    marked = [
        (*row.values(), "over the bound" if row["size"] > row["bound"] else "") for row in rows
    ]
    return columns([(*titles, "bound", "", ""), *marked])


@click.command(cls=GroupedCommand)
@problem_argument
@objective_options
@oracle_option()
@planner_options
@seed_option
@option("--out DIR", "Write the policy to this folder.", PATH)
@force_option
@json_option
@limit_options
def solve(problem: tuple[str, ...], out: Path | None, **options: Any) -> None:
    """Find the optimal gain or value from the start.

    \b
    Examples:
      fmdp-compile solve sysadmin-ring:10
      fmdp-compile solve Elevators_MDP_ippc2011:1 --horizon 40
    """
    import fmdp_compile

    limits = limits_from(options)
    dbn = fmdp_compile.load_problem(*problem, limits=limits)
    solution = fmdp_compile.solve(
        dbn,
        horizon=options["horizon"],
        discount=options["discount"],
        oracle=options["oracle"],
        seed=options["seed"],
        planner=planner_from(options),
        limits=limits,
    )
    report = {
        "name": dbn.name,
        "period": dbn.period,
        "action_factors": [f.name for f in dbn.actions],
    }
    report |= solution.as_json()
    if out:
        from fmdp_compile.planning.policies.stored import policy_files

        assert solution.policy
        files = policy_files(solution.policy, limits)
        report["files"] = _publish("solve", files, report, problem, out, options["force"])
    show(report, _solve_lines, as_json=options["as_json"])


def _solve_lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"{report['name']}: {report['method']}" + (
        f" ({report['states']:,} states)" if report["states"] else ""
    )
    average = report["gain"] is not None
    key, name = ("gain", "gain") if average else ("value", report["objective"])
    if report["approximate"]:
        value = estimate(report[key], report["standard_error"])
        yield f"Approximate: the policy found has {key} {value}" + ("" if average else f" ({name})")
    if report[f"optimal_{key}"] is not None:
        yield f"Optimal {name}: {report[f'optimal_{key}']:.8g}"
    if report["approximate"] and report["bounds"]:
        yield "The optimum lies from {:.8g} to {:.8g}".format(*report["bounds"])
    if average and report["period"] > 1:
        yield (
            f"Times the period of {report['period']}: "
            f"{report['gain'] * report['period']:.8g} a real step"
        )


@click.command(cls=GroupedCommand)
@problem_argument
@emit_option()
@pass_options
@objective_options
@dialect_options
@output_options
@limit_options
def convert(problem: tuple[str, ...], emit: tuple[str, ...], **options: Any) -> None:
    """Write the same problem in another format.

    \b
    Examples:
      fmdp-compile convert SysAdmin_MDP_ippc2011:1 --emit spudd --emit prism
      fmdp-compile convert model.spudd --emit rddl --dialect enum
      fmdp-compile convert sysadmin-ring:20 --target prost --passes shape
    """
    if not (emit or options["target"]):
        raise click.UsageError("give --emit or --target")
    from fmdp_compile import load_problem
    from fmdp_compile.planning.conversion import converted

    limits = limits_from(options)
    dbn = load_problem(*problem, limits=limits)
    names = ("horizon", "discount", "dialect", "spudd_init", "passes", "target")
    texts, report = converted(dbn, emit, limits=limits, **{name: options[name] for name in names})
    report = {"name": dbn.name, **report}
    files = _publish("convert", texts, report, problem, options["out"], options["force"])
    show({**report, "files": files}, _convert_lines, as_json=options["as_json"])


def _convert_lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"{report['name']}: converted"
    if report["passes"] or report.get("target"):
        yield from compiled_lines(report, "Model")


def _publish(
    command: str,
    files: Mapping[str, str | bytes],
    report: Mapping[str, Any],
    problem: tuple[str, ...],
    out: Path,
    force: bool,
) -> list[str]:
    """Replace the folder's files; or, if the problem itself is there, add to them."""
    from fmdp_compile.core.storage.folder import OutputFolder, RunId
    from fmdp_compile.core.storage.unfinished import refuse_to_lose
    from fmdp_compile.fitting.html import REPORT_FILE
    from fmdp_compile.formats.domains import problem_files
    from fmdp_compile.planning.policies.stored import POLICY_FILES

    in_place = any(path.parent.resolve() == out.resolve() for path in problem_files(*problem))
    with OutputFolder(out, force=force) as folder:
        earlier = folder.report or {}
        if not in_place:
            refuse_to_lose(folder)
            # These results are at hand, so it is they that tell whether the run is the same.
            folder.start_run(RunId.of(command, repr(report), repr(files)))
        elif command == "solve":
            folder.join_run(command, [*POLICY_FILES, REPORT_FILE])
            report = {**{key: earlier[key] for key in _OF_THE_MODEL if key in earlier}, **report}
        else:
            folder.join_run(command, files)
            report = earlier or report
        folder.write(files, report)
        return [str(path) for path in folder.files]
