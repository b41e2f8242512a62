"""What all pictures share: a figure without a screen, and safe saving."""

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from fmdp_compile.core.errors import InputError, listing
from fmdp_compile.core.storage.atomic import refuse_foreign, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["check_figure", "figure_bytes", "literal", "new_figure", "save_figure"]

_MARK = "fmdp-compile"
_METADATA: dict[str, dict[str, str | None]] = {
    ".png": {"Software": _MARK},
    ".svg": {"Creator": _MARK, "Date": None},
    ".pdf": {"Creator": _MARK, "CreationDate": None},
}


def check_figure(path: Path, *, force: bool) -> None:
    """Refuse, before any work, a picture that could not or should not be written."""
    if path.suffix.lower() not in _METADATA:
        raise InputError(f"{path}: a picture's name ends in one of {listing(_METADATA)}")
    refuse_foreign(path, _MARK.encode(), force=force)


def literal(text: str) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def new_figure(width: float, height: float) -> "Figure":
    """A figure of this size in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def figure_bytes(figure: "Figure", suffix: str) -> bytes:
    """The picture's file. Equal figures give equal bytes."""
    import matplotlib

    buffer = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.hashsalt": _MARK, "svg.fonttype": "none"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=suffix[1:], dpi=110, metadata=_METADATA[suffix])
    return buffer.getvalue()


def save_figure(figure: "Figure", path: Path) -> None:
    write_atomically(path, figure_bytes(figure, path.suffix.lower()))
