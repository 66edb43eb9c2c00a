"""How often the intervals hold the truth: each model kind against each imperfection of a real signal.

A cell is the share of values marked good, the share of those that hold the truth, and the intervals' width
over the ideal. docs/explanations/honesty.md has the method. Exits with 1 if a cell falls short.
"""

import argparse
import re
import sys
from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from honesty_kinds import KINDS, WINDOW, Kind

from rigfuse.config import Readings, parse_rig
from rigfuse.fusion import Pipeline
from rigfuse.fusion.uncertainty.flags import GOOD
from rigfuse.simulators import Simulation

LEAST_HELD, MOST_WIDTH, LEAST_GOOD = 0.93, 1.5, 0.95
SECONDS, SETTLING = 900, 60  # of each run, at a scan a second, and of its start, which is not scored
FINE = 4  # steps of the simulation in a scan
COPIES = {"": 6, "merge": 10, "average": 16, "total": 64}
# A cell that falls short, but holds the truth this often, is run again with so many times the rigs.
DOUBTFUL, MORE = 0.88, 5

# Readings are in per cent of the usual value, so their noise is 1. A moving value rests and ramps in turn.
RAMPS = np.array([(0, 100), (60, 100), (100, 120), (160, 120), (240, 80), (300, 80), (340, 100)])


@dataclass(frozen=True)
class Imperfection:
    moving: bool = False
    faults: tuple[str, ...] = ()  # as for --fault. Those of sensors are on x alone
    stated: str = ""  # x's keys in the rig file, with each size in {}
    hidden: str = ""  # more keys, which only the simulator is told
    allowance: str = ""  # one more source for x, which only the rig file has
    polled: int = 1  # seconds between x's readings
    sound: bool = True  # whether nearly all values must be good
    limit: str = ""  # the key that covers it, where the readings cannot reveal it
    revealed_by: tuple[str, ...] = ()  # but for kinds that are "redundant", or are an "average" or "total"


SLUGS, PULSATION = "slug:size=0.2,period=20s", "pulsation:size=0.2,period=2.7s"
HYSTERESIS, DRIFT, COARSE = "hysteresis:size=2", f"drift:rate={4 / SECONDS}", "quantised:step=10"
TIME = ("average", "total")

IMPERFECTIONS = {
    "white noise": Imperfection(),
    "moving": Imperfection(True),
    "coloured": Imperfection(faults=("coloured:time=5s",)),
    "coloured, stated": Imperfection(stated='correlation_time = "5 s"'),
    "coloured, moving": Imperfection(True, ("coloured:time=5s",)),
    "noisier": Imperfection(faults=("wander:size=2,time=2s",), sound=False, limit="u", revealed_by=TIME),
    "damped": Imperfection(True, hidden='response_time = "4 s"', limit="response_time"),
    "damped, stated": Imperfection(True, stated='response_time = "4 s"'),
    "held": Imperfection(faults=("held:time=5s",)),
    "held, moving": Imperfection(True, ("held:time=5s",), limit="response_time", revealed_by=("redundant",)),
    "held, stated": Imperfection(True, ("held:time=5s",), stated='response_time = "0 s"'),
    "slowly polled": Imperfection(True, polled=10),
    "quantised": Imperfection(faults=("quantised:step=1",)),
    "coarse": Imperfection(faults=(COARSE,), limit="half_width"),
    "coarse, stated": Imperfection(faults=(COARSE,), allowance="half_width = {5}"),
    "hysteresis": Imperfection(True, (HYSTERESIS,), sound=False, limit="u"),
    "hysteresis, stated": Imperfection(True, (HYSTERESIS,), allowance="u = {2}"),
    "drift": Imperfection(faults=(DRIFT,), sound=False, limit="half_width", revealed_by=("redundant",)),
    "drift, stated": Imperfection(faults=(DRIFT,), allowance="half_width = {4}"),
    "frozen": Imperfection(True, ("stuck:from=700s",), sound=False),
    "over its range": Imperfection(faults=(SLUGS,), stated="range = [0, {115}]", sound=False),
    "saturated": Imperfection(faults=(SLUGS, "clipped:high=110"), sound=False, limit="range"),
    "slugs": Imperfection(faults=(SLUGS,)),
    "pulsation": Imperfection(faults=(PULSATION,), sound=False),
}


class Cell(NamedTuple):
    good: float
    held: float  # NaN where under 2 % are good
    width: float
    verdict: str  # nothing, "limit", "wide", or how it falls short

    @property
    def falls_short(self):
        return self.verdict not in ("", "limit", "wide")

    def __str__(self):
        figures = f"{self.good * 100:.0f}"
        if not np.isnan(self.held):
            figures += f"/{self.held * 100:.0f}/{self.width:.1f}"
        return {"": "{}", "limit": "({})", "wide": "{}†"}.get(self.verdict, "**{}**").format(figures)


