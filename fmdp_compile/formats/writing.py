"""The formats that a DBN is written in. Each loads its writer on first use."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.parts import Part
from fmdp_compile.formats import graphs
from fmdp_compile.formats.registry import FORMATS

__all__ = ["Format", "format_of"]


@runtime_checkable
class Format(Part, Protocol):
    """A format of your own, for `emit` and ``Settings(emit=…)``. A subclass sets `files`, and
    implements `write`.

    >>> from fmdp_compile import emit, load_problem
    >>> class Edges(Format):
    ...     files = ("edges.txt",)
    ...     def write(self, dbn, limits):
    ...         return {"edges.txt": f"{dbn.graph().number_of_edges()} edges"}
    >>> emit(load_problem("sysadmin-ring:3"), Edges())
    {'edges.txt': '12 edges'}
    """

    files: tuple[str, ...] = ()
    """The names of the files that it writes."""
    draws_starts: bool = True
    """Whether several start states become two first steps that draw one."""

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        """Render a DBN that has no same-step parents and no ending.

        Args:
            dbn: The DBN.
            limits: How large the job may be.

        Returns:
            The text of each of the `files`, by its name.
        """
        raise NotImplementedError

    def needs_horizon(self, dbn: DBN) -> bool:
        """Say whether the files can state the total of a trial only as that of ``dbn.horizon``.

        Args:
            dbn: A DBN that is scored by that total.

        Returns:
            If so, a long enough horizon is found before `write` is called.
        """
        return False


@dataclass(frozen=True)
class Rddl(Format):
    dialect: str = "boolean"
    files = ("domain.rddl", "instance.rddl")

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        from fmdp_compile.formats.rddl.writer import write_rddl

        return write_rddl(dbn, self.dialect, limits)

    def needs_horizon(self, dbn: DBN) -> bool:
        return True


@dataclass(frozen=True)
class Spudd(Format):
    init: bool = False
    files = ("model.spudd",)
    draws_starts = False

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        from fmdp_compile.formats.spudd.writer import write_spudd

        return write_spudd(dbn, limits, init=self.init)

    def needs_horizon(self, dbn: DBN) -> bool:
        return True


@dataclass(frozen=True)
class Prism(Format):
    draws_starts: bool = True
    files = ("model.prism",)

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        from fmdp_compile.formats.prism import write_prism

        return write_prism(dbn, limits)

    def needs_horizon(self, dbn: DBN) -> bool:
        from fmdp_compile.formats.prism import prism_query

        return prism_query(dbn).cut


class Graphml(Format):
    files = ("graph.graphml",)
    draws_starts = False

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        return {"graph.graphml": graphs.write_graphml(dbn)}


class Json(Format):
    files = ("graph.json",)
    draws_starts = False

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        return {"graph.json": graphs.write_json(dbn)}


class Dot(Format):
    files = ("graph.dot",)
    draws_starts = False

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        return {"graph.dot": graphs.write_dot(dbn)}


def format_of(form: str | Format, dialect: str = "boolean", spudd_init: bool = False) -> Format:
    """The format that is given. One of ours that is given by name gets its option."""
    with_options = {"rddl": Rddl(dialect), "spudd": Spudd(spudd_init)}
    return (
        with_options[form] if isinstance(form, str) and form in with_options else FORMATS.load(form)
    )
