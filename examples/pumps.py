"""The system behind pumps.csv, and the operator whose log that is.

Three pumps wear out, faster when demand is high or the pump before them is broken. A service takes
one pump out for a step. The operator waits for a breakdown, but now and then does something else.

    python examples/pumps.py FILE    writes the log again
"""

import csv
import sys

import numpy as np

from fmdp_compile import define_problem

PUMPS, WEAR = ["intake", "booster", "outlet"], ["good", "worn", "broken"]
ACTIONS = ["wait", *PUMPS]
STEPS, STRAYING = 3_000, 0.3


def wear(pump, own, before, demand, action):
    """The chance of each next condition of a pump."""
    if action == pump:
        return {"good": 0.9, "broken": 0.1} if own != "broken" else {"good": 0.3, "broken": 0.7}
    if own == "broken":
        return {"broken": 1.0}
    chance = (0.06 if own == "good" else 0.2) * (2 if demand == "high" or before == "broken" else 1)
    return {own: 1 - chance, WEAR[WEAR.index(own) + 1]: chance}


def weather(demand):
    return {demand: 0.8, "low" if demand == "high" else "high": 0.2}


def profit(intake, booster, outlet, action):
    return [intake, booster, outlet].count("broken") * -2 + 3 - (action != "wait")


problem = define_problem(
    "pumps",
    states=dict.fromkeys(PUMPS, WEAR) | {"demand": ["low", "high"]},
    actions={"action": ACTIONS},
    transitions={
        "intake": lambda intake, demand, action: wear("intake", intake, None, demand, action),
        "booster": lambda booster, intake, demand, action: wear(
            "booster", booster, intake, demand, action
        ),
        "outlet": lambda outlet, booster, demand, action: wear(
            "outlet", outlet, booster, demand, action
        ),
        "demand": weather,
    },
    rewards={"reward": profit},
)


def rows():
    random, pumps, demand = np.random.default_rng(0), ["good"] * 3, "low"

    def draw(chances):
        return str(random.choice(list(chances), p=list(chances.values())))

    for _ in range(STEPS):
        action = PUMPS[pumps.index("broken")] if "broken" in pumps else "wait"
        action = str(random.choice(ACTIONS)) if random.random() < STRAYING else action
        yield [*pumps, demand, action, profit(*pumps, action)]
        chain = zip(PUMPS, pumps, [None, *pumps], strict=False)
        pumps, demand = [draw(wear(*each, demand, action)) for each in chain], draw(weather(demand))


if __name__ == "__main__":
    with open(sys.argv[1], "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [[*PUMPS, "demand", "action", "reward"], *rows()]
        )