def _rig(kind: Kind, flaw: Imperfection, simulated: bool):
    scale, constants = kind.usual / 100, []

    def sized(keys):
        return re.sub(r"\{(\d+)\}", lambda found: repr(int(found[1]) * scale), keys)

    def constant(found):
        value, _, unit = found[1].partition(" ")
        constants.append(f'c{len(constants)} = {{ value = {value}, unit = "{unit or 1}", u = 0 }}')
        return f'"c{len(constants) - 1}"'

    own = f"{flaw.stated}\n{flaw.hidden if simulated else ''}\n"
    if flaw.allowance and not simulated:
        own += f'uncertainty = [{{ name = "more", {flaw.allowance} }}]\n'
    text = '[rig]\nname = "honesty"\nperiod = "1 s"\n'
    for name in "xyz" if kind.redundant else "x":
        text += f'[channels.{name}]\nunit = "{kind.unit}"\nscale = {scale}\nu = {scale}\neffect = "random"\n'
        text += sized(own) * (name == "x")
    if not simulated:
        text += f"[models]\nm = {{ {re.sub('<(.*?)>', constant, kind.keys)} }}\n"
        if kind.over_time:
            window = f', window = "{WINDOW} s"' * (kind.over_time == "average")
            text += f'over_time = {{ kind = "{kind.over_time}", input = "{kind.output}"{window} }}\n'
    return parse_rig("\n".join([text, "[constants]", *constants]))


@lru_cache(2)
def _signals(flaw: Imperfection, copies: int, seed: int):
    """Raw readings by copy, channel and scan, and the true value by copy and step."""
    rig = _rig(Kind(100, "1", "", "", float, redundant=True), flaw, simulated=True)
    t = np.arange((SECONDS - 1) * FINE + 1) / FINE
    surges = [each for each in flaw.faults if each.startswith(("slug", "pulsation"))]
    # One flow past all three sensors. Each copy rests at another level, so at another place in a coarse step.
    resting = 10 * ((0.618034 * np.arange(copies) + 0.3 * seed) % 1 - 0.5)
    level = np.interp(t % RAMPS[-1, 0], *RAMPS.T)[:, None] if flaw.moving else 100 + 0 * t[:, None]
    if surges:
        plain = parse_rig('[rig]\nname = "r"\n[channels.x]\nunit = "1"\nu = 0\n')
        level = level * Simulation(plain, seed, copies=copies, faults=surges).series(t)[1]["x"].T
    level = level + resting
    faults = [f"{each},channel=x" for each in flaw.faults if each not in surges]
    simulation = Simulation(
        rig, seed, copies=copies, faults=faults, process=lambda _: dict.fromkeys("xyz", level)
    )
    return simulation.series(t)[0][..., ::FINE], level.T


@cache
def _curve(kind: Kind):
    levels = np.linspace(65, 145, 321)
    return levels, [kind.truth(level * kind.usual / 100) for level in levels]


