"""``experiment``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from fmdp_compile.cli.display import columns, show
from fmdp_compile.cli.grouping import GroupedCommand
from fmdp_compile.cli.options import (
    PATH,
    at_least,
    limit_options,
    limits_from,
    option,
    output_options,
)
from fmdp_compile.core.errors import FmdpError

__all__ = ["experiment"]


@click.command(cls=GroupedCommand)
@click.argument("spec", type=PATH, metavar="SPEC.toml")
@option("--workers N", "Processes to use (default: one a core).", at_least(1))
@option("--scheduler ADDRESS", "Run on this Dask cluster instead.")
@output_options
@limit_options
def experiment(spec: Path, workers: int | None, scheduler: str | None, **options: Any) -> None:
    """Run problems × algorithms × seeds, for a table and plots.

    Finished runs are kept in DIR, so the same command carries on after an interruption.

    \b
    Example:
      fmdp-compile experiment examples/paper.toml --out paper
    """
    from fmdp_compile import run_experiment
    from fmdp_compile.core.simulation.kernels import core_count

    places = {"workers": workers or core_count(), "scheduler": scheduler}
    passed: dict[str, Any] = {**places, "force": options["force"], "limits": limits_from(options)}
    sweep = run_experiment(spec, options["out"], **passed)
    show(vars(sweep), _lines, as_json=options["as_json"])
    if sweep.failed:
        raise FmdpError(
            f"{len(sweep.failed)} of {sweep.ran + sweep.reused} runs failed, and the others "
            f"are kept. The first: {sweep.failed[0]}"
        )


def _lines(report: Mapping[str, Any]) -> Iterator[str]:
    yield f"{report['ran']} runs made, {report['reused']} reused, {len(report['failed'])} failed"

    def regret(row: Mapping[str, Any], key: str) -> str:
        return "unknown" if row[key] is None else f"{row[key]:,.0f} ± {row[f'{key}_error']:,.0f}"

    names = "problem", "bounds", "algorithm", "runs", "steps"
    rows: list[tuple[object, ...]] = [
        (*names, "regret", "pseudo-regret", "its slope", "last quarter", "wrong scopes")
    ]
    for row in report["summary"]:
        slope = "" if row["pseudo_regret_slope"] is None else f"{row['pseudo_regret_slope']:.2f}"
        last = f"{row['mean_reward_last_quarter']:.4g}", f"{row['wrong_scopes']:.3g}"
        regrets = regret(row, "regret"), regret(row, "pseudo_regret")
        rows.append((*(row[key] for key in names), *regrets, slope, *last))
    yield from columns(rows)
