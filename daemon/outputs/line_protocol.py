"""Scans in InfluxDB's line protocol. No I/O."""

import re
from functools import lru_cache

from ...fusion.flags import BAD
from ..scan import Layout, Scan


def encode(scan: Scan) -> str:
    """A line for each value, with its time in nanoseconds."""
    end = f'",seq={scan.seq}i {scan.time}000\n'
    lines = []
    rows = zip(_series(scan.layout), scan.quality.tolist(), *scan.numbers[:3].tolist(), strict=True)
    for row, (series, quality, value, u, expanded) in enumerate(rows):
        numbers = "" if quality == BAD else f"value={value!r},u={u!r},expanded={expanded!r},"
        flags = re.sub(r'["\\]', r"\\\g<0>", ",".join(scan.flags[row])) if row in scan.flags else ""
        lines.append(f'{series} {numbers}quality={quality}i,flags="{flags}{end}')
    return "".join(lines)


@lru_cache(maxsize=8)
def _series(layout: Layout) -> list[str]:
    return [
        f"rigfuse,quantity={_tag(name)},rig={_tag(layout.rig)},unit={_tag(unit)}"
        for name, unit in zip(layout.names, layout.units, strict=True)
    ]


def _tag(text: str) -> str:
    return re.sub(r"[ ,=]", r"\\\g<0>", text)
