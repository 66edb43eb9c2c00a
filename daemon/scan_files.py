"""Evaluated blocks as CSV or JSON lines."""

import csv
import io
from typing import BinaryIO

from ..fusion import Results
from ..fusion.flags import BAD, QUALITIES
from .scan import Layout, iso_time, scans_of


class JsonLinesWriter:
    def __init__(self, stream: BinaryIO, layout: Layout) -> None:
        self._stream = stream
        self._layout = layout
        self._seq = 1

    def write(self, results: Results) -> None:
        self._stream.write(b"".join(scan.json + b"\n" for scan in scans_of(self._layout, self._seq, results)))
        self._seq += len(results.context.readings)

    def finish(self) -> None:
        self._stream.flush()


class CsvWriter:
    """Five columns a value. Names start with a letter, so no cell can read as a spreadsheet formula."""

    def __init__(self, stream: BinaryIO, layout: Layout) -> None:
        self._stream = stream
        self._layout = layout
        self._seq = 1
        self._text = io.StringIO()
        self._csv = csv.writer(self._text, lineterminator="\n")
        header = ["seq", "time"]
        for name, unit in zip(layout.names, layout.units, strict=True):
            suffix = "" if unit == "1" else f" [{unit}]"
            header += [f"{name}{part}{suffix}" for part in ("", ".u", ".expanded")]
            header += [f"{name}.quality", f"{name}.flags"]
        self._csv.writerow(header)

    def write(self, results: Results) -> None:
        for scan in scans_of(self._layout, self._seq, results):
            cells = [scan.seq, iso_time(scan.time)]
            for row, (numbers, quality) in enumerate(
                zip(scan.numbers[:3].T.tolist(), scan.quality.tolist(), strict=True)
            ):
                cells += ["", "", ""] if quality == BAD else numbers
                cells += [QUALITIES[quality], " ".join(scan.flags.get(row, ()))]
            self._csv.writerow(cells)
        self._seq += len(results.context.readings)
        self.finish()

    def finish(self) -> None:
        self._stream.write(self._text.getvalue().encode())
        self._text.seek(0)
        self._text.truncate()


WRITERS = {"csv": CsvWriter, "jsonl": JsonLinesWriter}