def _truth(kind: Kind, level, age):
    """By copy and scan. An average is that of the whole time which its readings stand for."""
    value = np.interp(level, *_curve(kind))
    if not kind.over_time:
        # A value from one reading is published with that reading's age.
        return value[:, FINE * (np.arange(SECONDS) - age.astype(int) * (not kind.redundant))]
    total = np.pad(np.cumsum(value[:, 1:] + value[:, :-1], axis=1) / (2 * FINE), ((0, 0), (1, 0)))
    if kind.over_time == "total":
        return total[:, ::FINE]
    ends = np.minimum(FINE * np.arange(SECONDS) + FINE // 2, total.shape[1] - 1)
    starts = np.maximum(FINE * np.arange(SECONDS) + FINE // 2 - FINE * WINDOW, 0)
    return (total[:, ends] - total[:, starts]) * FINE / (ends - starts)


def run(kind: Kind, flaw: Imperfection, seed: int = 1, part: float = 1.0):
    """By copy and scan: the errors, the expanded uncertainties, and whether each value is good."""
    copies = max(2, round(part * COPIES[kind.over_time or "merge" * kind.redundant]))
    raw, level = _signals(flaw, round(part * COPIES["total"]), seed)
    plan, age = _rig(kind, flaw, simulated=False).plan, np.arange(SECONDS) % flaw.polled
    found = np.empty((3, copies, SECONDS))
    for copy in range(copies):
        own = raw[copy, : len(plan.channels)].copy()
        own[0] = own[0, np.arange(SECONDS) - age]
        # The clock picks the scans at which a pipeline learns, so each copy has its own.
        readings = Readings.of(own, 1000.0 * copy + np.arange(SECONDS))
        readings.age[0], readings.fresh[0] = age, age == 0
        results = Pipeline(plan).evaluate(readings)
        row = results.names.index("over_time" if kind.over_time else kind.output)
        found[:, copy] = results.value[row], results.expanded[row], results.quality[row] == GOOD
    found[0] -= _truth(kind, level[:copies], age)
    errors, expanded, good = found[..., SETTLING:]
    return errors, expanded, good > 0


def cell(kind: Kind, flaw: Imperfection, seed: int = 1, part: float = 1.0) -> Cell:
    """With `part` of the usual number of rigs."""
    found = _score(kind, flaw, seed, part)
    return (
        _score(kind, flaw, seed, part * MORE)
        if found.falls_short and found.held > DOUBTFUL and found.width < 1.1 * MOST_WIDTH
        else found
    )


def _score(kind: Kind, flaw: Imperfection, seed: int, part: float) -> Cell:
    errors, expanded, good = run(kind, flaw, seed, part)
    held = width = np.nan
    if good.mean() >= 0.02:
        held = np.mean(np.abs(errors[good]) <= expanded[good])
        # A total's error grows, so its ideal is found for each scan.
        squares = np.ma.array(errors**2, mask=~good).mean(axis=0 if kind.over_time == "total" else None)
        width = expanded[good].mean() / np.broadcast_to(2 * np.sqrt(squares), good.shape)[good].mean()
    short = {
        "too few hold the truth": held < LEAST_HELD,
        "too wide": width > MOST_WIDTH,
        "too few are good": flaw.sound and good.mean() < LEAST_GOOD,
    }
    faults = tuple(text for text, found in short.items() if found)
    revealed = {kind.over_time, "redundant" * kind.redundant} & set(flaw.revealed_by)
    # A merge takes a few of an average's windows to find a bias.
    if kind.over_time and kind.redundant and "redundant" in flaw.revealed_by and not flaw.sound:
        revealed = set()
    verdict = "limit" if faults and flaw.limit and not revealed else ", ".join(faults)
    if faults == ("too wide",) and kind.over_time and _is_cautious(kind, flaw):
        verdict = "wide"
    return Cell(good.mean(), held, width, verdict)


def _is_cautious(kind: Kind, flaw: Imperfection) -> bool:
    """Whether an average or a total is meant to be wider than the errors that it makes here."""
    changes = flaw.moving or {SLUGS, PULSATION} & set(flaw.faults)
    return bool(flaw.allowance or (changes if kind.over_time == "average" else flaw.faults == (SLUGS,)))


def tables(cells) -> str:
    """In Markdown, with up to eight kinds in each."""
    flaws, kinds = (list(dict.fromkeys(each)) for each in zip(*cells, strict=True))
    lines = []
    for start in range(0, len(kinds), 8):
        some = kinds[start : start + 8]
        rows = [["", *some], *([flaw, *(str(cells[flaw, kind]) for kind in some)] for flaw in flaws)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        lines += [f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows] + [""]
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--kind", action="append", choices=KINDS, metavar="NAME", help="only this; may be repeated"
    )
    parser.add_argument(
        "--imperfection", action="append", choices=IMPERFECTIONS, metavar="NAME", help="likewise"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--part", type=float, default=1.0, help="of the usual number of rigs")
    parser.add_argument(
        "--write", action="store_true", help="put the whole table in docs/explanations/honesty.md"
    )
    options = parser.parse_args()
    if options.write and (options.kind or options.imperfection):
        parser.error("--write takes the whole table")
    cells = {
        (flaw, kind): cell(KINDS[kind], IMPERFECTIONS[flaw], options.seed, options.part)
        for flaw in options.imperfection or IMPERFECTIONS
        for kind in options.kind or KINDS
    }
    print("% good / % of those that hold the truth / width over the ideal")
    print("(A limit, which a key covers.) Wider than the ideal by design†. **Falls short.**\n")
    print(tables(cells))
    if options.write:
        page = Path(__file__).parents[1] / "docs/explanations/honesty.md"
        marked = r"(?s)(?<=<!-- table -->\n).*(?=<!-- end -->)"
        page.write_text(re.sub(marked, f"\n{tables(cells)}\n", page.read_text()))
    short = [f"{kind}, {flaw}: {each.verdict}" for (flaw, kind), each in cells.items() if each.falls_short]
    count = Counter(each.verdict for each in cells.values())
    summary = f"{count['']} cells pass, {count['limit']} are limits, {count['wide']} are wide by design"
    print(*short, f"{summary}, and {len(short)} fall short.", sep="\n")
    sys.exit(bool(short))


if __name__ == "__main__":
    main()
