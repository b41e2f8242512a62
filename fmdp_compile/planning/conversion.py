"""A problem as the files of a format, with the objective that they are to state."""

from fmdp_compile.compiler.pipeline import write
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.model.objective import Objective
from fmdp_compile.formats.lowering import lower
from fmdp_compile.formats.writing import Format, format_of
from fmdp_compile.planning.lasting import horizon_for_total

__all__ = ["emit"]


def emit(
    dbn: DBN,
    form: str | Format = "rddl",
    *,
    horizon: int | str | None = None,
    discount: float | None = None,
    dialect: str = "boolean",
    spudd_init: bool = False,
    draw_starts: bool = True,
    limits: Limits = DEFAULT_LIMITS,
) -> dict[str, str]:
    """Write a DBN as text. Equal DBNs give equal text.

    Args:
        dbn: A problem or a gadget.
        form: ``"rddl"``, ``"spudd"``, ``"prism"``, or a `Format`. For the graph alone,
            ``"graphml"``, ``"json"`` or ``"dot"``.
        horizon: With `discount`, the objective that the files state, as for `solve`.
        discount: Likewise. With neither, they state the problem's own.
        dialect: Of RDDL: ``"boolean"``, which every tool reads, or ``"enum"``.
        spudd_init: Whether a SPUDD file gets an ``init`` block.
        draw_starts: Whether, in RDDL and PRISM, two first steps draw one of several start states.
        limits: How large the job may be.

    Returns:
        The text of each file, by its name.

    Raises:
        InputError: If the format is unknown.
        LimitError: If a file would be too large, or no horizon is shown to stand for a total.

    >>> from fmdp_compile import load_problem
    >>> ring = load_problem("sysadmin-ring:3")
    >>> list(emit(ring))
    ['domain.rddl', 'instance.rddl']
    """
    chosen = format_of(form, dialect, spudd_init)
    objective = dbn.objective(horizon, discount).within(limits)
    if horizon is not None or discount is not None or objective.kind == "total":
        dbn = _aimed(dbn, objective)
    if objective.kind == "total" and chosen.needs_horizon(dbn):
        dbn.horizon = horizon_for_total(dbn, limits)
    if draw_starts:
        return write(dbn, chosen, limits)
    with limits.recursion(dbn.name):
        return chosen.write(lower(dbn), limits)


def _aimed(dbn: DBN, objective: Objective) -> DBN:
    """A copy that states the objective, which counts the DBN's own steps, as `solve` does."""
    aimed = dbn.copy(own=None, discount=1.0, period=1)
    aimed.aim(objective)
    aimed.period = dbn.period
    return aimed
