"""Random RDDL domains, and the exact distribution of pyRDDLGym's step in them."""

import functools
import random

import numpy as np

_DOMAIN = """domain d {{
  types {{ o : object; h : {{@r, @g, @b}}; }};
  pvariables {{
    P : {{ non-fluent, real, default = {p} }}; K : {{ non-fluent, int, default = {k} }};
    W(o) : {{ non-fluent, real, default = 0.1 }}; V(h) : {{ non-fluent, real, default = 1.0 }};
    LINK(o, o) : {{ non-fluent, bool, default = false }};
    up : {{ state-fluent, bool, default = true }};
    on(o) : {{ state-fluent, bool, default = false }};
    n : {{ state-fluent, int, default = 1 }}; hue : {{ state-fluent, h, default = @g }};
    load : {{ interm-fluent, real }}; luck : {{ interm-fluent, bool }};
    go : {{ action-fluent, bool, default = false }};
    fix(o) : {{ action-fluent, bool, default = false }};
  }};
  cpfs {{
    load = {load};
    luck = {luck};
    up' = {up};
    on'(?x) = {on};
    n' = max[-1, min[3, {n}]];
    hue' = {hue};
  }};
  reward = {reward};
}}
non-fluents f {{ domain = d; objects {{ o : {{a, c}}; }};
  non-fluents {{ W(a) = {w}; V(@r) = 0.3; V(@b) = 2.5; LINK(a, c); }}; }}
instance i {{ domain = d; non-fluents = f; max-nondef-actions = 1; horizon = 9; discount = 1.0; }}
"""
_REALS = ["0.1", "0.2", "0.3", "0.7", "1.0", "0.0", "2.0", "0.5", "3.0", "0.0001", "1000.0"]


class _Writer:
    """Each method gives an expression of its type, over the `variables`, of at most some depth."""

    def __init__(self, seed):
        self.random, self.named, self.draws, self.count = random.Random(seed), {}, 0, 0

    def one(self, *forms):
        return self.random.choice(forms)

    def fill(self, kind, leaves, forms, depth, variables):
        if not depth or self.random.random() < 0.15:
            return self.one(*leaves, *self.named.get(kind, []))
        form = self.one(*forms)
        if "?y" in form:
            self.count += 1
            form, variables = form.replace("?y", f"?y{self.count}"), [*variables, f"?y{self.count}"]
        first, *rest = form.split("$")
        kinds = {"B": self.truth, "I": self.whole, "R": self.real, "C": self.chance, "H": self.hue}
        return f"({first}{''.join(kinds[p[0]](depth - 1, variables) + p[1:] for p in rest)})"

    def drawn(self, variables, *forms):
        """Some draws, while the ways that a step can go stay few."""
        if self.draws < 2 ** len(variables) or self.random.random() < 0.5:
            return []
        self.draws -= 2 ** len(variables)
        return 4 * list(forms)

    def truth(self, depth, v):
        leaves = ["up", "go", "true", "false", *(f"{f}({x})" for x in v for f in ("on", "fix"))]
        forms = ["$B ^ $B", "$B | $B", "$B => $B", "$B <=> $B", "~$B", "if ($B) then $B else $B"]
        forms += ["$R < $R", "$R >= $R", "$I == $I", "$I ~= $R", "$I <= $R", "$H == $H"]
        forms += ["exists_{?y : o} [$B]", "forall_{?y : o} [$B]", "KronDelta($B)"]
        leaves += [f"LINK({x}, {y})" for x in v for y in v if x != y]
        return self.fill("truth", leaves, forms + self.drawn(v, "Bernoulli($C)"), depth, v)

    def whole(self, depth, v):
        forms = ["$I + $I", "$I - $I", "$I * $I", "-$I", "$B + $B", "if ($B) then $I else $I"]
        forms += ["min[$I, $I]", "abs[$I]", "mod[$I, 3]", "div[$I, 2]", "sum_{?y : o} [$B]"]
        forms += ["floor[$R]", "ceil[$R]", "round[$R]", "sgn[$R]", "max_{?y : o} [$I]"]
        forms += self.drawn(v, "Binomial(2, $C)")
        return self.fill("whole", ["n", "K", "0", "1", "2"], forms, depth, v)

    def real(self, depth, v):
        leaves = [*_REALS, "P", "V(hue)", *(f"W({x})" for x in v)]
        forms = ["$R + $R", "$R - $R", "$R * $R", "$R * $B", "$I * $R", "1.0 - $R", "$I / 3"]
        forms += ["$R / (0.1 + abs[$R])", "if ($B) then $R else $R", "if ($B) then $I else $R"]
        forms += ["min[$R, $R]", "max[$R, $I]", "sqrt[abs[$R]]", "exp[-abs[$R]]", "pow[0.5, n]"]
        forms += [f"{name}_{{?y : o}} [$R]" for name in ("sum", "prod", "avg", "min")]
        forms += ["min[3.0, (1 + abs[$R]) / abs[$I]]", "DiracDelta($R)"]
        return self.fill("real", leaves, forms, depth, v)

    def chance(self, depth, v):
        forms = ["1.0 - $C", "$C * $C", "if ($B) then $C else $C", "max[0, min[1, $R]]"]
        forms += ["1 / (1 + abs[$R])", "$C * $B", "1 - $C", "avg_{?y : o} [$C]"]
        return self.fill("chance", ["0.1", "0.3", "0.5", "1.0", "0", "P"], forms, depth, v)

    def hue(self, depth, v):
        forms = ["if ($B) then $H else $H"]
        forms += self.drawn(v, "UnnormDiscrete(h, @r : $C, @g : 0.1 + $C, @b : $C)")
        forms += self.drawn(v, "Discrete(h, @r : 0.7, @g : 0.2, @b : 0.1)")
        return self.fill("hue", ["hue", "@r", "@b"], forms, depth, v)


