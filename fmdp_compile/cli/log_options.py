"""The options that describe a log."""

from typing import Any

import click

from fmdp_compile.cli.options import together

__all__ = ["log_options", "log_options_from"]

_LISTS = {
    "state": "The log's state columns.",
    "action": "The log's action columns.",
    "reward": "The log's reward columns.",
    "cost": "Columns that count as negative rewards.",
    "ignore": "Columns of the log to leave out.",
}

log_options = together(
    *(
        click.option(f"--{name}", multiple=True, metavar="COLUMNS", help=text)
        for name, text in _LISTS.items()
    ),
    click.option("--episode", metavar="COLUMN", help="The column that tells trials apart."),
    click.option("--time", metavar="COLUMN", help="The column that orders the steps."),
    click.option(
        "--next", multiple=True, metavar="X=Y", help="Column Y holds the next value of X."
    ),
    click.option("--columns", metavar="NAMES", help="The columns of a file that has no header."),
    click.option(
        "--bin",
        multiple=True,
        metavar="X=N|EDGES",
        help="Cut the numbers of X into N bins, or at these edges.",
    ),
    click.option(
        "--drop-incomplete",
        is_flag=True,
        help="Leave out rows with a missing cell, and count them.",
    ),
)


def _pair(text: str, option: str, form: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not (name and value):
        raise click.BadParameter(f"write {form}, not {text!r}", param_hint=option)
    return name, value


def _numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers", param_hint=option) from None


def log_options_from(options: dict[str, Any]) -> dict[str, Any]:
    """Those that were given, as arguments of `read_log`."""
    given = {
        name: options[name] for name in (*_LISTS, "episode", "time", "columns", "drop_incomplete")
    }
    given["next"] = dict(_pair(text, "--next", "X=Y") for text in options["next"])
    bins = (_pair(text, "--bin", "X=5 or X=10,20,50") for text in options["bin"])
    given["bins"] = {name: int(n) if n.isdecimal() else _numbers(n, "--bin") for name, n in bins}
    if ends := options.get("reward_range"):
        given["reward_range"] = tuple(_numbers(ends, "--reward-range"))
    return {name: value for name, value in given.items() if value}
