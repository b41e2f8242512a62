"""Draws docs/img/ippc.png from the table in the README."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]
NUMBER = r"\s*(−?\d\.\d\d)\s*\|"

rows = re.findall(rf"(?m)^\| (\w+) \|{NUMBER}{NUMBER}", (ROOT / "README.md").read_text("utf-8"))
names, *columns = zip(*rows, strict=True)
figure = Figure(figsize=(7, 3.6), dpi=110, layout="constrained")
axes, places = figure.subplots(), np.arange(len(names))
series = zip(columns, ("fmdp-compile", "PPO"), ("#2a6fb0", "#c8c8c8"), (-0.19, 0.19), strict=True)
for column, label, colour, shift in series:
    scores = [float(text.replace("−", "-")) for text in column]
    axes.barh(places + shift, scores, 0.38, label=label, color=colour)
axes.set_yticks(places, names)
axes.invert_yaxis()
axes.set_xlabel("score after 20,000 steps (0: the baseline, 1: the optimum)")
axes.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside upper right", ncols=2, frameon=False)
figure.savefig(ROOT / "docs/img/ippc.png")
