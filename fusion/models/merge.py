"""The best estimate from several measurements of the same thing."""

from ..context import Context
from ..uncertainty.quantity import Quantity
from ..uncertainty.sources import coverage_factor
from .base import Keys, Model

_UNDETECTED = "below_detection_limit"


class Merge(Model):
    linear = pure = True

    def __init__(self, name: str, keys: Keys) -> None:
        super().__init__(name, keys)
        self.inputs = keys.inputs("inputs")
        self.merges = [each.name for each in self.inputs]
        first = self.inputs[0]
        for other in self.inputs[1:]:
            mixed = other.unit.dimension == first.unit.dimension and other.unit.gauge != first.unit.gauge
            # Release 0.1 did not know every model's gauge pressure for one, and such a file must still load.
            if mixed and (keys.is_model(first) or keys.is_model(other)):
                keys.doubt(f'only one of "{first.name}" and "{other.name}" is marked as a gauge pressure')
            elif mixed or other.unit.dimension != first.unit.dimension:
                raise keys.error(
                    "inputs",
                    f'"{first.name}" is in {first.unit.text} and "{other.name}" in {other.unit.text}, '
                    "so they do not measure the same thing",
                )
        self.outputs = {"": first.unit.coherent()}

    def evaluate(self, context: Context) -> dict[str, Quantity]:
        merged = context.merge(self.name, {each.name: context[each.name] for each in self.inputs})
        if _UNDETECTED in merged.flags:
            # What one input cannot tell from zero, all of them together may.
            unclear = context.decide(
                f"{self.name}.detection",
                lambda: ~(merged.value > coverage_factor(merged.dof, 0.9) * merged.u),
            )
            others = {word: at for word, at in merged.flags.items() if word != _UNDETECTED}
            cleared = Quantity(merged.value, merged.basis, merged.parts, others)
            merged = cleared.flagged(_UNDETECTED, merged.flags[_UNDETECTED] & unclear)
        return {"": merged}


MODEL = Merge
