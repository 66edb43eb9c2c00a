"""Constants: values that hold for every scan."""

from collections.abc import Mapping

from ..fusion import Component, Quantity, Unit
from ..fusion.quantity import Constant
from ..fusion.units import NONE
from .schema import UnitText
from .uncertainty import Uncertain


class ConstantTable(Uncertain):
    value: float
    unit: UnitText = Unit.si(NONE)

    def sources(self, name: str) -> tuple[Component, ...]:
        return self.components(f"constants.{name}", name, None, channel=False)


def build_constants(tables: Mapping[str, ConstantTable]) -> dict[str, Constant]:
    """Each constant in SI."""
    constants = {}
    for name, table in tables.items():
        quantity = Quantity.exact(table.unit.to_si(table.value))
        for component in table.sources(name):
            u = component.fixed + component.relative * abs(table.value)
            quantity += Quantity.measured(0.0, u * table.unit.factor, component.source)
        constants[name] = Constant(quantity, table.unit)
    return constants
