"""A value that the rig file defines by arithmetic."""

import re
from collections.abc import Mapping
from dataclasses import replace

from ..context import Context
from ..uncertainty.linearity import far_off
from ..uncertainty.quantity import Quantity
from ..units import NONE, TEMPERATURE, Unit
from .base import Keys, Model
from .expressions import in_unit, parse
from .levels import ABSOLUTE, GAUGE, UNMARKED

_BRACKETED = r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)"
_ROOTED = re.compile(
    rf"sqrt\s*{_BRACKETED}|(?:{_BRACKETED}|[\w.]+)\s*(?:\^|\*\*)\s*(?:0?\.5\b|\(1\s*/\s*2\))"
)


class Formula(Model):
    pure, decides = True, False

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.expression = keys.text("expression")
        stated = keys.unit("unit", keys.text("unit")) if keys.has("unit") else None
        self.term = parse(self.expression, keys, "expression", wanted=stated.dimension if stated else None)
        if stated and self.term.bare and self.term.dimension == NONE:
            if stated.dimension == NONE and stated.factor != 1:
                raise keys.error(
                    "expression",
                    f"may give a fraction or {stated.text}. "
                    f"Write quantity(..., '1') or quantity(..., '{stated.text}')",
                )
            self.term = in_unit(self.term, stated)
        self.outputs = {"": self._unit(keys, stated)}
        self.linear = not re.search(r"[*/^]|\w\s*\(", self.expression)
        self._rooted = " ".join(_ROOTED.findall(self.expression))

    def _unit(self, keys: Keys, stated: Unit | None) -> Unit:
        unit, level = self.term.unit, self.term.level
        if unit.dimension == TEMPERATURE and level.adds_temperatures:
            keys.doubt(
                'it adds up temperatures in kelvin. Give a rise or a correction the unit "delta_degC", '
                "or write kelvin(t)"
            )
        # Release 0.1 refused a difference in degC, but not max(t2 - t1, 0), which must still load.
        if (
            unit.difference
            and stated
            and stated.offset
            and re.search(r"(max|min|hypot)\s*\(", self.expression)
        ):
            keys.doubt('it is a temperature difference. Give it the unit "K" or "delta_degC"')
            return replace(unit, difference=False)
        gauge, absolute, unmarked = map(level.count, (GAUGE, ABSOLUTE, UNMARKED))
        # A barometer may be added to a gauge pressure. Any other mixture is an atmosphere off.
        if gauge and absolute and not (gauge == absolute and gauge % 1 == 0):
            keys.doubt("it mixes gauge pressure with absolute. Write absolute(p) or gauge(p) for one of them")
        marked = stated and (stated.gauge or stated.absolute or stated.difference)
        if gauge > 0 and unmarked > 0 and not absolute and not marked:
            return replace(unit, unsettled=True)
        return unit

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        if self.linear:
            return {"": self.term.evaluate(context.quantities)}
        inputs = _Asked(context.quantities)
        result = self.term.evaluate(inputs)
        curved = context.decide(f"{self.name}:curved", lambda: far_off(self.term.evaluate, inputs, result))
        for name in inputs if self._rooted else ():
            if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", self._rooted):
                result = result.flagged("pulsating", context.pulsating(name) & ~curved)
        return {"": result.flagged("nonlinear", curved)}


class _Asked(dict[str, Quantity]):
    """Holds those of the quantities that have been asked for."""

    def __init__(self, quantities: Mapping[str, Quantity]) -> None:
        self._quantities = quantities

    def __missing__(self, name: str) -> Quantity:
        return self.setdefault(name, self._quantities[name])


MODEL = Formula
