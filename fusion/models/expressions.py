"""Arithmetic over named quantities. Python's parser builds the tree; nothing is ever executed."""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise

import numpy as np

from ..uncertainty import functions
from ..uncertainty.quantity import Quantity, where
from ..units import NONE, PRESSURE, TEMPERATURE, Dimension, Unit
from .base import Keys
from .levels import ABSOLUTE, GAUGE, KELVIN, PER_DEGREE, Level, clash, common, per_temperature

MAX_LENGTH = 2000
MAX_DEPTH = 150

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"""|,\s*(?P<unit>"[^"]*"|'[^']*')|`(?P<quoted>[^`]+)`|(?P<name>[^\W\d]\w*(?:\.\w+)*)"""
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S)"
)
_DIMENSIONLESS = {
    name: getattr(functions, name)
    for name in ("exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
} | {"ln": functions.log}
_OF_LIKE_ARGUMENTS = {"min": functions.minimum, "max": functions.maximum, "hypot": functions.hypot}
_SCALES = {"celsius": "degC", "fahrenheit": "degF", "kelvin": "K"}
_ARGUMENTS = {"atan2": 2, "value": 2, "quantity": 2, "where": 3}
FUNCTIONS = sorted(
    [*_DIMENSIONLESS, *_OF_LIKE_ARGUMENTS, *_SCALES, *_ARGUMENTS, "abs", "sqrt", "absolute", "gauge"]
)
_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class ExpressionError(ValueError):
    """The text is not arithmetic, or its dimensions do not agree."""


@dataclass(frozen=True)
class Term:
    evaluate: Callable[[Mapping[str, Quantity]], Quantity]
    dimension: Dimension
    number: float | None = None  # its value, if it is made of numbers alone
    level: Level = field(default_factory=lambda: Level(None))
    # Whether it is a correlation's number: made from values that were taken out of their units.
    bare: bool = False

    @property
    def unit(self) -> Unit:
        """In SI, marked as gauge, absolute or a difference where that is known."""
        return self.level.mark(Unit.si(self.dimension))


def parse(
    text: str,
    keys: Keys,
    key: str,
    own: Mapping[str, Unit] | None = None,
    wanted: Dimension | None = None,
) -> Term:
    """Compile `text`, the value of a model's `key`, or raise that key's error.

    Its names are the model's `own`, such as unknowns, or else the rig's, which become the model's inputs.
    `wanted` is the dimension that the result is to have, if that is known.
    """
    try:
        tree, names = _tree(text)
        # celsius(t) is so many degrees beside a coefficient per degree, and a number in a correlation.
        found = [keys.find(key, name) for name in names if name not in FUNCTIONS and name not in (own or ())]
        in_degrees = any(each and per_temperature(each.unit) for each in found)
        outcomes: list[tuple[Term, _Compiler]] = []
        errors: list[ExpressionError] = []
        for degrees in (in_degrees, not in_degrees)[: 1 + bool(_SCALES.keys() & set(names))]:
            compiler = _Compiler(names, keys, key, own or {}, TEMPERATURE if degrees else NONE)
            try:
                outcomes.append((compiler.term(tree, 0), compiler))
            except ExpressionError as error:
                errors.append(error)
        if not outcomes:
            raise errors[0]
    except ExpressionError as error:
        raise keys.error(key, str(error)) from None
    fitting = (o for o in outcomes if o[0].dimension == wanted or (o[0].bare and o[0].dimension == NONE))
    term, compiler = next(fitting, outcomes[0]) if wanted else outcomes[0]
    for doubt in compiler.doubts:
        keys.doubt(doubt)
    return term


def _tree(text: str) -> tuple[ast.expr, list[str]]:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"is longer than {MAX_LENGTH} characters")
    # Names become placeholders, so that any name a rig allows survives Python's rules for identifiers.
    names: list[str] = []
    tokens: list[str] = []
    for token in _TOKEN.finditer(text):
        if token["other"]:
            raise ExpressionError(f'"{token[0]}" at character {token.start() + 1} is not arithmetic')
        if token["number"]:
            if not math.isfinite(float(token[0])):
                raise ExpressionError(f"{token[0]} is too large")
            tokens.append(repr(float(token[0])))
        elif token["unit"]:
            tokens.append(f", {token['unit'][1:-1]!r}")
        elif token["sign"]:
            tokens.append(token[0].replace("^", "**"))
        else:
            tokens.append(f"_{len(names)}")
            names.append(token["quoted"] or token["name"])
    try:
        return ast.parse(" ".join(tokens), mode="eval").body, names
    except (SyntaxError, RecursionError, MemoryError):
        raise ExpressionError("cannot be read as arithmetic; check its operators and brackets") from None


