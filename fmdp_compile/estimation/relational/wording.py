"""A theory as RDDL expressions, and in words."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fmdp_compile.estimation.relational.effects import FALSE, FLIP, STAY, TRUE, Bounds, CountBound
from fmdp_compile.estimation.relational.language import (
    ANY,
    SAME,
    Amount,
    Chance,
    Conjunction,
    Effect,
    Leaf,
    Literal,
    Reference,
    Term,
    Threshold,
    Tree,
)
from fmdp_compile.formats.rddl.lifted import in_halves
from fmdp_compile.model.atoms import value_of
from fmdp_compile.model.signature import Schema, Signature

__all__ = ["InRddl", "InWords", "numeral"]


def numeral(value: float, digits: int = 6) -> str:
    """A decimal without an exponent, which no RDDL tool reads."""
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="0")


class InRddl:
    """Writes what every RDDL tool reads: so no ``min`` or ``max``, which PROST lacks."""

    variable, conjunction, negation, enum = "?{}", " ^ ", "~{}", "@{}"
    typed, exists, total = "{} : {}", "(exists_{{{}}} [{}])", "(sum_{{{}}} [{}])"
    product = "(prod_{{{}}} [if ({}) then {} else 1.0])"
    branch, last, remark = "if ({}) then", "else", "// {}"

    def __init__(self, signature: Signature) -> None:
        self._signature = signature

    def names(self, types: Sequence[str]) -> list[str]:
        """Each variable is named after its type's first letter."""
        letters = [kind[0].lower() for kind in types]
        counts = [letters[: k + 1].count(letter) for k, letter in enumerate(letters)]
        return [
            self.variable.format(f"{a}{n if n > 1 else ''}")
            for a, n in zip(letters, counts, strict=True)
        ]

    def atom(self, name: str, arguments: Sequence[int | str], types: Sequence[str]) -> str:
        names = self.names(types)
        texts = [self.enum.format(e) if isinstance(e, str) else names[e] for e in arguments]
        return f"{name}({', '.join(texts)})" if texts else name

    def _number(self, reference: Reference, types: Sequence[str]) -> str:
        text = self.atom(reference.schema, reference.variables, types)
        return f"(1.0 - {text})" if reference.complement else text

    def _literals(self, literals: Sequence[Literal], types: Sequence[str]) -> list[str]:
        return [self._literal(each, types) for each in literals if each.predicate.schema != ANY]

    def _literal(self, literal: Literal, types: Sequence[str]) -> str:
        (name, _, _, relation, other), arguments, negated = literal
        if name == SAME or relation == "==":
            left = self.atom(name, arguments[:-1], types)
            left = left[1:-1] if name == SAME else left
            right = self.atom("", arguments[-1:], types)[1:-1]
            return f"({left} {'~=' if negated else '=='} {right})"
        text = self.atom(name, arguments, types)
        if not relation:
            return self.negation.format(text) if negated else text
        bound = str(other)
        if isinstance(other, Reference):
            bound = self.atom(other.schema, [arguments[k] for k in other.variables], types)
        relation = {">=": "<", ">": "<="}[relation] if negated else relation
        return f"({text} {relation} {bound})"

    def _thresholds(self, thresholds: Sequence[Threshold]) -> Iterator[str]:
        for count, least, negated in thresholds:
            total = self._amount(Amount(counted=count), count.types)
            if not negated and Threshold(count, least + 1, True) in thresholds:
                yield f"({total} == {least})"
            elif negated and Threshold(count, least - 1) in thresholds:
                continue
            elif least > 1:
                yield f"({total} {'<' if negated else '>='} {least})"
            else:
                yield self._not(self.test(count)) if negated else self.test(count)

    def _not(self, text: str) -> str:
        return self.negation.format(f"({_bare(text)})")

    def test(self, query: Conjunction) -> str:
        parts = self._conjuncts(query.literals, set(range(query.head)), query.types)
        return self.conjunction.join([*parts, *self._thresholds(query.thresholds)]) or "true"

    def _conjuncts(
        self, literals: Sequence[Literal], bound: set[int], types: Sequence[str]
    ) -> list[str]:
        """Each variable's quantifier holds only the literals that need it, so tools ground less."""
        parts = self._literals([e for e in literals if bound.issuperset(e.variables)], types)
        waiting = [each for each in literals if not bound.issuperset(each.variables)]
        while waiting:
            new = sorted(set(waiting[0].variables) - bound)
            linked = set(new)
            for each in waiting * len(waiting):
                linked |= (
                    set(each.variables) - bound if linked.intersection(each.variables) else set()
                )
            own = [each for each in waiting if linked.intersection(each.variables)]
            waiting = [each for each in waiting if each not in own]
            body = self.conjunction.join(self._conjuncts(own, bound.union(new), types))
            parts.append(self.exists.format(self._declared(new, types), body or "true"))
        return parts

    def _declared(self, variables: Sequence[int], types: Sequence[str]) -> str:
        return ", ".join(self.typed.format(self.names(types)[k], types[k]) for k in variables)

    def _body(self, count: Conjunction) -> tuple[str, str]:
        """The variables that a count runs over, and what must hold of them."""
        body = self.conjunction.join(self._literals(count.literals, count.types)) or "true"
        return self._declared(range(count.head, len(count.types)), count.types), body

    def _amount(self, amount: Amount, types: Sequence[str]) -> str:
        number, count, per = amount
        if per:
            above, below = (
                self._amount(e, types) for e in (Amount(number, count), Amount(None, per))
            )
            return f"{above} / (1.0 + {below})"
        if not count:
            return self._number(number, types) if number else ""
        variables, body = self._body(count)
        if number and max(number.variables, default=-1) >= count.head:
            return self.total.format(variables, f"({body}) * {self._number(number, count.types)}")
        text = self.total.format(variables, body)
        return f"{self._number(number, types)} * {text}" if number else text

    def _sum(self, terms: Sequence[Term], types: Sequence[str]) -> str:
        text = ""
        for term in terms:
            sign = (" - " if text else "-") if term.weight < 0 else " + " * bool(text)
            text += sign + _scaled(abs(term.weight), self._amount(term.amount, types))
        return text

    def _spared(self, term: Term, types: Sequence[str]) -> str:
        """The chance that a term of a noisy-or does not bring the thing about."""
        number, count, per = term.amount
        named = number and self._is_real(number)
        if per or term.weight < 0 or (number and not named):
            return f"exp[{self._sum([term._replace(weight=-term.weight)], types)}]"
        each = f"(1.0 - {numeral(-math.expm1(-term.weight))})"
        if number:
            each = self._number(
                number._replace(complement=not number.complement), count.types if count else types
            )
        return self.product.format(*self._body(count), each) if count else each

    def _is_real(self, number: Reference) -> bool:
        return any(e.name == number.schema and e.range == "real" for e in self._signature.schemas)

    def _chance(self, chance: Chance, types: Sequence[str]) -> str:
        terms, link, complement = chance
        if link == "logistic":
            text = f"1.0 / (1.0 + exp[-({self._sum(terms, types)})])"
        elif link == "linear":
            text = self._sum(terms, types)
        else:
            text = " * ".join(self._spared(term, types) for term in terms)
            complement = not complement
        if complement:
            text = f"1.0 - ({text})" if link == "linear" and len(terms) > 1 else f"1.0 - {text}"
        least, most = _range_of(chance)
        return self._clipped(text, "0.0" if least < 0 else None, "1.0" if most > 1 else None)

    def _clipped(self, text: str, low: str | None, high: str | None) -> str:
        ends = [
            f"if ({text} {sign} {end}) then {end} else "
            for sign, end in (("<", low), (">", high))
            if end
        ]
        return f"({''.join(ends)}{text})" if ends else text

    def _effect(self, effect: Effect, schema: Schema, bounds: Bounds | None) -> str:
        own = self.atom(schema.name, range(len(schema.types)), schema.types)
        if schema.range == "bool":
            return {STAY: own, FLIP: self.negation.format(own), TRUE: "true", FALSE: "false"}[
                effect
            ]
        _, shift, amount, sign = effect
        if not effect.own and not amount and not bounds:
            return self.enum.format(value_of(self._signature, schema, shift))
        text = own * effect.own
        if amount:
            text += (" - " if sign < 0 else " + " * bool(text)) + self._amount(amount, schema.types)
        if shift or not text:
            text += f" {'+-'[shift < 0]} {abs(shift)}" if text else str(shift)
        if not bounds or effect == STAY:
            return text
        low, high = (self._bound(end, schema.types) for end in bounds)
        if not effect.own and not amount:
            named = [not isinstance(end, int) for end in bounds]
            return self._clipped(
                text, low if named[0] else None, high if named[1] and shift else None
            )
        loose = bool(amount and amount.number) or not effect.own
        falls, rises = shift < 0 or sign < 0, shift > 0 or bool(amount and sign > 0)
        return (
            text
            if text in (low, high)
            else self._clipped(
                text, low if falls or loose else None, high if rises or loose else None
            )
        )

    def _bound(self, end: int | Reference | CountBound, types: Sequence[str]) -> str:
        if isinstance(end, CountBound):
            return self._amount(Amount(counted=end.counted), types)
        return self._number(end, types) if isinstance(end, Reference) else str(end)

    def ties(self, bound: CountBound, schema: Schema) -> list[str]:
        """That a bound equals each count which the data cannot tell it from."""
        equalities = [
            f"{self._bound(bound, schema.types)} == {self._bound(CountBound(tie), schema.types)}"
            for tie in bound.ties
        ]
        if not schema.types:
            return equalities
        variables = self._declared(range(len(schema.types)), schema.types)
        return [f"forall_{{{variables}}} [{equality}]" for equality in equalities]

    def _drawn(self, chance: str, then: str, otherwise: str) -> str:
        return self._either(f"Bernoulli({chance})", then, otherwise)

    def _either(self, test: str, then: str, otherwise: str) -> str:
        plain = (then, otherwise) == ("true", "false")
        return test if plain else f"(if ({test}) then {then} else {otherwise})"

    def coin(self, chance: Chance, steps: int) -> list[str]:
        """The line of a draw that is shared."""
        remark = self.remark.format(_evidence(steps, chance.terms, "step"))
        return [f"{self._drawn(self._chance(chance, ()), 'true', 'false')}  {remark}"]

    def _leaf(self, leaf: Leaf, schema: Schema, bounds: Bounds | None, own: bool | None) -> str:
        """`own` is the fluent's present value, if the tests above have settled it."""
        effects = leaf.effects
        if own is not None:
            settled = {STAY: (FALSE, TRUE)[own], FLIP: (TRUE, FALSE)[own]}
            effects = tuple(settled.get(each, each) for each in effects)
        *firsts, text = (self._effect(each, schema, bounds) for each in effects)
        for first, chance in reversed(list(zip(firsts, leaf.chances, strict=True))):
            if chance.link == "coin":
                name = self._sum(chance.terms, ())
                text = self._either(
                    self.negation.format(name) if chance.complement else name, first, text
                )
            else:
                text = self._drawn(self._chance(chance, schema.types), first, text)
        return text

    def rule(
        self, tree: Tree, schema: Schema, bounds: Bounds | None, own: bool | None = None
    ) -> list[str]:
        """The lines of a tree. Each leaf has a remark, on the cases behind it."""
        if isinstance(tree, Leaf):
            terms = [term for chance in tree.chances for term in chance.terms]
            remark = self.remark.format(_evidence(tree.cases, terms, "case"))
            return [f"{self._leaf(tree, schema, bounds, own)}  {remark}"]
        itself = schema.name, tuple(range(len(schema.types))), ""
        read = [
            not e.negated
            for e in tree.test.literals
            if (e.predicate.schema, e.arguments, e.predicate.relation) == itself
        ]
        yes = self.rule(tree.yes, schema, bounds, read[0] if read else own)
        no = self.rule(
            tree.no, schema, bounds, not read[0] if read and tree.test.size == 1 else own
        )
        lines = [self.branch.format(_bare(self.test(tree.test))), *self._nested(yes)]
        if isinstance(tree.no, Leaf):
            return [*lines, self.last, *self._nested(no)]
        return [*lines, f"else {no[0]}", *no[1:]]

    def _nested(self, lines: list[str]) -> list[str]:
        inner = [f"    {line}" for line in lines]
        return ["    [", *(f"    {line}" for line in inner), "    ]"] if len(lines) > 1 else inner

    def term(self, term: Term) -> str:
        """A term of the reward, without its sign."""
        number, test, _ = term.amount
        assert test
        factors = [self._number(number, test.types)] if number else []
        if test.size:
            text = _bare(self.test(test))
            factors.append(f"({text})" if " " in text.replace(", ", "") or "~" in text else text)
        text = " * ".join(factors)
        if test.head:
            text = self.total.format(self._declared(range(test.head), test.types), _bare(text))
        return _scaled(abs(term.weight), text, 9, always=not (number or test.head))

    def reward(self, terms: Sequence[Term], steps: Sequence[int]) -> list[str]:
        """The lines of a reward, whose terms each paid in so many steps."""
        lines = []
        for k, (term, count) in enumerate(zip(terms, steps, strict=True)):
            sign = "- " if term.weight < 0 else "+ " * (k > 0)
            lines.append(
                f"{sign}{self.term(term)}  {self.remark.format(_evidence(count, [term], 'step'))}"
            )
        return self._bracketed(lines) or ["0.0"]

    def _bracketed(self, terms: list[str]) -> list[str]:
        return in_halves(terms)

    def condition(self, tree: Tree) -> str:
        """Where a tree on the next state more likely than not gives true."""
        if isinstance(tree, Leaf):
            likely = (
                tree.chances[0].terms[0].weight > 0.5 if tree.chances else tree.effects == (TRUE,)
            )
            return "true" if likely else "false"
        test = self.test(tree.test).replace("'", "")
        yes = self.condition(tree.yes)
        no = self.condition(tree.no)
        if yes == no:
            return yes
        sides = ((test, yes), (self._not(test), no))
        parts = [
            side if rest == "true" else f"{side}{self.conjunction}({rest})"
            for side, rest in sides
            if rest != "false"
        ]
        return " | ".join(parts)


