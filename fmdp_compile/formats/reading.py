"""A problem from its files, in whichever format they are."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import DEFAULT_LIMITS, Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.core.storage.text import read_text
from fmdp_compile.formats.rddl.source import Source

__all__ = ["is_rddl", "rddl_source", "read_model"]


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
        from fmdp_compile.formats.serial import read_native

        return read_native(read_text(paths[0], limits), str(paths[0]))
    if _is_spudd(paths):
        return read_spudd(read_text(paths[0], limits), str(paths[0]), limits)
    return RddlReader(rddl_source(paths, limits, instance, ranges), limits).read()
