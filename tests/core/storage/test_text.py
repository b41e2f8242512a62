from pathlib import Path

import pytest

from fmdp_compile import emit, load_problem
from fmdp_compile.formats.fingerprint import fingerprint
from fmdp_compile.learning.experiments.spec import read_spec

SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("form", ["rddl", "spudd"])
def test_models_as_people_save_them(form, way):
    def load(save):
        for name, text in emit(load_problem("coffee"), form).items():
            Path(name).write_bytes(save(f"// café – “draft”\n{text}"))
        return fingerprint(load_problem("."))

    assert load(SAVED[way]) == load(str.encode)


@pytest.mark.parametrize("way", SAVED)
def test_specs_as_people_save_them(way):
    Path("spec.toml").write_bytes(SAVED[way]('problems = ["coffee"]\nlabel = "café"\nseeds = 2\n'))
    assert [str(job) for job in read_spec("spec.toml")] == [
        f"coffee, café, tight bounds, seed {s}" for s in (0, 1)
    ]
