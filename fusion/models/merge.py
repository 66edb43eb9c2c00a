"""The best estimate from several measurements of the same thing."""

from ..context import Context
from ..quantity import Quantity
from .base import Keys, Model


class Merge(Model):
    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.inputs = keys.inputs("inputs")
        first = self.inputs[0]
        for other in self.inputs[1:]:
            if other.unit.dimension != first.unit.dimension or other.unit.gauge != first.unit.gauge:
                raise keys.error(
                    "inputs",
                    f'"{first.name}" is in {first.unit.text} and "{other.name}" in {other.unit.text}, '
                    "so they do not measure the same thing",
                )
        self.outputs = {"": first.unit.coherent()}

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        return {"": context.merge(self.name, {each.name: context[each.name] for each in self.inputs})}


MODEL = Merge
