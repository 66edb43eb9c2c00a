"""`rigfuse probe`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import positive, progress_bar, show, table

if TYPE_CHECKING:
    from ..workflows.probe import ProbedChannel


def command(
    rig_file: Annotated[
        Path | None, typer.Argument(metavar="[RIG]", help="The rig file.", show_default=False)
    ] = None,
    search: Annotated[
        str | None,
        typer.Option(
            metavar="PORT", help="In place of a rig file: look for Modbus units on this serial bus."
        ),
    ] = None,
    units: Annotated[
        str | None,
        typer.Option(metavar="IDS", help="The unit ids to look for, as in 1-10,247. All by default."),
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(parser=positive, metavar="SECONDS", help="How long each is waited for. 0.1 by default."),
    ] = None,
) -> None:
    """Read each channel once, or search a serial bus. Shows the raw words, and each byte order."""
    from ..config import InputError

    if rig_file and not (search or units or timeout):
        _probe(rig_file)
    elif search and not rig_file:
        _search(search, units, timeout or 0.1)
    else:
        raise InputError(
            "give either a rig file, or --search with a port. --units and --timeout go with --search"
        )


def _search(port: str, units: str | None, timeout: float) -> None:

    from ..workflows.search import ALL_UNITS, parse_units, search_bus

    with progress_bar("searching") as progress:
        found = search_bus(port, parse_units(units) if units else ALL_UNITS, timeout, progress)
    for each in found:
        typer.echo(f'url = "{each.url}"')
        for unit in each.units:
            typer.echo(f"  unit_id = {unit}")
    if not found:
        typer.echo("No unit answered. Try A and B the other way round, or a longer --timeout", err=True)
        raise typer.Exit(1)


def _probe(rig_file: Path) -> None:
    from ..config import load_rig
    from ..workflows.probe import probe

    devices = probe(load_rig(rig_file))
    for device in devices:
        others = list(dict.fromkeys(key for channel in device.channels for key in channel.probe.alternatives))
        headers = ("channel", "where", "received", *(f"{key}>" for key in others), "as configured")
        rows = [_row(channel, others) for channel in device.channels]
        show(f"{device.name} at {device.endpoint}", table(*headers, rows=rows), "")
    if any(channel.probe.fault.spoils for device in devices for channel in device.channels):
        raise typer.Exit(1)


def _row(channel: ProbedChannel, others: list[str]) -> list[str]:
    from ..fusion.uncertainty.rounding import with_uncertainty

    probe = channel.probe
    words = [*channel.flags, probe.note]
    if channel.quality == "bad":
        outcome = f"bad: {'; '.join(filter(None, words))}"
    else:
        value = with_uncertainty(channel.value, channel.expanded, channel.unit)
        outcome = f"{value}, {channel.quality} {' '.join(channel.flags)}".strip()
        outcome += f"; {probe.note}" * bool(probe.note)
    alternatives = (f"{probe.alternatives[key]:.7g}" if key in probe.alternatives else "" for key in others)
    return [channel.name, probe.where, probe.received, *alternatives, outcome]
