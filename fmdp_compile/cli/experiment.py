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
from fmdp_compile.errors import FmdpError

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
    from fmdp_compile.simulation.kernels import core_count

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
    rows = [
        (
            *(row[key] for key in ("problem", "bounds", "algorithm", "runs")),
            "unknown"
            if row["regret"] is None
            else f"{row['regret']:,.0f} ± {row['regret_error']:,.0f}",
            f"{row['mean_reward_last_quarter']:.4g}",
            f"{row['wrong_scopes']:.3g}",
        )
        for row in report["summary"]
    ]
    yield from columns(
        [
            ("problem", "bounds", "algorithm", "runs", "regret", "last quarter", "wrong scopes"),
            *rows,
        ]
    )
