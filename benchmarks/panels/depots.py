"""Random fleets, for testing what was built on `fleet` and `network`. Profit a unit-day.

Units of three kinds wear out, and a crew patches or replaces them. By the system's number, a failed
unit may also wear those that it feeds. Units join late, leave early and miss days, and all share
each day's weather, which is not logged. A policy maps today's rows to an action for each.
"""

import numpy as np

from .common import date, names, stack

ACTIONS, KINDS = np.array(["none", "patch", "replace"]), np.array(["north", "south", "east"])
DAYS = 250


class Depots:
    def __init__(self, number):
        g = np.random.default_rng([77, number])
        self.count, self.levels = int(g.integers(60, 160)), int(g.integers(4, 7))
        self.budget = int(g.integers(self.count // 25, self.count // 10))
        self.wear, self.output = g.uniform(0.02, 0.14, 3), g.uniform(40, 160, 3)
        self.costs = np.array([0, g.uniform(10, 30), g.uniform(80, 160)])
        self.strain = g.uniform(0.15, 0.3) * (number % 2)
        self.kind, self.ids = g.integers(3, size=self.count), names("D", self.count)
        self.feeds = np.tril(g.random((self.count,) * 2) < 4 / self.count, -1)
        self.first = g.integers(DAYS // 2, size=self.count) * (g.random(self.count) < 0.2)
        self.last = DAYS - g.integers(DAYS // 2, size=self.count) * (g.random(self.count) < 0.2)

    @property
    def roles(self):
        import pandas

        roles = {"unit": "depot", "time": "date", "action": "work", "reward": "profit"}
        links = pandas.DataFrame(self.ids[np.argwhere(self.feeds.T)], columns=["feeds", "fed"])
        linked = {"links": links, "directed": True} if self.strain else {}
        return roles | {"budget": self.budget} | linked

    def run(self, policy, seed):
        g, n, worst = np.random.default_rng(seed), self.count, self.levels - 1
        level, rows = g.integers(worst, size=n), []
        for day in range(DAYS):
            active = (self.first <= day) & (day < self.last)
            there = active & (g.random(n) > 0.03)
            today = {"date": date(day, n), "depot": self.ids, "kind": KINDS[self.kind]}
            today = {name: column[there] for name, column in (today | {"level": level}).items()}
            action, draws = np.zeros(n, int), g.random((4, n))
            if policy is None:  # the oldest complaint first, and any job for any unit
                chosen = np.argsort(there * -(level + 4 * draws[0]))[: self.budget]
                action[chosen] = 1 + (draws[1, chosen] < 0.4)
            else:
                action[there] = (np.asarray(policy(today))[:, None] == ACTIONS).argmax(axis=1)
            assert np.count_nonzero(action) <= self.budget
            made = self.output[self.kind] * (1 - (level / worst) ** 2) * (action < 2)
            profit = made - self.costs[action] + g.normal(0, 10, n) + g.normal(0, 4)
            rows.append(today | {"work": ACTIONS[action[there]], "profit": profit[there].round(2)})
            rate = self.wear[self.kind] + self.strain * (self.feeds @ (active & (level == worst)))
            worn = np.minimum(level + active * (draws[2] < rate), worst)
            level = np.choose(action, [worn, np.maximum(level - (draws[3] < 0.7), 0), 0])
        return stack(rows)

    def value(self, policy, repeats=4):
        return float(np.mean([self.run(policy, 900 + k)["profit"].mean() for k in range(repeats)]))

    def one_unit(self, kind):
        """By action and level: the reward, and the next level's chances with no strain."""
        levels, worst = np.arange(self.levels), self.levels - 1
        made, same = self.output[kind] * (1 - (levels / worst) ** 2), np.eye(self.levels)
        worn = (1 - self.wear[kind]) * same + self.wear[kind] * same[np.minimum(levels + 1, worst)]
        moves = [worn, 0.3 * same + 0.7 * same[np.maximum(levels - 1, 0)], same[0 * levels]]
        return np.array([made, made, 0 * made]) - self.costs[:, None], np.array(moves)
