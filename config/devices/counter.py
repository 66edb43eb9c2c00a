"""The keys that every pulse counter has."""

from ..errors import RigKeyError
from ..schema import Period
from .base import DeviceTable


class CounterDevice(DeviceTable):
    gate: Period = 1.0

    def reading_period(self, scan_period: float) -> float:
        # A scan takes one reading, and a gate can bring two: a count, and the news that the next one failed.
        if scan_period > self.gate / 2 * (1 + 1e-9):
            raise RigKeyError(
                "rig.period",
                f"must be at most half of the {self.gate:g} s gate of the {self.driver} counter, so that "
                f'every count gets a scan. Write period = "{self.gate / 2:g} s", or lengthen the gate',
            )
        return self.gate

    def refuse_period(self, name: str) -> None:
        if self.period is not None:
            raise RigKeyError(f"devices.{name}.period", "is set by the gate on this counter. Leave it out")
