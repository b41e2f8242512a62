"""Problems of the rddlrepository package, by name."""

import difflib
import importlib.util
import re
from pathlib import Path

from fmdp_compile.core.errors import InputError, listing

__all__ = ["repository_files"]


def _catalogue() -> dict[str, Path]:
    """Each problem's folder. The package's own manager is avoided: it writes into the package."""
    spec = importlib.util.find_spec("rddlrepository")
    if spec is None or spec.origin is None:
        raise InputError("rddlrepository is not installed")
    folders = {}
    for domain in (Path(spec.origin).parent / "archive").rglob("domain.rddl"):
        about = domain.with_name("__init__.py")
        text = about.read_text("utf-8", "replace") if about.exists() else ""
        info = dict(re.findall(r"""['"](name|context)['"]\s*:\s*['"](.*?)['"]""", text))
        if "name" in info:
            folders["_".join(filter(None, [info["name"], info.get("context")]))] = domain.parent
        elif re.fullmatch(r"p\d+", domain.parent.name):  # each instance has a domain of its own
            problem = domain.parents[1]
            folders[f"{problem.name}_{problem.parent.name.lower()}"] = problem
    return folders


def repository_files(problem: str, built_ins: list[str]) -> list[Path]:
    """The domain and instance files of ``NAME:INSTANCE``."""
    name, _, instance = problem.partition(":")
    folders = _catalogue()
    if name not in folders:
        close = difflib.get_close_matches(name, [*built_ins, *folders])
        raise InputError(
            f"{problem}: no such file, folder, built-in ({listing(built_ins)}) or rddlrepository "
            "problem" + (f"; did you mean {listing(close)}?" if close else "")
        )
    instances = [
        *folders[name].glob("instance*.rddl"),
        *folders[name].glob("p[0-9]*/instance*.rddl"),
    ]
    files = {file.stem.removeprefix("instance"): file for file in instances}
    if instance not in files:
        known = listing(sorted(files, key=lambda key: (len(key), key)))
        raise InputError(f"{problem}: write {name}:INSTANCE, with one of the instances {known}")
    return [files[instance].with_name("domain.rddl"), files[instance]]
