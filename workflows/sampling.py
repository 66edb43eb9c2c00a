"""New readings of a running rig, taken from its journal."""

import time
from dataclasses import dataclass

import numpy as np

from ..calibration import times
from ..calibration.in_force import tags_of
from ..config import Fault, InputError, Rig, Unit, parse_rig
from ..config.errors import FieldError, suggestion
from ..fusion.channels import ChannelBank
from ..fusion.curves.base import conversion
from ..fusion.uncertainty.flags import GOOD
from ..records.journal.reader import JournalReader
from ..records.scan import Layout, Scan

PATIENCE = 10.0  # seconds without a good reading, besides three of the device's periods
_DOUBTS = {Fault.INSTRUMENT_WARNING.flag, Fault.SATURATED.flag}


def channel_of(rig: Rig, tag: str) -> str:
    names = [name for name, used in tags_of(rig).items() if used == tag]
    if len(names) != 1:
        how_many = "more than one channel has" if names else "no channel has"
        raise FieldError(
            "", f'{rig.path}: {how_many} calibration = "{tag}". Name one with {{channel}}', "channel"
        )
    return names[0]


@dataclass
class Sampler:
    """The indication of one channel, before any curve, and the published value of another as reference."""

    rig: Rig
    channel: str
    unit: Unit
    reference: str | None
    reference_unit: Unit
    raw_reference: bool = False  # its indication too, for a sheet that applies its curve itself

    def __post_init__(self) -> None:
        self._journal = JournalReader(self.rig.state_dir)
        self._names = [self.channel, *filter(None, [self.reference])]
        if self.reference == self.channel:
            raise FieldError("reference_channel", "an instrument cannot be its own reference")
        self._check(self.rig)
        devices = [self.rig.devices[self.rig.channels[name].device or ""] for name in self._names]
        self._patience = PATIENCE + 3 * max(self.rig.period, *(device.period for device in devices))
        self._latest()

    def _check(self, rig: Rig) -> None:
        for name in self._names:
            if name not in rig.channels or not rig.channels[name].device:
                raise InputError(
                    f'"{name}" is not a channel with a device.{suggestion(name, rig.rows.keys() - {name})}'
                )
        self._conversions(rig)

    def _conversions(self, rig: Rig) -> list[tuple[float, float]]:
        channels = [rig.plan.channels[rig.rows[name]] for name in self._names]
        published = channels[-1].indication_unit if self.raw_reference else channels[-1].unit
        pairs = [(channels[0].indication_unit, self.unit), (published, self.reference_unit)]
        found = []
        for name, (given, wanted) in zip(self._names, pairs, strict=False):
            if not (factors := conversion(given, wanted)):
                raise InputError(
                    f"channel {name} is in {given.text}, which cannot be converted to {wanted.text}"
                )
            found.append(factors)
        return found

    def _latest(self) -> Scan:
        latest = self._journal.latest()
        if not latest or times.now() - latest.time > self._patience * 1e6:
            raise InputError(f"{self.rig.path}: the rig is not scanning. Start `rigfuse run` first")
        return latest

    def take(self, count: int) -> tuple[list[float], list[float]]:
        """At least `count` good readings of each, all of which arrive after this call."""
        start, seq = times.now(), self._latest().seq
        taken: list[list[float]] = [[] for _ in self._names]
        heard, reasons = [time.monotonic()] * len(taken), [""] * len(taken)
        layout: Layout | None = None
        # Both go on until the slower has enough, so that they cover the same time.
        while min(map(len, taken)) < count:
            for scan in self._journal.after(seq, 200):
                if scan.layout is not layout:
                    layout, running = scan.layout, self._running(scan.seq)
                    self._bank, self._factors = ChannelBank(running.plan.channels), self._conversions(running)
                for i, (value, reason) in enumerate(self._values(scan, start)):
                    if reason:
                        reasons[i] = reason
                    elif value is not None:
                        taken[i].append(value)
                        heard[i] = time.monotonic()
                seq = scan.seq
                if min(map(len, taken)) >= count:
                    break
            else:
                if time.monotonic() - min(heard) > self._patience:
                    i = heard.index(min(heard))
                    cause = reasons[i] or "no new scan"
                    raise InputError(
                        f"channel {self._names[i]} gave no good reading in {self._patience:.0f} s: {cause}"
                    )
                time.sleep(min(0.2, self.rig.period))
        return taken[0], taken[-1]

    def _running(self, seq: int) -> Rig:
        """The rig as the daemon has it: the file may have been edited since it was loaded."""
        setup = self._journal.setup(seq)
        if not setup or setup.rig_file == self.rig.text:
            return self.rig
        running = parse_rig(setup.rig_file, self.rig.path)
        self._check(running)
        return running

    def _values(self, scan: Scan, start: int) -> list[tuple[float | None, str]]:
        """For each channel: its new reading if it has one, or why it is not good."""
        found, readings = [], scan.readings
        block = self._bank.calibrate(readings)
        for name, (factor, offset) in zip(self._names, self._factors, strict=True):
            row = self._bank.row[name]
            own = name == self.channel or self.raw_reference
            value = float(block.indication[row, 0] if own else scan.numbers[0, row])
            # A missing or expired curve says nothing against an indication. The instrument's own doubt does.
            sound = _DOUBTS.isdisjoint(block.flags.get(row, ())) if own else scan.quality[row] == GOOD
            if np.isnan(value) or not sound:
                found.append((None, ", ".join(scan.flags.get(row, ())) or "bad"))
            else:
                new = readings.fresh[row, 0] and scan.time - 1e6 * readings.age[row, 0] >= start
                found.append((value * factor + offset if new else None, ""))
        return found