def random_domain(seed):
    """The text of a domain with its instance: reals, nested conditions, aggregations and draws."""
    writer = _Writer(seed)
    parts = {"p": writer.one("0.3", "0.9", "1.0"), "k": writer.one(0, 2), "w": writer.one(*_REALS)}
    for name, write, variables, makes in [
        ("load", writer.real, [], "real"),
        ("luck", writer.truth, [], "truth"),
        ("up", writer.truth, [], "truth"),
        ("on", writer.truth, ["?x"], None),
        ("n", writer.whole, [], None),
        ("hue", writer.hue, [], None),
        ("reward", writer.real, [], None),
    ]:
        writer.draws = 2 * (writer.random.random() < 0.6)
        parts[name] = write(3, variables)
        if makes:
            writer.named.setdefault(makes, []).append(name + "'" * (name == "up"))
    return _DOMAIN.format(**parts)


class _Forks:
    """Stands in for pyRDDLGym's generator, and over many runs takes every way once."""

    def __init__(self):
        self.script, self.at, self.chance = [], 0, 1.0

    def pick(self, chances):
        if self.at == len(self.script):
            self.script.append([k for k, chance in enumerate(chances) if chance > 0])
        picked = self.script[self.at][0]
        self.at, self.chance = self.at + 1, self.chance * chances[picked]
        return picked

    def advance(self):
        while self.script and len(self.script[-1]) == 1:
            self.script.pop()
        self.at, self.chance = 0, 1.0
        return bool(self.script and [self.script[-1].pop(0)])

    def each(self, chances):
        picked = [self.pick(row) for row in np.reshape(chances, (-1, np.shape(chances)[-1]))]
        return np.reshape(picked, np.shape(chances)[:-1])

    def uniform(self, size=None):
        return self

    random = uniform

    def __le__(self, chance):
        return self.each(np.stack([1.0 - chance, 1.0 * chance], axis=-1)) == 1

    def __lt__(self, cumulative):
        return self.each(np.diff(cumulative, prepend=0))[..., None] <= np.arange(3)

    def binomial(self, n, p):
        return self.each(np.stack([(1.0 - p) ** 2, 2.0 * p * (1 - p), 1.0 * p**2], axis=-1))


@functools.cache
def _parser():
    from pyRDDLGym.core.parser.parser import RDDLParser

    (parser := RDDLParser(lexer=None, verbose=False)).build()
    return parser


def their_simulator(text):
    from pyRDDLGym.core.compiler.model import RDDLLiftedModel
    from pyRDDLGym.core.simulator import RDDLSimulator

    simulator = RDDLSimulator(RDDLLiftedModel(_parser().parse(text)))
    simulator.reset()
    return simulator


def their_outcomes(simulator, values, action):
    """Every way that a step goes from the state in `values`: chance, next state, reward, values."""
    simulator.rng = forks = _Forks()
    while True:
        simulator.subs = dict(values)
        with np.errstate(all="ignore"):
            state, reward, _ = simulator.step(simulator.prepare_actions_for_sim(action))
        yield forks.chance, state, reward, simulator.subs
        if not forks.advance():
            return
