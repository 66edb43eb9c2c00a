"""The ways a rig file states an uncertainty, reduced to standard uncertainties of named sources."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ..fusion import Component, Source
from .errors import RigKeyError
from .schema import Dof, Table, check_name

_PERCENT = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*of\s+(span|reading)\s*")


@dataclass(frozen=True)
class Size:
    number: float
    of: Literal["unit", "span", "reading", "poisson"] = "unit"


def _size(value: object) -> Size:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not 0 <= value < 1e150:
            raise ValueError("must be finite and not negative")
        return Size(float(value))
    if value == "poisson":
        return Size(0.0, "poisson")
    if isinstance(value, str) and (found := _PERCENT.fullmatch(value)):
        return Size(float(found[1]) / 100, "span" if found[2] == "span" else "reading")
    raise ValueError('must be a number, or text like "0.1% of span" or "0.5% of reading"')


SizeText = Annotated[Size, PlainValidator(_size)]


class Statement(Table):
    """One source of error."""

    u: SizeText | None = None
    half_width: SizeText | None = None
    expanded: SizeText | None = None
    k: float | None = Field(None, gt=0)
    u_from: str | None = None
    effect: Literal["random", "systematic"] | None = None
    distribution: Literal["normal", "rectangular", "triangular", "t"] | None = None
    dof: Dof = math.inf

    @property
    def forms(self) -> list[str]:
        return [form for form in ("u", "half_width", "expanded", "u_from") if getattr(self, form) is not None]

    @model_validator(mode="after")
    def _is_one_statement(self) -> Self:
        if len(self.forms) > 1:
            raise ValueError(
                f"has both {' and '.join(self.forms)}. Give each its own entry under uncertainty"
            )
        if (self.expanded is None) != (self.k is None):
            raise ValueError("expanded and its coverage factor k go together")
        if self.half_width and self.distribution in ("normal", "t"):
            raise ValueError("a half_width belongs to a rectangular or triangular distribution")
        if self.distribution == "t" and self.dof == math.inf:
            raise ValueError("a t distribution needs its dof")
        if any(size and size.of == "poisson" for size in (self.half_width, self.expanded)):
            raise ValueError('"poisson" is a standard uncertainty. Write u = "poisson"')
        if not self.forms and (stray := self.model_fields_set & {"effect", "distribution", "dof"}):
            raise ValueError(f"{min(stray)} needs one of u, half_width, expanded or u_from beside it")
        return self


class NamedStatement(Statement):
    name: str


class Uncertain(Statement):
    """A table with a list of sources, or one source in its own keys."""

    uncertainty: list[NamedStatement] = Field([], max_length=32)

    def components(self, key: str, name: str, span: float | None, channel: bool) -> tuple[Component, ...]:
        components: dict[str, Component] = {}
        if self.forms:
            components["u"] = _component(self, key, f"{name}.u" if channel else name, name, span, channel)
        for i, entry in enumerate(self.uncertainty, 1):
            place = f"{key}.uncertainty[{i}]"
            # Spaces read well in a budget and do no harm there.
            check_name(f"{place}.name", entry.name.replace(" ", "_"))
            if entry.name in components or entry.name == "curve":
                raise RigKeyError(f"{place}.name", f'"{entry.name}" is already the name of another source')
            if not entry.forms:
                raise RigKeyError(place, "needs one of u, half_width, expanded or u_from")
            components[entry.name] = _component(entry, place, f"{name}.{entry.name}", name, span, channel)
        return tuple(components.values())


def _component(
    entry: Statement, key: str, name: str, owner: str, span: float | None, channel: bool
) -> Component:
    size = entry.u or entry.half_width or entry.expanded or Size(0.0)
    counted = size.of == "poisson"
    effect = entry.effect or ("random" if counted else "systematic")
    if not channel and (effect == "random" or entry.u_from or size.of in ("span", "poisson")):
        raise RigKeyError(key, 'the uncertainty of a constant is systematic: a number or a "% of reading"')
    distribution = entry.distribution or ("rectangular" if entry.half_width else "normal")
    source = Source(name, effect, entry.dof, "poisson" if counted else distribution, owner if channel else "")

    standard = size.number / (entry.k or 1)
    if entry.half_width:
        standard /= math.sqrt(3 if distribution == "rectangular" else 6)
    if size.of == "reading":
        return Component(source, relative=standard)
    if size.of == "span":
        if span is None:
            raise RigKeyError(f"{key}.{entry.forms[0]}", 'a "% of span" needs a finite range on the channel')
        standard *= span
    return Component(source, fixed=standard, reported_by=entry.u_from or "")
