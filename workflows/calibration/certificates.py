"""Certificates, and the plot of an instrument's history. Both draw, so keep them off an event loop."""

from dataclasses import dataclass

from ...calibration import times
from ...calibration.register import register_of
from ...calibration.timeline import in_force_at
from ...config import InputError, Rig
from ...reports.language import speaking
from .overview import history


@dataclass(frozen=True)
class Certificate:
    name: str  # for its file, without the ending
    content: bytes
    lacks: tuple[str, ...]  # of what ISO/IEC 17025 asks for


def certificate(
    rig: Rig, which: str, *, pdf: bool = False, language: str | None = None, due_date: bool | None = None
) -> Certificate:
    """`which` is a calibration's number, or a tag for the one in force."""
    from ...reports.certificate import certificate_html, issue_of
    from ...reports.pdf import as_pdf

    with register_of(rig) as register:
        if which.isdecimal() and len(which) < 20:
            found = register.calibration(int(which))
        else:
            tag = register.instrument(which).details.tag
            found = in_force_at(times.now(), register.instruments(tag), register.calibrations(tag))
        if not found:
            raise InputError(
                f"{which} has no calibration in force. `rigfuse cal history` gives the numbers of all"
            )
        lacks = issue_of(register, found).lacks
    html = certificate_html(rig, found.id, language, due_date)
    return Certificate(
        f"{found.report.instrument.tag}-{found.id}", as_pdf(html) if pdf else html.encode(), lacks
    )


def history_svg(rig: Rig, tag: str, language: str | None = None) -> bytes:
    from ...reports.plots.calibration import plot_history

    if not (calibrations := history(rig, tag).own):
        raise InputError(f"{tag} has no calibration to draw")
    with speaking(language or rig.language):
        return plot_history(calibrations).encode()