@dataclass(frozen=True)
class _Compiler:
    names: list[str]
    keys: Keys
    key: str
    own: Mapping[str, Unit]
    degrees: Dimension  # of what celsius() gives
    doubts: list[str] = field(default_factory=list)

    def term(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            raise ExpressionError(f"has more than {MAX_DEPTH} nested operations; split it into formulas")
        match node:
            case ast.Constant(value=float(number)):
                return _number(number)
            case ast.Name():
                return self._name(self._text(node))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.term(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._binary(node, ast.Mult(), _number(-1.0), self.term(operand, depth + 1))
            case ast.BinOp(left=left, op=op, right=right):
                return self._binary(node, op, self.term(left, depth + 1), self.term(right, depth + 1))
            case ast.Call(func=ast.Name() as name, args=args, keywords=[]):
                return self._call(node, self._text(name), args, depth + 1)
            case ast.Compare():
                raise ExpressionError(
                    f"{self._text(node)} is no number. Write where({self._text(node)}, 1, 0)"
                )
            case ast.Tuple():
                raise ExpressionError("has a comma outside a function; write decimals with a point")
        raise ExpressionError(f"{self._text(node)} is not arithmetic")

    def _text(self, node: ast.expr) -> str:
        return re.sub(r"(?<![\w'])_(\d+)", lambda found: self.names[int(found[1])], ast.unparse(node))

    def _unit(self, name: str) -> Unit | None:
        if name in self.own or not (found := self.keys.find(self.key, name)):
            return self.own.get(name)
        return replace(found.unit, absolute=True) if self.keys.is_atmosphere(found) else found.unit

    def _name(self, name: str) -> Term:
        unit = self._unit(name)
        if unit is None:
            if name == "pi":
                return _number(math.pi)
            raise self.keys.unknown(self.key, name)
        return Term(lambda quantities: quantities[name], unit.dimension, level=Level.of(unit))

    def _alike(self, node: ast.expr, terms: list[Term]) -> Dimension:
        # Zero is zero in every unit, which allows max(flow, 0).
        dimensions = list(dict.fromkeys(term.dimension for term in terms if term.number != 0))
        if len(dimensions) > 1:
            hint = ""
            if any(term.number for term in terms):
                hint = ". Give the number a unit by making it a constant, or as in quantity(5, 'mm')"
            elif dimensions[0].actual == dimensions[1].actual:
                hint = ", whose volumes are not at the same conditions"
            raise ExpressionError(f"{self._text(node)} mixes {dimensions[0]} with {dimensions[1]}{hint}")
        return dimensions[0] if dimensions else NONE

    def _common(self, node: ast.expr, terms: list[Term]) -> Level:
        levels = [term.level for term in terms if term.number != 0]
        if clash(levels):
            self.doubts.append(
                f"{self._text(node)} mixes gauge pressure with absolute. "
                "Write absolute(p) or gauge(p) for one of them"
            )
        if len(levels) < len(terms) and any(level.count(KELVIN) == 1 for level in levels):
            names = (self._text(each) for each in ast.walk(node) if isinstance(each, ast.Name))
            units = (self._unit(name) for name in names if name not in FUNCTIONS)
            if shifted := next((unit for unit in units if unit and unit.offset), None):
                self.doubts.append(
                    f"in {self._text(node)}, 0 is taken as 0 K. Write quantity(0, '{shifted.text}')"
                )
        return common(levels) if levels else Level(None)

    def _binary(self, node: ast.expr, op: ast.operator, a: Term, b: Term) -> Term:
        match op:
            case ast.Add():
                return _apply(operator.add, [a, b], self._alike(node, [a, b]), a.level.plus(b.level))
            case ast.Sub():
                level = a.level.plus(b.level.scaled(-1))
                return _apply(operator.sub, [a, b], self._alike(node, [a, b]), level)
            case ast.Mult():
                a, b = (b, a) if a.dimension == NONE and (b.dimension != NONE or b.number is None) else (a, b)
                level = self._product(node, a, b, b.number)
                return _apply(operator.mul, [a, b], a.dimension * b.dimension, level)
            case ast.Div():
                level = self._product(node, a, b, 1 / b.number if b.number else None)
                if GAUGE in (a.level.kinds | b.level.kinds) and all(
                    {GAUGE, ABSOLUTE} & term.level.kinds for term in (a, b)
                ):
                    self._from_vacuum(node)
                return _apply(operator.truediv, [a, b], a.dimension / b.dimension, level)
            case ast.Pow():
                if b.dimension != NONE or (a.dimension != NONE and b.number is None):
                    raise ExpressionError(f"the exponent in {self._text(node)} must be a plain number")
                level = a.level.times(Level(None))
                return _apply(operator.pow, [a, b], a.dimension ** (b.number or 0), level)
        raise ExpressionError(f"{self._text(node)} is not arithmetic")

    def _product(self, node: ast.expr, a: Term, b: Term, factor: float | None) -> Level:
        if factor is not None:
            return a.level.scaled(factor)
        level = a.level.times(b.level)
        if any(PER_DEGREE in x.level.kinds and KELVIN in y.level.kinds for x, y in ((a, b), (b, a))):
            self.doubts.append(
                f"in {self._text(node)}, a coefficient per degree meets a temperature that is taken "
                "in kelvin. Write celsius(t) or fahrenheit(t) if that is meant, or else kelvin(t)"
            )
            return Level(None)
        if {GAUGE, KELVIN} <= level.kinds:
            self._from_vacuum(node)
            return Level(None)
        # A correction factor leaves a pressure what it was.
        return a.level if a.dimension == PRESSURE and b.dimension == NONE else level

    def _from_vacuum(self, node: ast.expr) -> None:
        self.doubts.append(
            f"{self._text(node)} has a gauge pressure where an absolute one is usual. "
            "Write absolute(p), or gauge(p) if it is meant"
        )

    def _call(self, node: ast.expr, name: str, nodes: list[ast.expr], depth: int) -> Term:
        if name not in FUNCTIONS:
            raise ExpressionError(f'"{name}" is not a function. There are: {", ".join(FUNCTIONS)}')
        count = _ARGUMENTS.get(name, 1)
        if name in _OF_LIKE_ARGUMENTS:
            if len(nodes) < 2:
                raise ExpressionError(f"{name} takes two arguments or more")
        elif len(nodes) != count:
            raise ExpressionError(
                f"{name} takes {('one argument', 'two arguments', 'three arguments')[count - 1]}"
            )
        if name == "where":
            return self._where(node, nodes, depth)
        if name in ("value", "quantity"):
            if not (isinstance(text := nodes[1], ast.Constant) and isinstance(text.value, str)):
                raise ExpressionError(f"{name} takes a unit in quotes, as in {name}(x, 'bar')")
            convert = self._value if name == "value" else self._quantity
            return convert(node, self.term(nodes[0], depth), self.keys.unit(self.key, text.value))
        args = [self.term(arg, depth) for arg in nodes]
        dimension = self._alike(node, args)
        if name in _OF_LIKE_ARGUMENTS:
            function = _OF_LIKE_ARGUMENTS[name]
            return _apply(lambda *each: reduce(function, each), args, dimension, self._common(node, args))
        if name in _SCALES:
            unit = self.keys.unit(self.key, _SCALES[name])
            number = self._value(node, args[0], unit)
            if self.degrees == NONE:
                return number
            return _apply(lambda x: x * unit.factor, [replace(number, bare=False)], TEMPERATURE, Level())
        match name:
            case "absolute" | "gauge":
                moved = self._from(node, args[0], name)
                return replace(moved, level=replace(moved.level, meant=True)) if name == GAUGE else moved
            case "atan2":
                return _apply(functions.atan2, args, NONE)
            case "abs":
                return _apply(Quantity.__abs__, args, dimension, args[0].level)
            case "sqrt":
                return _apply(functions.sqrt, args, dimension**0.5, args[0].level.times(Level(None)))
        if dimension != NONE:
            raise ExpressionError(f"{self._text(node)} needs a dimensionless argument, not {dimension}")
        return _apply(_DIMENSIONLESS[name], args, NONE)

    def _from(self, node: ast.expr, term: Term, kind: str) -> Term:
        """A pressure as a gauge pressure or an absolute one."""
        unit = term.unit
        if unit.dimension != PRESSURE or not (unit.gauge or unit.absolute):
            raise ExpressionError(
                f"{self._text(node)} needs a pressure that is marked gauge or absolute, "
                'as by "barg" or "kPa(a)"'
            )
        if unit.gauge == (kind == GAUGE):
            return term
        air, sign = self.keys.atmosphere(self.key), 1 if unit.gauge else -1
        return Term(
            lambda known: term.evaluate(known) + air.of(known) * sign, PRESSURE, level=Level.one(kind)
        )

    def _value(self, node: ast.expr, term: Term, unit: Unit) -> Term:
        if term.dimension != unit.dimension:
            raise ExpressionError(
                f"in {self._text(node)}, {term.dimension} cannot be converted to {unit.text}"
            )
        if (term.unit.gauge and unit.absolute) or (term.unit.absolute and unit.gauge):
            term = self._from(node, term, GAUGE if unit.gauge else ABSOLUTE)
        if unit.offset and term.level.adds_temperatures:
            self.doubts.append(
                f"{self._text(node)} adds up temperatures in kelvin. "
                'Give a rise or a correction the unit "delta_degC"'
            )
        unit = replace(unit, offset=0.0) if term.unit.difference else unit
        return replace(
            _apply(lambda x: x.chain(unit.from_si(x.value), 1 / unit.factor), [term], NONE), bare=True
        )

    def _quantity(self, node: ast.expr, term: Term, unit: Unit) -> Term:
        if term.dimension != NONE:
            raise ExpressionError(f"{self._text(node)} needs a plain number, not {term.dimension}")
        return in_unit(term, unit)

    def _where(self, node: ast.expr, nodes: list[ast.expr], depth: int) -> Term:
        test = nodes[0]
        if not isinstance(test, ast.Compare):
            raise ExpressionError("where takes a comparison first, as in where(re < 2300, 64 / re, f)")
        sides = [self.term(side, depth) for side in (test.left, *test.comparators)]
        branches = [self.term(branch, depth) for branch in nodes[1:]]
        self._alike(test, sides)
        self._common(test, sides)
        tests = [_COMPARISONS[type(op)] for op in test.ops]

        def evaluate(quantities: Mapping[str, Quantity]) -> Quantity:
            yes, no = (branch.evaluate(quantities) for branch in branches)
            gaps = [a - b for a, b in pairwise(side.evaluate(quantities) for side in sides)]
            holds = reduce(operator.and_, (t(gap.value, 0) for t, gap in zip(tests, gaps, strict=True)))
            # The branches get a value for each scan of the comparison, its flags, and its being bad.
            blank = reduce(operator.add, (Quantity(gap.value * 0, flags=gap.flags) for gap in gaps))
            result = where(holds, yes + blank, no + blank)
            close = reduce(operator.or_, (np.abs(gap.value) < 2 * gap.u for gap in gaps))
            return result.flagged("near_threshold", close & (np.abs(yes.value - no.value) > 2 * result.u))

        bare = any(branch.bare for branch in branches) or (
            any(side.bare for side in sides) and all(branch.number is not None for branch in branches)
        )
        return Term(evaluate, self._alike(node, branches), level=self._common(node, branches), bare=bare)


def in_unit(number: Term, unit: Unit) -> Term:
    """A plain number as so many of a unit."""

    def evaluate(quantities: Mapping[str, Quantity]) -> Quantity:
        x = number.evaluate(quantities)
        return x.chain(unit.to_si(x.value), unit.factor)

    return Term(evaluate, unit.dimension, level=Level.of(unit))


def _number(number: float) -> Term:
    quantity = Quantity.exact(number)
    return Term(lambda _: quantity, NONE, number)


def _apply(
    function: Callable[..., Quantity], args: list[Term], dimension: Dimension, level: Level | None = None
) -> Term:
    def evaluate(quantities: Mapping[str, Quantity]) -> Quantity:
        result = function(*(arg.evaluate(quantities) for arg in args))
        # An infinity must not come back as a number further on, as in 1 / (1 / 0).
        return result.spoiled("undefined", np.isinf(result.value))

    if all(arg.number is not None for arg in args):
        with np.errstate(all="ignore"):
            number = float(evaluate({}).value[0])
        if math.isfinite(number):
            return _number(number)
    return Term(evaluate, dimension, level=level or Level(None), bare=any(arg.bare for arg in args))
