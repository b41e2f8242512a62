"""``report.html``: one file, with no script and nothing to fetch."""

from collections.abc import Mapping, Sequence
from typing import Any

from fmdp_compile.core.limits import DEFAULT_LIMITS
from fmdp_compile.formats.rendering import render

__all__ = ["REPORT_FILE", "render_report"]

REPORT_FILE = "report.html"

_ROW, _LETTER, _GAP, _LONGEST_LABEL = 24, 7.5, 260, 32


def render_report(page: Mapping[str, Any]) -> str:
    """The text of the report."""
    graph = _graph(page["inputs"], page["action_factors"], page["targets"])
    return render("report.html", DEFAULT_LIMITS, **page, graph=graph, scale=_scale(page))


def _graph(
    inputs: Sequence[str], actions: Sequence[str], targets: Sequence[tuple[str, Sequence[str]]]
) -> dict[str, Any]:
    """Where each node and edge lies: causes on the left, and effects on the right."""

    def short(label: str) -> str:
        return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"

    left = 20 + _LETTER * max(len(short(name)) for name in inputs)
    right = left + _GAP
    rows = {name: _ROW * (k + 1) for k, name in enumerate(inputs)}
    later = {f"{name}'": y for name, y in rows.items()}
    edges = []
    for k, (_, scope) in enumerate(targets):
        y = _ROW * (k + 1)
        for name in scope:
            if name in rows:
                start = rows[name]
                path = f"M{left} {start}C{left + 90} {start} {right - 90} {y} {right - 7} {y}"
            else:
                bulge = right - 30 - min(60, (y - later[name]) / 5)
                path = f"M{right} {later[name]}C{bulge} {later[name]} {bulge} {y} {right - 7} {y}"
            edges.append(
                (path, "action" if name in actions else "state" if name in rows else "same")
            )
    return {
        "left": left,
        "right": right,
        "width": right + 20 + _LETTER * max(len(short(name)) for name, _ in targets),
        "height": _ROW * (max(len(inputs), len(targets)) + 0.7),
        "causes": [
            (short(name), y, "action" if name in actions else "state") for name, y in rows.items()
        ],
        "effects": [(short(name), _ROW * (k + 1)) for k, (name, _) in enumerate(targets)],
        "edges": edges,
    }


def _scale(page: Mapping[str, Any]) -> dict[str, float] | None:
    """Where the two values and their intervals lie, as percentages of one axis."""
    if page["value"] is None:
        return None
    marks = dict(zip(("low", "high"), page["value_interval"], strict=True))
    marks |= {"value": page["value"], "logged": page["logged_value"]}
    marks |= dict(zip(("logged_low", "logged_high"), page["logged_interval"], strict=True))
    least = min(marks.values())
    span = max(marks.values()) - min(marks.values())
    flat = span <= 1e-6 * abs(least)
    if page["units"].costs:  # the axis is then that of the cost
        marks = {name: 2 * least + span - mark for name, mark in marks.items()}
    return {name: 50 if flat else 8 + 84 * (mark - least) / span for name, mark in marks.items()}
