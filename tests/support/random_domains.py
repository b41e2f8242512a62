"""Small random RDDL problems with objects, as text."""

import random

_CONDITIONS = [
    "forall_{?u : unit} [work(?u) => ~on(?u)];",
    "forall_{?u : unit} [work(?u) => (on(?u) | ~full)];",
    "forall_{?u : unit} [~wasted(?u)];",
    "forall_{?v : unit} [work(?v) => ~crowded(?v)];",
    "(sum_{?u : unit} [COST(?u) * work(?u)]) <= CAP;",
    "rest => alarm;",
]
_MOVES = [
    "if (work(?u)) then true else on(?u) ^ Bernoulli(0.7)",
    "if (work(?u)) then ~on(?u) else on(?u)",
    "work(?u) | (on(?u) ^ ~alarm)",
    "if (work(?u)) then Bernoulli(0.8) else on(?u) ^ ~full",
]


def random_domain(seed):
    """With preconditions, derived fluents, a global fluent, and in half the cases subtypes."""
    draw = random.Random(seed)
    rest = draw.choice(["rest", "noop"])
    conditions = " ".join(draw.sample(_CONDITIONS, draw.randint(1, 3)))
    subtypes = draw.random() < 0.5
    objects = "big : {a}; small : {b, c};" if subtypes else "unit : {a, b, c};"
    bonus = "(sum_{?b : big} [on(?b)])" if subtypes else "full"
    return f"""
domain shop {{
  types {{ unit : object; {"big : unit; small : unit;" if subtypes else ""} }};
  pvariables {{
    COST(unit) : {{ non-fluent, real, default = 1.0 }};
    CAP : {{ non-fluent, {draw.choice(["real", "int"])}, default = 1 }};
    NEAR(unit, unit) : {{ non-fluent, bool, default = false }};
    on(unit) : {{ state-fluent, bool, default = false }};
    alarm : {{ state-fluent, bool, default = false }};
    full : {{ derived-fluent, bool }};
    crowded(unit) : {{ derived-fluent, bool }};
    wasted(unit) : {{ interm-fluent, bool }};
    work(unit) : {{ action-fluent, bool, default = false }};
    rest : {{ action-fluent, bool, default = false }};
  }};
  cpfs {{
    full = (sum_{{?u : unit}} [on(?u)]) >= 2;
    crowded(?u) = exists_{{?v : unit}} [NEAR(?u, ?v) ^ on(?v)];
    wasted(?u) = work(?u) ^ on(?u) ^ alarm;
    on'(?u) = {draw.choice(_MOVES)};
    alarm' = {draw.choice(["Bernoulli(0.3)", "if (rest) then false else alarm | Bernoulli(0.2)"])};
  }};
  reward = (sum_{{?u : unit}} [on(?u) - 0.25 * work(?u)]) + {bonus} - 0.5 * rest;
  action-preconditions {{ {conditions} }};
}}
non-fluents facts {{
  domain = shop;
  objects {{ {objects} }};
  non-fluents {{ NEAR(a, b); NEAR(b, c); COST(c) = 2.0; CAP = {draw.choice(["2", "pos-inf"])}; }};
}}
instance small_shop {{
  domain = shop; non-fluents = facts;
  max-nondef-actions = {draw.choice(["1", "2", "pos-inf"])}; horizon = 8; discount = 1.0;
}}
""".replace("rest", rest)


def random_fleet(seed):
    """Six objects under a budget of one, which differ in a way that no fact of their own shows."""
    draw = random.Random(seed)
    worth = draw.sample(["0.1", "1.0", "5.0"], 3)
    difference, facts = draw.choice(
        [
            ("MARGIN(?g)", f"MARGIN(g1) = {worth[0]}; MARGIN(g2) = {worth[1]};"),
            ("SIZE(?s) * 2", f"SIZE(s1) = {worth[0]}; SIZE(s2) = {worth[1]};"),
            ("DEMAND(?g, ?s)", f"DEMAND(g1, s2) = {worth[0]}; DEMAND(g2, s3) = {worth[1]};"),
            (
                "(sum_{?z : zone} [IN(?s, ?z) * RENT(?z)])",
                "IN(s1, z1); IN(s2, z2); RENT(z2) = 9.0;",
            ),
            (f"(if (?g == @g1) then {worth[0]} else {worth[1]})", None),
        ]
    )
    goods = "object" if facts else "{@g1, @g2}"
    return f"""
domain shops {{
  types {{ shop : object; zone : object; good : {goods}; }};
  pvariables {{
    MARGIN(good) : {{ non-fluent, real, default = 1.0 }};
    SIZE(shop) : {{ non-fluent, real, default = 1.0 }};
    DEMAND(good, shop) : {{ non-fluent, real, default = 0.5 }};
    RENT(zone) : {{ non-fluent, real, default = 1.0 }};
    IN(shop, zone) : {{ non-fluent, bool, default = false }};
    stocked(shop, good) : {{ state-fluent, bool, default = false }};
    order(shop, good) : {{ action-fluent, bool, default = false }};
  }};
  cpfs {{
    stocked'(?s, ?g) = order(?s, ?g) | (stocked(?s, ?g) ^ Bernoulli({draw.choice([0.5, 0.7])}));
  }};
  reward = sum_{{?s : shop, ?g : good}} [{difference} * stocked(?s, ?g)];
}}
non-fluents facts {{
  domain = shops;
  objects {{ shop : {{s1, s2, s3}}; zone : {{z1, z2}}; {"good : {g1, g2};" if facts else ""} }};
  non-fluents {{ {facts or "RENT(z1) = 1.0;"} }};
}}
instance six {{
  domain = shops; non-fluents = facts; max-nondef-actions = 1; horizon = 10; discount = 1.0;
}}
"""
