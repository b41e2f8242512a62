"""The messages of the IPPC protocol (``PROTOCOL.txt`` in rddlsim), as its server sees them."""

from collections.abc import Mapping
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from fmdp_compile.core.errors import OracleError

__all__ = ["action_fluents", "message", "parse_message", "turn"]

_HEADER = '<?xml version="1.0" encoding="UTF-8"?>'


def _fields(fields: Mapping[str, object]) -> str:
    return "".join(f"<{tag}>{escape(str(value))}</{tag}>" for tag, value in fields.items())


def message(
    tag: str, fields: Mapping[str, object], more: str = "", *, header: bool = False
) -> bytes:
    """One message, which ends in NUL."""
    return f"{_HEADER * header}<{tag}>{_fields(fields)}{more}</{tag}>\0".encode()


def turn(fluents: Mapping[str, bool | str]) -> str:
    """A turn's observations. PROST misreads an omission, and any spelling but true or false."""
    texts = {name: v if isinstance(v, str) else str(v).lower() for name, v in fluents.items()}
    fields = (_fields({"fluent-name": name, "fluent-value": text}) for name, text in texts.items())
    return "".join(f"<observed-fluent>{option}</observed-fluent>" for option in fields)


def parse_message(data: bytes, *expected: str) -> ElementTree.Element:
    """A client's message, which must have one of the `expected` tags."""
    shown = data[:200].decode(errors="replace")
    try:
        if b"<!DOCTYPE" in data:
            raise ValueError("a document type is not allowed")
        element = ElementTree.fromstring(data.strip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise OracleError(f"it sent a message that is not XML ({error}): {shown!r}") from None
    if element.tag not in expected:
        raise OracleError(f"it sent {shown!r} where <{expected[0]}> was due")
    return element


def action_fluents(actions: ElementTree.Element) -> dict[str, str]:
    """The fluents that an ``<actions>`` message sets."""
    fluents = {}
    for action in actions.iter("action"):
        name = action.findtext("action-name", "").strip()
        arguments = [(argument.text or "").strip() for argument in action.iter("action-arg")]
        if arguments:
            name += f"({','.join(arguments)})"
        if name != "noop":
            fluents[name] = action.findtext("action-value", "true").strip()
    return fluents
