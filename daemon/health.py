"""How the daemon, its devices and its outputs are doing."""

import logging
from dataclasses import dataclass, field

log = logging.getLogger("rigfuse")


@dataclass
class Condition:
    """The state of one device or output. It logs a line when that changes, and only then."""

    subject: str
    ok: bool | None = None  # None until it has been tried
    problem: str = ""
    errors: int = 0

    def works(self, message: str) -> None:
        if not self.ok:
            log.info("%s: %s", self.subject, message)
        self.ok, self.problem = True, ""

    def fails(self, problem: str) -> None:
        if self.ok is not False:
            log.warning("%s: %s", self.subject, problem)
        self.ok, self.problem = False, problem
        self.errors += 1


@dataclass
class OutputCondition(Condition):
    rejected: int = 0  # points that the other end will never take
    lost: int = 0  # scans that left the journal, or never reached it, before this output had them


@dataclass
class JournalCondition(Condition):
    size: int = 0  # bytes on the disk
    limit: int = 0  # bytes that it may take now: `max_size`, or less on a disk that is nearly full
    waiting: int = 0  # scans held in memory because they cannot be written yet
    lost: int = 0  # scans that were never written
    pruned: int = 0  # old scans deleted to keep to the limit and the retention
    damaged: int = 0  # times that its file was found damaged or gone, and begun again


@dataclass
class Health:
    scans: int = 0
    missed: int = 0  # slots of the schedule that passed with no scan
    scan_seconds: float = 0.0  # from the newest scan's slot until it was journalled
    reloads: int = 0  # rig files taken up since the start
    reload_problem: str = ""  # why the last one was refused, if it was
    journal: JournalCondition = field(default_factory=lambda: JournalCondition("journal"))
    devices: dict[str, Condition] = field(default_factory=dict)
    outputs: dict[str, OutputCondition] = field(default_factory=dict)

    def device(self, name: str) -> Condition:
        return self.devices.setdefault(name, Condition(f"device {name}"))

    def output(self, name: str) -> OutputCondition:
        return self.outputs.setdefault(name, OutputCondition(name))
