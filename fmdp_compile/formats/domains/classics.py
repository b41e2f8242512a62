"""Two standard problems of the factored-MDP literature. docs/problems.md gives their sources."""

from functools import partial
from typing import Any

from fmdp_compile.core.errors import InputError
from fmdp_compile.core.limits import Limits
from fmdp_compile.core.model.dbn import DBN
from fmdp_compile.formats.domains.define import define_problem

__all__ = ["coffee", "riverswim"]


def riverswim(length: int, *, limits: Limits) -> DBN:
    """Two swimmers in two rivers, with a bonus when both hold the far end."""
    name = f"riverswim:{length}"
    end = length - 1
    if length < 2:
        raise InputError(f"{name}: a river has at least 2 places")
    limits.check("grounding", 40 * length**2, f"{name} has {{}} terms")

    def swim(place: int, stroke: str) -> dict[int, float]:
        if stroke == "left":
            return {max(place - 1, 0): 1.0}
        if place == 0:
            return {0: 0.4, 1: 0.6}
        if place == end:
            return {end - 1: 0.4, end: 0.6}
        return {place - 1: 0.05, place: 0.6, place + 1: 0.35}

    def pay(river0: int, river1: int, action_0: str, action_1: str) -> float:
        swimmers = [(river0, action_0), (river1, action_1)]
        far = swimmers.count((end, "right"))
        near = swimmers.count((0, "left"))
        return (0.05 * near + far + 2 * (far == 2)) / 4

    return define_problem(
        name,
        states={"river0": length, "river1": length},
        actions={"action_0": ["left", "right"], "action_1": ["left", "right"]},
        transitions={f"river{i}": ([f"river{i}", f"action_{i}"], swim) for i in range(2)},
        rewards={"reward": pay},
        limits=limits,
    )


def _probability(probability: float, value: Any, otherwise: Any) -> dict[Any, float]:
    return {value: 1.0} if value == otherwise else {value: probability, otherwise: 1 - probability}


def coffee(*, limits: Limits) -> DBN:
    """A robot fetches coffee from a shop, and had better take an umbrella when it rains.

    So that the task never ends, the user drinks up, the robot dries, the umbrella goes back to
    its stand and the weather turns, each with probability 0.1 a step.
    """
    fades = partial(_probability, 0.9)

    def user_coffee(user_coffee: bool, robot_coffee: bool, place: str, action: str) -> Any:
        if user_coffee:
            return fades(True, False)
        return _probability(0.8, action == "deliver" and robot_coffee and place == "office", False)

    def robot_coffee(robot_coffee: bool, place: str, action: str) -> Any:
        if action == "deliver":
            return _probability(0.9 if place == "office" else 0.8, False, robot_coffee)
        return _probability(0.9, robot_coffee or (action, place) == ("buy", "shop"), robot_coffee)

    def wet(wet: bool, rain: bool, umbrella: bool, action: str) -> Any:
        if wet:
            return fades(True, False)
        return _probability(0.1 if umbrella else 0.9, rain and action == "move", False)

    def umbrella(umbrella: bool, place: str, action: str) -> Any:
        taken = place == "office" and action == "umbrella"
        if umbrella and (taken or place == "shop"):
            return True
        return _probability(0.9, umbrella or taken, False)

    def place(place: str, action: str) -> Any:
        other = "shop" if place == "office" else "office"
        return _probability(0.9, other, place) if action == "move" else place

    flags = ["user_coffee", "robot_coffee", "wet", "rain", "umbrella"]
    return define_problem(
        "coffee",
        states={**dict.fromkeys(flags, (False, True)), "place": ["office", "shop"]},
        actions={"action": ["move", "buy", "deliver", "umbrella"]},
        transitions={
            "user_coffee": user_coffee,
            "robot_coffee": robot_coffee,
            "wet": wet,
            "rain": lambda rain: fades(rain, not rain),
            "umbrella": umbrella,
            "place": place,
        },
        rewards={"served": lambda user_coffee, wet: 0.9 * user_coffee + 0.1 * (not wet)},
        limits=limits,
    )
