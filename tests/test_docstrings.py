"""Every public name explains its parameters and its result, and has an example."""

import inspect
import re

import pytest

import fmdp_compile

from support.places import ROOT


def section(text, title):
    found = re.search(rf"(?m)^(?:{title}):\n((?: .*\n?)+)", text)
    return found[1] if found else ""


def unexplained(thing):
    """The parameters that its docstring lacks, and "the result" if it has one and lacks that."""
    text = inspect.getdoc(thing) or ""
    if isinstance(thing, type) and issubclass(thing, Exception):
        return []
    is_protocol = getattr(thing, "_is_protocol", False)
    signature = inspect.Signature() if is_protocol else inspect.signature(thing)
    explained = re.findall(
        r"(?m)^    \**(\w+): \S", section(text, "Args") or section(text, "Attributes")
    )
    missing = [name for name in signature.parameters if name not in ("self", *explained)]
    returns = not isinstance(thing, type) and signature.return_annotation not in (None, "None")
    return missing + ["the result"] * (returns and not section(text, "Returns"))


@pytest.mark.parametrize("name", fmdp_compile.__all__)
def test_a_public_name_is_explained(name):
    thing = getattr(fmdp_compile, name)
    assert ">>>" in thing.__doc__
    assert unexplained(thing) == []
    for own, member in inspect.getmembers(thing) if isinstance(thing, type) else ():
        ours = getattr(getattr(member, "fget", member), "__module__", "") or ""
        if not own.startswith("_") and ours.startswith("fmdp_compile"):
            assert inspect.getdoc(member), own
            assert (
                not inspect.isroutine(member) or not callable(member) or unexplained(member) == []
            ), own


def test_a_missing_parameter_is_noticed():
    def add(a, b) -> int:
        """Add.

        Args:
            a: One number.
        """

    assert unexplained(add) == ["b", "the result"]


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"auto\w+:: (\w+)", (ROOT / "docs" / "api.rst").read_text())
    assert sorted(listed) == sorted(fmdp_compile.__all__)
