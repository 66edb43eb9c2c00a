"""Scalers on Modbus. Each gate takes one reading of a scaler's channels."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from ...config.devices.scaler import ScalerChannel, ScalerDevice
from ...config.rig import Device
from ..signals import Signals
from .modbus import ModbusInstrument

# Gates that passed unseen are drawn one by one up to this many.
_CATCH_UP = 100


class Scaler:
    """The registers of one scaler. It is switched on by its first poll."""

    def __init__(self, device: Device, signals: Signals) -> None:
        self.table = cast(ScalerDevice, device.table)
        channels = cast(dict[str, ScalerChannel], device.channels)
        self.channels = {name: channel for name, channel in channels.items() if not channel.timed_here}
        self._signals = signals
        self._counted = [name for name, channel in self.channels.items() if channel.role == "counts"]
        self.power_up()

    def power_up(self) -> None:
        self._started: float | None = None
        self._gates = 0
        self._totals = dict.fromkeys(self._counted, 0.0)
        self._last = dict(self._totals)
        self._current: dict[str, float] = {}

    def registers(self) -> dict[str, float]:
        self._started = self._started or time.monotonic()
        seconds, gate = time.monotonic() - self._started, self.table.gate
        self._current = self._current or self._draw()
        gates = int(seconds / gate)
        for _ in range(min(gates - self._gates, _CATCH_UP)):
            self._last, self._current = self._current, self._draw()
            self._totals = {name: total + _or_zero(self._last[name]) for name, total in self._totals.items()}
        self._gates = gates
        return {name: self._register(name, channel, seconds) for name, channel in self.channels.items()}

    def _draw(self) -> dict[str, float]:
        return dict(zip(self._counted, self._signals.read(self._counted), strict=True))

    def _register(self, name: str, channel: ScalerChannel, seconds: float) -> float:
        gate, gated = self.table.gate, self.table.mode == "gated"
        if channel.role == "sequence":
            return _wrapped(self._gates, channel)
        if channel.role == "gate":
            tick = channel.scale * channel.unit.factor
            return gate / tick if gated else _wrapped(seconds / tick, channel)
        if gated:
            return self._last[name]
        return _wrapped(self._totals[name] + self._current[name] * (seconds / gate - self._gates), channel)


def _or_zero(count: float) -> float:
    return count if math.isfinite(count) else 0.0


def _wrapped(total: float, channel: ScalerChannel) -> float:
    if not math.isfinite(total):
        return math.nan
    word, bits = int(total) % channel.wraps_at, 16 * channel.width
    return word - (1 << bits) if channel.kind.startswith("int") and word >> bits - 1 else word


class Registers:
    """Signals in which each scaler's channels read as its registers. Other units on the bus pass through."""

    def __init__(self, scalers: Sequence[Scaler], signals: Signals) -> None:
        self._scalers = scalers
        self._signals = signals

    def read(self, channels: Sequence[str]) -> list[float]:
        values: dict[str, float] = {}
        for scaler in self._scalers:
            if scaler.channels.keys() & channels:
                values |= scaler.registers()
        others = [name for name in channels if name not in values]
        values |= zip(others, self._signals.read(others), strict=True)
        return [values[name] for name in channels]


class ScalerInstrument(ModbusInstrument):
    def __init__(self, devices: Sequence[Device], signals: Signals) -> None:
        self.scalers = {d.name: Scaler(d, signals) for d in devices if isinstance(d.table, ScalerDevice)}
        units = [
            replace(d, channels=self.scalers[d.name].channels) if d.name in self.scalers else d
            for d in devices
        ]
        super().__init__(units, Registers([*self.scalers.values()], signals))


INSTRUMENT = ScalerInstrument
