"""What `rigfuse riser` prints."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..reports.riser import WordedTable, rates_table
from ..workflows.riser_counts import Counting, CountProgress
from ..workflows.riser_reference import Reference, StoredRates
from .common import progress_bar, show, table


def show_worded(parts: Iterable[str | WordedTable]) -> None:
    show(*(part if isinstance(part, str) else table(*part.headers, rows=part.rows) for part in parts))


@contextmanager
def counting_progress() -> Iterator[CountProgress]:
    with progress_bar("counting", counted=True) as progress:

        def report(counting: Counting) -> None:
            if not counting.taken:
                where = "through the running daemon" if counting.through_daemon else "on the instruments"
                print(f"Taking {counting.wanted} counts {where}.", file=sys.stderr)
            progress(counting.taken, counting.wanted)

        yield report


def show_reference(reference: Reference, dry_run: bool) -> None:
    show_worded([rates_table(reference.rates), ""])
    for rate in reference.rates:
        for failure in [rate.void] if rate.void else rate.chart.failures:
            print(f"{rate.gauge}: {failure}", file=sys.stderr)
        if not (rate.accepted or dry_run):
            hint = "" if rate.void else " Find the cause and count again, or use --force."
            print(f"{rate.gauge}: its rate was not stored.{hint}", file=sys.stderr)


def show_stored(rig_file: Path, stored: StoredRates) -> None:
    print(f"Stored {', '.join(stored.other_errors)} in {rig_file}. The file as it was: {stored.backup}")
    for name, others in stored.other_errors.items():
        if others:
            print(f"{name} keeps its other sources of error: {', '.join(others)}")
    print("A running daemon uses the new rates once it is reloaded or restarted.")
