"""What a live scan costs with 50 models and 50 averages, against 5 and 5."""

from itertools import count

import numpy as np
from harness import best_times, report, scratch

from rigfuse.config import Readings
from rigfuse.daemon.hub import Hub
from rigfuse.records.journal.writer import Journal
from support.rigs import rig_of

SCANS, WINDOW = 100, 600
_PART = """
[channels.dp{i}]
unit = "kPa"
uncertainty = [{{ name = "span", u = 0.02 }}, {{ name = "noise", u = 0.1, effect = "random" }}]
[models.speed{i}]
kind = "formula"
expression = "sqrt(2 * dp{i} / density)"
[models.mean{i}]
kind = "average"
input = "speed{i}"
window = "1 min"
"""


def scanning(size, folder):
    """A function that evaluates, journals and words the rig's next scans, at 10 Hz and with full windows."""
    constants = '[constants]\ndensity = { value = 998, unit = "kg/m^3", u = 2 }\n'
    folder.mkdir()
    rig = rig_of(constants + "".join(_PART.format(i=i) for i in range(size)), folder, "100 ms")
    rig.state_dir.mkdir(parents=True)
    hub, rng, ticks = (
        Hub(rig, Journal(rig.state_dir, rig.journal, rig.period)),
        np.random.default_rng(1),
        count(),
    )

    def scan(scans=SCANS):
        for _ in range(scans):
            hub.process(Readings.of(rng.normal(5, 0.1, (size, 1)), [next(ticks) / 10]))
            assert hub.latest.json

    scan(WINDOW)
    assert not hub.latest.quality.any()
    return scan


def main():
    with scratch() as folder:
        few, many = best_times(scanning(5, folder / "few"), scanning(50, folder / "many"))
    report("5 models and 5 averages, ms a scan", f"{few / SCANS * 1e3:.1f}")
    report("50 and 50, as a multiple of that", f"{many / few:.1f}", "≤ 10", many <= 10 * few)


if __name__ == "__main__":
    main()
