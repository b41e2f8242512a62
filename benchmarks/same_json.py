"""Whether a change leaves seeded results alone.

``same_json.py OUT.json`` runs the commands, and ``same_json.py OUT.json EARLIER.json`` also lists
each key whose value differs from that of an earlier commit, and each file whose bytes do.
"""

import hashlib
import json
import logging
import math
import os
import shlex
import sys
import tempfile
from pathlib import Path

from click.testing import CliRunner

from fmdp_compile.cli.main import cli

ROOT = Path(__file__).resolve().parents[1]
PLACES = {"examples": ROOT / "examples", "data": ROOT / "tests/data"}
COMMANDS = [
    "learn sysadmin-ring:3 --steps 3000 --seed 1",
    "learn sysadmin-ring:3 --steps 3000 --algorithm nfa-slf-ucrl --known rewards",
    "learn sysadmin-ring:3 --steps 3000 --algorithm dorl --known all --bounds paper",
    "learn sysadmin-star:4 --steps 3000 --algorithm nfa-dorl --known all --schedule geometric",
    "learn sysadmin-ring:3 --steps 3000 --algorithm factored-ucrl --known all --bounds paper",
    "learn riverswim:5 --steps 3000 --algorithm ucrl2 --bounds paper",
    "learn sysadmin-ring:3 --steps 3000 --algorithm ucrl2",
    "learn sysadmin-ring:4 --steps 3000 --algorithm psrl --seed 2",
    "learn sysadmin-ring:3 --steps 3000 --algorithm psrl --schedule doubling",
    "learn sysadmin-ring:3 --steps 3000 --bounds paper",
    "learn sysadmin-ring:4 --steps 3000 --scope-size auto",
    "learn sysadmin-ring:4 --steps 2000 --candidates search",
    "learn sysadmin-ring:3 --steps 300 --oracle approx",
    "learn coffee --horizon 9 --steps 600",
    "learn coffee --discount 0.9 --steps 600 --algorithm trees --schedule doubling",
    "learn Navigation_MDP_ippc2011:1 --horizon own --steps 600",
    "learn Elevators_MDP_ippc2011:1 --horizon own --steps 400",
    "episode --emit rddl --emit prism --steps 5000",
    "inspect fmdp-out",
    "episode sysadmin-ring:3 --algorithm nfa-slf-ucrl --emit spudd --oracle vi",
    "episode sysadmin-ring:3 --large-factors --oracle none",
    "fit {examples}/pumps.csv --seed 3",
    "fit {examples}/pumps.csv --rules 4 --discount 0.9 --compare random",
    "evaluate fmdp-out --policy random --simulate --discount 0.9",
    "solve sysadmin-ring:8",
    "solve Navigation_MDP_ippc2011:1 --horizon 12",
    "solve SysAdmin_MDP_ippc2011:1 --horizon 5 --oracle approx",
    "evaluate sysadmin-ring:5 --policy noop",
    "convert coffee --emit rddl",
    "experiment spec.toml --workers 1",
    "episode sysadmin-ring:3 --steps 50 --emit rddl --dialect enum --emit json --emit dot",
    "episode sysadmin-ring:3 --steps 50 --large-factors --emit rddl --emit graphml --oracle none",
    "episode sysadmin-ring:3 --steps 50 --algorithm nfa-slf-ucrl --emit rddl --emit prism",
    "episode sysadmin-ring:4 --steps 50 --candidates relational --emit rddl --discount 0.9",
    "episode coffee --algorithm dorl --known all --horizon 7 --emit rddl --emit spudd",
    "episode Navigation_MDP_ippc2011:1 --steps 600 --emit rddl --emit spudd --emit json",
    "convert {examples}/greenhouse.rddl --emit rddl --emit spudd --emit prism --emit json",
    "convert CooperativeRecon_ippc2018:1 --emit rddl --dialect enum --emit json",
    "learn sysadmin-ring:4 --algorithm relational --steps 1500",
    "episode Elevators_MDP_ippc2011:1 --algorithm relational --steps 1000 --oracle none",
    "episode Wildfire_MDP_ippc2014:1 --algorithm relational --steps 1000 --oracle none",
    "fit {data}/faults/logs/four_large.csv --unit pump --time day --reward profit "
    "--action service --budget 2 --emit rddl",
]
SPEC = (
    'problems = ["sysadmin-ring:2"]\nalgorithms = ["slf-ucrl", "trees"]\nseeds = 2\nsteps = 200\n'
)


def differences(old, new, place=""):
    """Keys that are new do not count, nor does the last rounding of a number."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        return [d for key in old for d in differences(old[key], new.get(key), f"{place}/{key}")]
    close = isinstance(old, float) and isinstance(new, float) and math.isclose(old, new)
    return [] if close or old == new else [f"{place}: {old} became {new}"]


def digests(folder):
    """Of each file but the manifest, whose report is compared by its keys."""
    paths = [path for path in folder.glob("*.*") if path.name != "manifest.json"]
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:12] for path in paths}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    out, *earlier = (Path(name).resolve() for name in sys.argv[1:])
    reports = {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("spec.toml").write_text(SPEC)
        for command in COMMANDS:
            words = [word.format(**PLACES) for word in shlex.split(command)]
            ran = CliRunner().invoke(cli, [*words, "--json"], catch_exceptions=False)
            reports[command] = json.loads(ran.stdout or json.dumps(ran.stderr))
            reports[f"files of {command}"] = digests(Path("fmdp-out"))
    out.write_text(json.dumps(reports))
    for path in earlier:
        print(*differences(json.loads(path.read_text()), reports) or ["the same"], sep="\n")
