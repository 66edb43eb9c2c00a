"""Records arithmetic on numbers, and writes it out as a Python function of the same inputs.

Invariants:
- A `Term` is a number that depends on the inputs, and is finite. Any other number is a plain constant.
- A term's value reaches the recorded code only as the outcome of a comparison. Each outcome becomes a check,
  so the function gives up on inputs that would have taken another way through that code.
- The function's text holds only names and numbers that are made here, and nothing that a user wrote.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

_ARITHMETIC = {
    np.add: "{0} + {1}",
    np.subtract: "{0} - {1}",
    np.multiply: "{0} * {1}",
    np.divide: "{0} / {1}",
    np.negative: "-{0}",
    np.absolute: "abs({0})",
    np.hypot: "hypot({0}, {1})",
    np.maximum: "{0} if {0} > {1} else {1}",
    np.minimum: "{0} if {0} < {1} else {1}",
}
TESTS = {
    np.less: "{0} < {1}",
    np.less_equal: "{0} <= {1}",
    np.greater: "{0} > {1}",
    np.greater_equal: "{0} >= {1}",
    np.equal: "{0} == {1}",
    np.not_equal: "{0} != {1}",
    np.isfinite: "isfinite({0})",
    np.isnan: "isnan({0})",
    np.isinf: "isinf({0})",
}
_NAMES = {name: getattr(math, name) for name in ("hypot", "sqrt", "isfinite", "isnan", "isinf", "inf", "nan")}
_TERM = re.compile(r"\bt\d+")


class UntraceableError(Exception):
    """The code does something that a tape cannot repeat."""


class Term:
    __slots__ = ("name", "tape", "value")

    def __init__(self, tape: Tape, name: str, value: float) -> None:
        self.tape, self.name, self.value = tape, name, value

    # For numpy's own loops over objects, in `einsum` and `matmul`.
    def __add__(self, other: Number) -> Number:
        return self.tape.apply(np.add, self, other)

    def __mul__(self, other: Number) -> Number:
        return self.tape.apply(np.multiply, self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __bool__(self) -> bool:
        raise UntraceableError("the truth of a number")

    def __repr__(self) -> str:
        return self.name


Number = Term | float


def value_of(number: Number) -> float:
    return number.value if isinstance(number, Term) else number


class Tape:
    def __init__(self, most: float) -> None:
        """It gives up after `most` operations."""
        self._left = most
        self._lines: list[tuple[str, str]] = []  # each with the term that it is only there for, if any
        self._known: dict[str, Any] = {}  # by code, so that nothing is worked out twice
        self._names: dict[str, Any] = dict(_NAMES)
        self._count = 0

    def inputs(self, code: str, values: Iterable[float]) -> list[Number]:
        """Numbers that the function gets from `code`. The caller sees to it that the same ones are finite."""
        terms = [self._term(value) for value in values]
        self._lines.append((f"{terms} = {code}", ""))
        return [term if math.isfinite(term.value) else term.value for term in terms]

    def name(self, thing: Any) -> str:
        """By which the function's code can refer to an object."""
        self._names[name := f"o{len(self._names)}"] = thing
        return name

    def check(self, code: str, outcome: bool = True) -> bool:
        if code not in self._known:
            self._known[code] = outcome
            self._lines.append((f"if {'not ' * outcome}({code}): return {len(self._lines)}", ""))
        return outcome

    def apply(self, function: np.ufunc, *numbers: Number) -> Any:
        self._left -= 1
        if self._left < 0:
            raise UntraceableError("too many operations")
        if (plain := _simplified(function, *numbers)) is not None:
            return plain
        value = function(*map(value_of, numbers)).item()
        constants = [number for number in numbers if not isinstance(number, Term)]
        if len(constants) == len(numbers):
            return value
        words = [repr(number if isinstance(number, Term) else float(number)) for number in numbers]
        if function in TESTS:
            return self.check(TESTS[function].format(*words), value)
        if function in _ARITHMETIC and any(map(math.isnan, constants)):
            return value
        if not isinstance(value, float) or not math.isfinite(value):
            raise UntraceableError(f"{function.__name__} gives {value}")
        if function is np.power and numbers[1] == 2:
            return self.apply(np.multiply, numbers[0], numbers[0])
        if function is np.divide and isinstance(numbers[1], Term):
            self.check(words[1])
        if function in _ARITHMETIC:
            return self._result(_ARITHMETIC[function].format(*words), value)
        if function is np.sqrt:
            self.check(f"{words[0]} >= 0")
            return self._result(f"sqrt({words[0]})", value)
        name = self._known.setdefault(function.__name__, self.name(function))
        term = self._result(f"float({name}({', '.join(words)}))", value)
        self.check(f"isfinite({term})")
        return term

    def _term(self, value: float) -> Term:
        self._count += 1
        return Term(self, f"t{self._count}", value)

    def _result(self, code: str, value: float) -> Term:
        if code not in self._known:
            self._known[code] = term = self._term(value)
            self._lines.append((f"{term} = {code}", term.name))
        return self._known[code]

    def function(self, arguments: str, results: Sequence[Number]) -> Callable[..., tuple[float, ...] | int]:
        """It returns the results, or the number of the first check that fails. This closes the tape."""
        self._left = 0
        body = [f"return {tuple(each if isinstance(each, Term) else float(each) for each in results)}"]
        needed = {"", *_TERM.findall(body[0])}
        for line, term in reversed(self._lines):
            if term in needed:
                body.append(line)
                needed.update(_TERM.findall(line))
        exec("\n ".join([f"def run({arguments}):", *reversed(body)]), self._names)
        return self._names["run"]


def _simplified(function: np.ufunc, a: Number, b: Number = math.nan, *_: Number) -> Number | None:
    """Most sensitivities are zero, and this keeps them off the tape."""
    if function is np.add or function is np.multiply:
        a, b = (a, b) if isinstance(a, Term) else (b, a)
    if not isinstance(a, Term):
        if function is np.divide and a == 0 and isinstance(b, Term) and b.value:
            b.tape.check(b.name)
            return 0.0
        return None
    if function is np.add or function is np.subtract:
        return a if b == 0 else None
    if function is np.multiply and b == 0:
        return 0.0
    return a if b == 1 and (function is np.multiply or function is np.divide) else None