class InWords(InRddl):
    """Writes for the report."""

    variable, conjunction, negation, enum = "{}", " and ", "not {}", "{}"
    typed, exists, total = "{1} {0}", "(some {} has {})", "(the sum over {} of {})"
    product = "(the product over {} with {} of {})"
    branch, last, remark = "if {}:", "else:", "({})"

    def _clipped(self, text: str, low: str | None, high: str | None) -> str:
        return text + f", but at least {low}" * bool(low) + f", but at most {high}" * bool(high)

    def _drawn(self, chance: str, then: str, otherwise: str) -> str:
        return f"{then} with chance {chance}" + f", or else {otherwise}" * (otherwise != "false")

    def _either(self, test: str, then: str, otherwise: str) -> str:
        return f"{then} if {test}, or else {otherwise}"

    def _nested(self, lines: list[str]) -> list[str]:
        return [f"  {line}" for line in lines]

    def _bracketed(self, terms: list[str]) -> list[str]:
        return terms


def _bare(text: str) -> str:
    """A text without the brackets, if any, around the whole of it."""
    depths = itertools.accumulate({"(": 1, ")": -1}.get(letter, 0) for letter in text[:-1])
    return text[1:-1] if text[:1] == "(" and all(depths) else text


def _scaled(weight: float, text: str, digits: int = 6, *, always: bool = False) -> str:
    if not text:
        return numeral(weight, digits)
    return text if weight == 1 and not always else f"{numeral(weight, digits)} * {text}"


