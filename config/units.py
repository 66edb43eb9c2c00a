"""Units as people write them, reduced to plain factors. The words are vocabulary.py's, and the sums pint's.

Rig files and registers of release 0.1 may hold any spelling that pint knows. One that is not ours keeps
pint's meaning and carries a `doubt`, which whoever converts it must refuse, or pass on to the user.
"""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

from ..fusion.units import NONE, PRESSURE, Dimension, Unit
from .numbers import NUMBER, parse_number
from .vocabulary import AMBIGUOUS, UNLIKELY, Meaning, in_words, meaning_of

MAX_LENGTH = 40

_BASES = ("[mass]", "[length]", "[time]", "[current]", "[temperature]", "[substance]")
_EXPONENT = r"(?:(?:\^|\*\*)-?\d{1,2}(?:\.\d{1,9})?)"
# pint evaluates what it is given, so only words, products and small exponents may reach it.
_WELL_FORMED = re.compile(rf"(?:1(?=/|$))?(?:[^\W\d]\w*+{_EXPONENT}?|\){_EXPONENT}?|\*(?!\*)|[(/·.%‰°⁻ ])*")
_LEVELS = "g|a|d|gauge|gage|man|rel|abs|diff?"
_MARKED = re.compile(
    rf"(.+?)(?: ?\(({_LEVELS})\.?\)|[ _-]({_LEVELS})\.?|(?<=bar|psi|kpa|mpa|cm2|cm²)({_LEVELS}))", re.I
)
_TOKEN = re.compile(
    r"\s*(?:(?P<word>[%‰]|1(?![\d.])|Δ?°?[^\W\d]\w*|°)|(?P<sign>[()/·.]|\*(?!\*)|-(?=[^\W\d])))"
    r"(?:\s*(?:\^|\*\*)\s*(?P<power>-?\d{1,2}(?:\.\d{1,9})?)|(?P<inverse>-[1-4]))?"
)
_RELEASED = {
    **dict.fromkeys(("mmCA", "mmca"), "mmH2O"),
    **dict.fromkeys(("mCA", "mca"), "mH2O"),
    **dict.fromkeys(("oC", "ºC"), "degC"),
    "cmCA": "cmH2O",
    "oF": "degF",
    "Ohm": "ohm",
    "cpm": "(count/min)",
    "rpm": "(1/min)",
}
_AMOUNT = re.compile(rf"\s*({NUMBER})\s*(.*?)\s*")
_as_released: ContextVar[str] = ContextVar("as_released", default="")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@contextmanager
def as_released(reason: str) -> Iterator[None]:
    """Within it, a spelling that has another dimension to pint is read as pint does, and is in doubt."""
    token = _as_released.set(reason)
    try:
        yield
    finally:
        _as_released.reset(token)


def parse_unit(text: str) -> Unit:
    """Raises ValueError, with a message for the user, if `text` is not a unit."""
    unit = _parse(text.strip() or "1")
    if (reason := _as_released.get()) and (old := _by_pint(unit.text)) and old.dimension != unit.dimension:
        return replace(old, doubt=f'"{unit.text}" is not given its usual meaning, with which {reason}')
    return unit


def sure_unit(text: str) -> Unit:
    """As `parse_unit`, but a spelling in doubt is refused."""
    unit = parse_unit(text)
    if unit.doubt:
        raise ValueError(unit.doubt)
    return unit


@lru_cache(maxsize=1024)
def _parse(text: str) -> Unit:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"a unit may have at most {MAX_LENGTH} characters")
    if (marked := _MARKED.fullmatch(text)) and not meaning_of(text):
        try:
            unit = _plain(marked[1])
        except ValueError:
            unit = None
        if unit and unit.dimension == PRESSURE:
            level = (marked[2] or marked[3] or marked[4])[0].lower()
            return replace(
                unit, text=text, gauge=level in "gmr", absolute=level == "a", difference=level == "d"
            )
    return _plain(text)


def _plain(text: str) -> Unit:
    if re.search(r"\bM[Mm](?!\.? ?[CcHW])\b|\bMm[3³]", text):
        unit = _by_pint(text) if re.search(r"Mm[3³]", text) else None
        message = f'"{text}" has M, which is mega in a unit. Write mm for millimetres'
        if unit:
            return replace(unit, doubt=f'in the unit "{text}", M may be a thousand or a million. Write m^3')
        raise ValueError(message)
    try:
        return _by_vocabulary(text)
    except ValueError as error:
        if not (unit := _by_pint(text)):
            raise
        return replace(unit, doubt=str(error))


def _unknown(text: str) -> ValueError:
    return ValueError(f'"{text}" is not a known unit. Write units like mm, kPa, kg/m^3, l/min, degC or %')


def _by_vocabulary(text: str) -> Unit:
    spelled = in_words(text)
    tokens = list(_TOKEN.finditer(spelled))
    if "".join(token[0] for token in tokens) != spelled or "\n" in spelled:
        raise _unknown(text)
    factors = _product(iter(tokens), text)
    if [(meaning.expression, power) for meaning, power in factors] == [
        ("millisecond", -1)
    ] and "-" in spelled:
        raise ValueError(f'the unit "{text}" is ambiguous. Write m/s or 1/ms')
    expression = "*".join(f"({meaning.expression})**{power:g}" for meaning, power in factors)
    if not (unit := _reduced(text, expression or "1")):
        raise ValueError(f'"{text}" is not a multiple of an SI unit that rigfuse works with')
    dimension, factor = unit.dimension, unit.factor
    for meaning, power in factors:
        factor *= meaning.scale ** max(-30, min(30, power))
        if meaning.base:
            dimension *= Dimension(NONE.exponents, ((meaning.base, power),))
    if not 0 < factor < math.inf or any(abs(power) > 30 for _, power in factors):
        raise _unknown(text)
    return replace(unit, dimension=dimension, factor=float(f"{factor:.15g}"))


