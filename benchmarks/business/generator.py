"""Random small decision problems with exact values, and logs of an operator who runs them.

    world = system(seed)
    result = fit(world.log(world.steps, seed), **world.roles)
    gain = world.value(lambda state: result.policy.act(state)["action"]) - world.operator_value

A value is the average reward of a step or, if `trials`, the total of a trial run to its end. The
state is Markov and logged whole, so nothing is conresulted. Each column is of one kind:

    wear     creeps up and costs; one action resets it
    fault    is rare and costly, and stays until one action mends it
    flag     is set by one action, and pays a little: a weak effect that the operator reads
    level    moves by a random table of its value and the action
    context  moves by itself, and changes what each action pays
    useless  moves by itself, and changes nothing
"""

import numpy as np
import pandas as pd

KINDS = ["wear", "fault", "flag", "level", "context", "useless"]


class System:
    """`moves[s, a, t]` leaves out `ends[s, a]`; a step that ends also pays `last[s]`."""

    def __init__(self, seed):
        r = np.random.default_rng([seed, 1])
        self.trials, self.heavy, self.skilled, self.strict = r.random(4) < [0.4, 0.4, 0.5, 0.4]
        self.cut = self.trials and r.random() < 0.6
        self.slip, self.noise = r.choice([0, 0.02, 0.2], p=[0.2, 0.3, 0.5]), r.choice([0.3, 1, 3])
        self.steps = int(r.choice([1000, 2000, 4000, 10000]))
        kinds = [r.choice(["wear", "level"]), *r.choice(KINDS, r.integers(1, 4), replace=False)]
        sizes = [2 if kind in ("fault", "flag") else r.integers(2, 7) for kind in kinds]
        self.names = [f"{kind}{k}" for k, kind in enumerate(kinds)]
        self.actions = ["none", "A", "B", "C"][: r.integers(2, 5)]
        self.states = np.indices(sizes).reshape(len(sizes), -1).T
        self.roles = {"action": "action", "reward": "reward", "state": self.names}
        self.roles |= {"episode": "trial", "done": "done"} if self.trials else {}
        self._build(r, kinds, sizes)
        best = np.zeros(len(self.states), int)
        for _ in range(50):  # policy iteration
            q = self.rewards + self.moves @ self._solve(best)
            best = np.where(q.max(1) > q[range(len(q)), best] + 1e-7, q.argmax(1), best)
        self.operator = self._operator(r, kinds, sizes, q - q.max(1, keepdims=True))
        self.optimum, self.operator_value = self.value(best), self.value(self.operator)
        self.random_value = self.value(np.full(q.shape, 1 / q.shape[1]))

    def _build(self, r, kinds, sizes):
        count, width = len(self.states), len(self.actions)
        self.moves, self.start, worth = np.ones((count, width, count)), np.ones(count), 0
        self.paid = np.tile(-np.append(0, r.uniform(0.1, 1.5, width - 1)), (count, 1))
        for kind, n, x in zip(kinds, sizes, self.states.T, strict=False):
            eye, fix, k = np.eye(n), r.integers(1, width), r.integers(len(sizes))
            pace = 0.5 + self.states[:, k] / (sizes[k] - 1) * (kinds[k] != "useless")
            first, table = r.dirichlet(np.full(n, 2)), np.zeros((count, width, n))
            if kind in ("wear", "fault"):
                up = pace[:, None] * r.uniform(*((0.05, 0.4) if kind == "wear" else (0.003, 0.03)))
                table[:] = (up * eye[np.minimum(x + 1, n - 1)] + (1 - up) * eye[x])[:, None]
                table[:, fix] += r.choice([0.7, 1]) * (eye[0] - table[:, fix])
                worth -= (
                    (x / (n - 1)) ** r.choice([1, 2]) * r.uniform(1, 3) * 4 ** (kind == "fault")
                )
                first = eye[0] if kind == "fault" else first
            elif kind == "flag":
                first, table[:] = eye[0], (eye[x] + r.uniform(0, 0.2) * (eye[0] - eye[x]))[:, None]
                table[:, fix], worth = eye[1], worth + x * r.uniform(0.1, 0.5)
            elif kind == "level":
                table[:] = 0.95 * r.dirichlet(np.full(n, 0.4), (n, width))[x] + 0.05 / n
                worth += r.normal(0, 1, n)[x]
            else:
                stay = 1 if self.trials else r.choice([0, 0.9])
                table[:] = (stay * eye[x] + (1 - stay) * first)[:, None]
                self.paid += r.normal(0, r.choice([0.15, 0.6]), (n, width))[x] * (kind == "context")
            self.moves, self.start = self.moves * table[:, :, x], self.start * first[x]
        self.paid += worth[:, None] * (0.3 if self.trials else 1)
        self.ends, self.last = (
            np.zeros((count, width)),
            (3 * worth - r.uniform(0, 15)) * self.trials,
        )
        if self.trials:  # one action tends to close a trial, and most of the cost comes then
            self.ends[:] = r.uniform(0.03, 0.1)
            self.ends[:, r.integers(width)] = r.uniform(0.2, 0.8)
        self.moves *= 1 - self.ends[:, :, None]
        self.rewards = self.paid + self.ends * self.last[:, None]

    def _operator(self, r, kinds, sizes, advantages):
        """Reads faults, flags and some other columns. If strict, never slips at one's top value."""
        reads = [kind in ("fault", "flag") or r.random() < 0.6 for kind in kinds]
        cell = np.ravel_multi_index((self.states * reads).T, sizes)
        scores = pd.DataFrame(advantages).groupby(cell).transform("mean").to_numpy()
        errors = r.normal(0, -1.5 * np.median(scores.min(1)), scores.shape)[cell] * ~self.skilled
        k = kinds.index("fault") if "fault" in kinds else r.integers(len(kinds))
        slip = self.slip * ~(self.strict & (self.states[:, [k]] == sizes[k] - 1))
        return (1 - slip) * np.eye(len(self.actions))[(scores + errors).argmax(1)] + slip / len(
            self.actions
        )

    def _solve(self, policy):
        table = np.eye(len(self.actions))[policy] if policy.ndim == 1 else policy
        chain = np.einsum("sa,sat->st", table, self.moves) * (1 if self.trials else 1 - 1e-7)
        return np.linalg.solve(np.eye(len(chain)) - chain, (table * self.rewards).sum(1))

    def value(self, policy):
        """Of a function from a state (a dict) to an action's name; or of an array that has, for
        each row of `states`, an action's number or the probability of each action."""
        if callable(policy):
            policy = [
                self.actions.index(policy(dict(zip(self.names, s, strict=False))))
                for s in self.states.tolist()
            ]
        return float(self.start @ self._solve(np.asarray(policy))) * (1 if self.trials else 1e-7)

    def log(self, steps, seed):
        """A frame, a row a step. If `cut`, an extract date allows each trial 1 to 30 steps."""
        r, rows, trial, left = np.random.default_rng([seed, 2]), [], -1, 0

        def draw(probabilities):
            sums = probabilities.cumsum()
            return int(np.searchsorted(sums, r.random() * sums[-1], side="right"))

        for _ in range(steps):
            if not left:
                s, trial, left = (
                    draw(self.start),
                    trial + 1,
                    r.integers(1, 31) if self.cut else steps,
                )
            a = draw(self.operator[s])
            done = r.random() < self.ends[s, a]
            noise = (r.lognormal(0, 1.2) - np.exp(0.72)) / 3.686 if self.heavy else r.normal()
            reward = self.paid[s, a] + done * self.last[s] + self.noise * noise * (1 + 2 * done)
            rows.append((trial, *self.states[s], self.actions[a], round(reward, 3), int(done)))
            s, left = (s, 0) if done else (draw(self.moves[s, a]), left - 1)
        frame = pd.DataFrame(rows, columns=["trial", *self.names, "action", "reward", "done"])
        return frame if self.trials else frame.drop(columns=["trial", "done"])


def system(seed):
    """The system with this seed. Its `steps` is a length of log to try it with."""
    return System(seed)
