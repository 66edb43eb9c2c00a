"""What the manual's pages hold."""

import re

from . import ROOT
from .rigs import on_free_ports

EXTENDING = ROOT / "docs/how-to/extending.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


def plugin_rig(folder):
    """The rig file of the page on plug-ins, with its files beside it."""
    folder.mkdir(exist_ok=True)
    for source in blocks(EXTENDING, "python"):
        with (folder / re.match(r"# (\w+\.py)", source)[1]).open("a") as file:
            file.write(source)
    (folder / "rig.toml").write_text(on_free_ports(blocks(EXTENDING, "text")[0]))
    return folder / "rig.toml"