def _product(tokens: Iterator[re.Match[str]], text: str, nested: bool = False) -> list[tuple[Meaning, float]]:
    """Each word with its power. All that follows a slash is below it, as in W/m.K and kg/m s."""
    factors: list[tuple[Meaning, float]] = []
    side, due = 1, True
    for token in tokens:
        sign, power = token["sign"], float(token["power"] or token["inverse"] or 1)
        if sign == ")" and nested and not due:
            return [(meaning, own * power) for meaning, own in factors]
        # Brackets straight after a word, as in "m3/h (std)", hold a remark and not a factor.
        if (token["word"] and (due or token[0][0].isspace())) or (sign == "(" and power == 1 and due):
            inner = _product(tokens, text, True) if sign else _word(token["word"], text)
            factors += [(meaning, own * power * side) for meaning, own in inner]
            due = False
        elif due or not sign or sign in "()" or power != 1:
            raise _unknown(text)
        elif sign == "*" and side < 0:
            raise ValueError(f'the unit "{text}" is ambiguous. Put what is below the slash in brackets')
        else:
            side, due = -1 if sign == "/" else side, True
    if due or nested:
        raise _unknown(text)
    return factors


def _word(word: str, text: str) -> list[tuple[Meaning, float]]:
    if word == "1":
        return []
    stem, power = (word[:-1], int(word[-1])) if word[-1] in "234" else (word, 1)
    if meaning := meaning_of(word):
        return [(meaning, 1)]
    if stem in AMBIGUOUS:
        raise ValueError(f'the unit "{text}" is ambiguous: {AMBIGUOUS[stem]}')
    if meaning := meaning_of(stem) or _spelled_out(stem):
        return [(meaning, power)]
    raise _unknown(text)


def _spelled_out(word: str) -> Meaning | None:
    """A full name, such as "kilopascals", can hardly be anything else."""
    word = re.sub(r"(met|lit)re", r"\1er", word if "_" in word else word.lower())
    for prefix, name, _ in _registry().parse_unit_name(word) if len(word) > 2 else ():
        full = word in (prefix + name, prefix + name + "s") or ("_" in word and len(word) > 6)
        if full and name not in UNLIKELY and name not in AMBIGUOUS:
            return Meaning(prefix + name)
    return None


def _by_pint(text: str) -> Unit | None:
    def spell(word: re.Match[str]) -> str:
        return _RELEASED.get(word[0]) or re.sub(r"^([A-Za-zµμ]+)([23])$", r"\1**\2", word[0])

    if not _WELL_FORMED.fullmatch(text) or re.search(r"\b[NS]m(\^?3|³)", text):
        return None
    return _reduced(text, re.sub(r"[^\W\d]\w*", spell, re.sub(r"^([cm]?m)[ .]?c\.a\.?$", r"\1H2O", text)))


def _reduced(text: str, expression: str) -> Unit | None:
    registry = _registry()
    try:
        parsed = registry.parse_units(expression)
        zero, one, ten = (registry.Quantity(x, parsed).to_base_units().magnitude for x in (0.0, 1.0, 10.0))
        factor = float(registry.get_base_units(parsed, check_nonmult=False)[0])
        powers = dict(parsed.dimensionality)
    except Exception:  # pint's parser raises whatever its tokenizer or its arithmetic does
        return None
    linear = math.isclose(ten - zero, 10 * (one - zero), rel_tol=1e-9)
    if set(powers) - set(_BASES) or not linear or not 0 < factor < math.inf:
        return None
    dimension = Dimension(tuple(round(powers.get(base, 0), 9) for base in _BASES))
    # To 15 digits, so that a litre is 0.001 and not 0.0010000000000000002.
    return Unit(text, dimension, float(f"{factor:.15g}"), float(zero), difference="delta_" in str(parsed))


def split_amount(text: object) -> re.Match[str] | None:
    """Its groups are the number, and the unit or nothing."""
    return _AMOUNT.fullmatch(text) if isinstance(text, str) and len(text) < 100 else None


def parse_amount(text: object, dimension: Dimension) -> float:
    """A number with its unit, such as "100 ms", in SI."""
    found = split_amount(text)
    if not found or not found[2]:
        raise ValueError(f'must be a number with its unit, in quotes, such as "2 {dimension}"')
    unit = parse_unit(found[2])
    if unit.doubt and unit.dimension == dimension:
        logging.getLogger("rigfuse").warning(
            '"%s" is taken as %g %s, but %s', text, unit.to_si(parse_number(found[1])), dimension, unit.doubt
        )
    if unit.dimension != dimension:
        raise ValueError(f'"{text}" cannot be converted to {dimension}')
    value = unit.to_si(parse_number(found[1]))
    if not math.isfinite(value):
        raise ValueError(f'"{text}" is too large')
    return value
