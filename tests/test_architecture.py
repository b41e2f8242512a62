import ast

import pytest

from support.places import ROOT

BASE = {"errors", "limits", "progress", "storage"}
MAY_IMPORT = {
    "storage": BASE,
    "model": {"errors", "limits"},
    "gadgets": BASE | {"model"},
    "formats": BASE | {"model"},
    "domains": BASE | {"model", "formats"},
    "planning": BASE | {"model", "formats", "gadgets"},
    "data": BASE | {"model", "formats"},
    "estimation": BASE | {"model", "planning"},
    "learning": BASE | {"model", "formats", "gadgets", "planning", "data", "estimation"},
    "reports": BASE | {"model", "formats", "learning"},
    "fitting": BASE | {"model", "formats", "planning", "data", "estimation", "learning", "reports"},
    "experiments": BASE | {"model", "domains", "planning", "estimation", "learning", "reports"},
    "../solvers": BASE | {"model", "formats", "gadgets", "planning"},
}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "fmdp_compile" / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("fmdp_compile.")
    }
    assert imported
    assert imported - {layer} <= MAY_IMPORT[layer]
