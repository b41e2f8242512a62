"""DBN ↔ text: RDDL, SPUDD and PRISM.

Readers and writers load on first use, since a run on a built-in problem needs none of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fmdp_compile.errors import InputError
from fmdp_compile.formats.rddl.source import Source
from fmdp_compile.gadgets.lowering import lower
from fmdp_compile.gadgets.starting import draw_start
from fmdp_compile.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.model.dbn import DBN
from fmdp_compile.parts import FORMATS, Part
from fmdp_compile.storage.text import read_text

__all__ = [
    "Format",
    "as_written",
    "format_of",
    "is_rddl",
    "rddl_source",
    "read_model",
    "write_model",
]


class Format(Part):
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
    draws_starts = True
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
    files, draws_starts = ("model.spudd",), False

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        from fmdp_compile.formats.spudd.writer import write_spudd

        return write_spudd(dbn, limits, init=self.init)

    def needs_horizon(self, dbn: DBN) -> bool:
        return True


class Prism(Format):
    files = ("model.prism",)

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        from fmdp_compile.formats.prism import write_prism

        return write_prism(dbn, limits)

    def needs_horizon(self, dbn: DBN) -> bool:
        from fmdp_compile.formats.prism import prism_query

        return prism_query(dbn).cut


class Graphml(Format):
    files, draws_starts = ("graph.graphml",), False

    def write(self, dbn: DBN, limits: Limits) -> dict[str, str]:
        from fmdp_compile.formats import graphs

        (name,) = self.files
        return {name: getattr(graphs, f"write_{name.partition('.')[2]}")(dbn)}


class Json(Graphml):
    files = ("graph.json",)


class Dot(Graphml):
    files = ("graph.dot",)


def format_of(form: str | Format, dialect: str = "boolean", spudd_init: bool = False) -> Format:
    """The format that is given. One of ours that is given by name gets its option."""
    own = {"rddl": Rddl(dialect), "spudd": Spudd(spudd_init)}
    return own[form] if isinstance(form, str) and form in own else FORMATS.load(form)


def as_written(dbn: DBN, form: Format) -> DBN:
    """The DBN that a format's files hold: with no same-step parent and no ending, and with first
    steps that draw the start if the format asks for those."""
    dbn = lower(dbn)
    return draw_start(dbn) if form.draws_starts and dbn.starts else dbn


def write_model(dbn: DBN, form: Format, limits: Limits = DEFAULT_LIMITS) -> dict[str, str]:
    """The text of each file of a DBN, by its name."""
    with limits.recursion(dbn.name):
        return form.write(as_written(dbn, form), limits)


def _is_native(paths: Sequence[Path]) -> bool:
    return len(paths) == 1 and paths[0].suffix.lower() == ".json"


def is_rddl(paths: Sequence[Path]) -> bool:
    """Whether these files are taken for RDDL, and not for SPUDD or a fitted model."""
    return not (_is_spudd(paths) or _is_native(paths))


def _is_spudd(paths: Sequence[Path]) -> bool:
    return len(paths) == 1 and bool({".spudd", ".dat"} & {s.lower() for s in paths[0].suffixes})


def rddl_source(
    paths: Sequence[Path],
    limits: Limits = DEFAULT_LIMITS,
    instance: str | None = None,
    ranges: Mapping[str, tuple[int, int]] | None = None,
) -> Source:
    """The text of RDDL files."""
    for path in paths:
        if path.suffix.lower() in (".prism", ".csv", ".parquet", ".xlsx"):
            raise InputError(
                f"{path}: a problem is RDDL or SPUDD; a log goes to fit, or after --log"
            )
    files = [(str(path), read_text(path, limits)) for path in paths]
    return Source(files, instance, ranges or {})


def read_model(
    paths: Sequence[Path],
    *,
    limits: Limits = DEFAULT_LIMITS,
    instance: str | None = None,
    ranges: Mapping[str, tuple[int, int]] | None = None,
) -> DBN:
    """Read a fitted model, a SPUDD file, or RDDL files that hold a domain and an instance."""
    from fmdp_compile.formats.rddl.reader import RddlReader
    from fmdp_compile.formats.spudd.reader import read_spudd

    if (instance or ranges) and not is_rddl(paths):
        raise InputError(f"{paths[0]}: only RDDL has instances and int ranges")
    if _is_native(paths):
        from fmdp_compile.formats.native import read_native

        return read_native(read_text(paths[0], limits), str(paths[0]))
    if _is_spudd(paths):
        return read_spudd(read_text(paths[0], limits), str(paths[0]), limits)
    return RddlReader(rddl_source(paths, limits, instance, ranges), limits).read()
