"""Where things are."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
DATA = ROOT / "tests" / "data"
FAULTS = DATA / "faults"
"""Small inputs that are easy to get wrong."""
EXAMPLES = ROOT / "examples"
EXPECTED = json.loads((DATA / "expected.json").read_text())
"""For each log, its scopes and gains under the paper's bounds, computed outside the project."""


def seeds(count):
    """The seeds of a differential test. DIFFERENTIAL_SCALE=100 makes it a hundred times longer."""
    return range(count * int(os.environ.get("DIFFERENTIAL_SCALE", "1")))


def needs(variable, what):
    """Skip a test of a peer that is built outside the checkout."""
    return pytest.mark.skipif(
        not os.environ.get(variable), reason=f"{variable} does not name {what}"
    )
