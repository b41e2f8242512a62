import ast

import pytest

from support.places import ROOT

BASE = {"errors", "limits", "parts", "progress", "storage"}
MODELS = BASE | {"model", "simulation"}
FILES = MODELS | {"gadgets", "formats"}
PLANS = FILES | {"objects", "policies", "planning", "settings"}
VALUES = PLANS | {"evaluation", "data", "estimation", "algorithms"}
MAY_IMPORT = {
    "storage": BASE,
    "model": {"errors", "limits"},
    "simulation": MODELS,
    "gadgets": MODELS,
    "formats": FILES,
    "domains": FILES,
    "objects": MODELS,
    "policies": FILES | {"objects"},
    "planning": PLANS,
    "../solvers": PLANS,
    "evaluation": PLANS,
    "data": FILES | {"objects", "policies"},
    "estimation": FILES | {"settings"},
    "interchange": VALUES,
    "pessimism": VALUES,
    "exploration": VALUES | {"pessimism"},
    "learning": VALUES | {"domains", "exploration", "pessimism"},
    "reports": FILES | {"learning"},
    "screening": VALUES | {"pessimism"},
    "fitting": VALUES | {"reports", "pessimism", "screening"},
    "experiments": VALUES | {"domains", "learning", "reports"},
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
