"""An amount of a published value, as people type it: in the value's unit, or with another."""

import math
import re

from ..fusion import Unit
from ..fusion.curves.base import conversion
from ..fusion.units import TIME
from .numbers import NUMBER, parse_number
from .units import parse_amount, split_amount, sure_unit


def amount_in(given: object, unit: Unit, difference: bool = False) -> float:
    """Raises ValueError. A `difference` takes no offset: 2 degC is 2 K."""
    if isinstance(given, int | float) and not isinstance(given, bool) and abs(given) < 1e300:
        return float(given)
    found = split_amount(given)
    if not found:
        raise ValueError(f'must be a number, or one with its unit such as "2 {unit.text}"')
    number = parse_number(found[1])
    if not found[2]:
        return number
    own = sure_unit(found[2])
    if difference and own.dimension == unit.dimension:
        return number * own.factor / unit.factor
    if not (factors := conversion(own, unit)):
        gauge = ": one is a gauge pressure and the other is not" * (own.dimension == unit.dimension)
        raise ValueError(f'"{given}" cannot be converted to {unit.text}{gauge * (own.gauge != unit.gauge)}')
    if not math.isfinite(value := number * factors[0] + factors[1]):
        raise ValueError(f'"{given}" is too large')
    return value


def parse_duration(text: str) -> float:
    """Seconds, from "30" or "2 min". Raises ValueError."""
    return parse_number(text) if re.fullmatch(NUMBER, text.strip()) else parse_amount(text, TIME)
