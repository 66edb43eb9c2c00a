"""`rigfuse replay`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .common import RigFile, TimeColumn, output_file


class Format(StrEnum):
    csv = "csv"
    jsonl = "jsonl"


def command(
    rig_file: RigFile,
    file: Annotated[Path, typer.Argument(help="The recording: raw readings, a row a scan.")],
    format: Annotated[
        Format | None, typer.Option(help="By default the output's ending, or else csv.")
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Instead of standard output.")] = None,
    time_column: TimeColumn = None,
    publish: Annotated[
        bool, typer.Option("--publish", help="Also send the scans to the rig's outputs.")
    ] = False,
) -> None:
    """Put a recording through the same pipeline as live scans."""
    import asyncio
    import time
    from dataclasses import replace

    from ..config import load_rig
    from ..daemon.publish import UndeliveredError, open_publisher
    from ..daemon.scan import Layout
    from ..daemon.scan_files import WRITERS
    from ..drivers.recordings import read_recording
    from ..fusion import Pipeline

    rig = load_rig(rig_file)
    blocks = read_recording(rig, file, time_column)
    chosen = format or (Format.jsonl if output and output.suffix == ".jsonl" else Format.csv)
    with output_file(output, file, rig_file) as stream:
        writer = WRITERS[chosen](stream, Layout.of(rig))

        async def send() -> None:
            # A database would file a recording with no date under 1970.
            now = time.time_ns() // 1000
            async with open_publisher(rig) as publisher:
                for block in blocks:
                    writer.write(
                        await publisher.publish(
                            block if block.dated else replace(block, time=block.time + now)
                        )
                    )

        if publish:
            try:
                asyncio.run(send())
            except UndeliveredError as error:
                print(f"{file}: not all of it was published: {error}", file=sys.stderr)
                raise typer.Exit(1) from None
        else:
            pipeline = Pipeline(rig.plan)
            for block in blocks:
                writer.write(pipeline.evaluate(block))
        writer.finish()