def _evidence(count: int, terms: Sequence[Term], unit: str) -> str:
    ties = [f"; a number here also fits {' or '.join(term.ties)}" for term in terms if term.ties]
    return f"{count:,} {unit}{'s' * (count != 1)}{''.join(ties)}"


def _range_of(chance: Chance) -> tuple[float, float]:
    """Bounds on a chance before it is clipped, in any instance whose facts for it are chances."""
    terms, link, complement = chance
    if link != "linear":
        bounded = link == "logistic" or all(term.weight >= 0 for term in terms)
        return (0, 1) if bounded else (-math.inf, math.inf)
    if any(term.free and term.amount.number for term in terms):  # the fact need not be a chance
        return -math.inf, math.inf
    facts = list({term.amount.number[:2] for term in terms if term.amount.number})
    least, most = math.inf, -math.inf
    for corner in itertools.product((0, 1), repeat=len(facts)):
        ends = np.zeros(2)
        for weight, (number, count, per), _, _ in terms:
            value = abs(number.complement - corner[facts.index(number[:2])]) if number else 1
            size = weight * value
            size = math.copysign(math.inf, size) if size and count and not per else size
            ends += sorted([0 if count else size, size])
        least, most = min(least, ends[0]), max(most, ends[1])
    return (1 - most, 1 - least) if complement else (least, most)
