"""Makes the pictures in images/. After `make test`, run `.venv/bin/python docs/pictures.py [NAME...]`."""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from PIL import Image
from playwright.sync_api import Page, sync_playwright
from scipy.signal import lfilter

DOCS = Path(__file__).resolve().parent
PATH = os.pathsep.join(
    [str(Path(sys.executable).parent), str(DOCS.parent / ".servers/bin"), os.environ["PATH"]]
)
INK, WATER, OIL, GAMMA = "#222222", "#9cc7ea", "#f3d58a", "#c0392b"


def save(name: str, png: bytes) -> None:
    """With a palette, which takes a third of the bytes."""
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.quantize(256, Image.Quantize.FASTOCTREE).save(DOCS / f"images/{name}.png", optimize=True)


@contextmanager
def drawing(name: str) -> Iterator[Axes]:
    figure = Figure(figsize=(6.4, 5.6), dpi=110)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 12), ylim=(0, 10.5))
    axes.set_axis_off()
    yield axes
    figure.savefig(png := io.BytesIO())
    save(name, png.getvalue())


def label(axes: Axes, x: float, y: float, text: str, align: str = "center", box: bool = False) -> None:
    frame = {"facecolor": "white", "edgecolor": INK if box else "none", "pad": 5 if box else 2}
    axes.text(x, y, text, ha=align, va="center", size=11, color=INK, bbox=frame)


def arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float], style: str = "<->") -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": style, "color": INK, "shrinkA": 0, "shrinkB": 0})


def column(_: Path) -> None:
    with drawing("column") as axes:
        for low, high, colour, text in (
            (0.5, 4, WATER, r"water, $\rho_w$"),
            (4, 7, OIL, r"oil, $\rho_k$"),
            (7, 10, "white", r"air, $\rho_a$"),
        ):
            axes.add_patch(Rectangle((4.6, low), 2.4, high - low, facecolor=colour, edgecolor=INK))
            axes.text(5.8, (low + high) / 2, text, ha="center", size=11)
        axes.plot([7, 8.8, 8.8], [9.3, 9.3, 1.2], color=INK)
        axes.plot([7, 8.8], [1.2, 1.2], color=INK)
        label(axes, 8.8, 1.2, "$P_i$", box=True)
        label(axes, 9.4, 1.2, "heads", "left")
        label(axes, 9, 5.5, "air-filled\nreference leg", "left")
        label(axes, 7.9, 9.65, "upper tap")
        label(axes, 7.75, 0.8, "lower tap")
        for x, top, text in ((1, 9.3, "$L_T$"), (2.2, 7, "$L_L$"), (3.5, 4, "$L_w$, $L_{so}$")):
            axes.hlines([1.2, top], x - 0.3, 4.6, "grey", ":", linewidth=1)
            arrow(axes, (x, 1.2), (x, top))
            label(axes, x, (1.2 + top) / 2, text)


def riser(_: Path) -> None:
    with drawing("riser") as axes:
        random = np.random.default_rng(0)
        heights = 1.5 + 8.5 * random.random(700) ** 1.8
        axes.scatter(random.uniform(4.6, 6.9, 700), heights, 3, "#b59b6b")
        axes.vlines([4.5, 7], 1.5, 10, INK, linewidth=2)
        axes.plot([3.4, 8.2], [6, 6], "--", color=GAMMA)
        axes.add_patch(Circle((3.4, 6), 0.18, color=GAMMA))
        label(axes, 3.3, 6.6, "source")
        label(axes, 8.2, 6, "counter", box=True)
        label(axes, 8.2, 6.85, "$I$ (empty: $I_0$)")
        axes.plot([7, 10, 10, 7], [8, 8, 4, 4], color=INK)
        label(axes, 10, 5, r"$\Delta P$", box=True)
        axes.hlines([4, 8], 10, 11.5, "grey", ":", linewidth=1)
        arrow(axes, (11.2, 4), (11.2, 8))
        label(axes, 11.2, 6, r"$\Delta H$")
        axes.hlines([1.5, 6], 1, [4.5, 3.2], "grey", ":", linewidth=1)
        arrow(axes, (1.3, 1.5), (1.3, 6))
        label(axes, 1.3, 3.75, "elevation")
        arrow(axes, (4.5, 9.3), (7, 9.3))
        label(axes, 5.75, 9.3, "$D$")
        label(axes, 5.75, 4.9, "solid\nfraction " + r"$\varepsilon$")
        arrow(axes, (5.75, 0.7), (5.75, 1.5), "->")
        label(axes, 5.75, 0.4, r"gas: $Q$, $\rho_g$")
        arrow(axes, (8.2, 2), (7, 2), "->")
        label(axes, 8.3, 2, r"solids: $G_s$, $\rho_s$, $\mu$", "left")


def shell(script: str, folder: Path) -> None:
    subprocess.run(["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": PATH}, check=True)


def blocks(page: str, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", (DOCS / page).read_text(), re.S | re.M)


def budget(folder: Path) -> None:
    shell(blocks("how-to/explain.md", "sh")[0].rstrip() + " --plot budget.png", folder)
    save("budget", (folder / "budget.png").read_bytes())


def noise(folder: Path) -> None:
    white, driving, under = np.random.default_rng(1).normal(0, 0.4, (3, 3000))
    channels = {
        "white": white,
        "correlated": lfilter([0.6], [1, -0.8], driving),
        "drifting": under + np.linspace(0, 3, 3000),
    }
    rig = "".join(f'[channels.{name}]\nunit = "l/min"\n' for name in channels)
    (folder / "rig.toml").write_text(f'[rig]\nname = "noise"\n{rig}')
    rows = 40 + np.column_stack(list(channels.values()))
    np.savetxt(folder / "steady.csv", rows, "%.5f", ",", header=",".join(channels), comments="")
    shell(blocks("how-to/noise.md", "sh")[0].splitlines()[-1], folder)
    save("noise", (folder / "noise.png").read_bytes())


@contextmanager
def browser(url: str, width: int, height: int) -> Iterator[Page]:
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=shutil.which("chromium", path=PATH), args=["--disable-background-networking"]
        )
        page = chromium.new_page(viewport={"width": width, "height": height})
        page.goto(url)
        yield page
        chromium.close()


def certificate(folder: Path) -> None:
    (folder / "rig.toml").write_text(blocks("tutorials/calibration.md", "toml")[0])
    script = "".join(blocks("tutorials/calibration.md", "sh"))
    before, command, _ = script.partition("rigfuse cal certificate")
    shell(f"{before}{command} rig.toml TT-101", folder)
    with browser((folder / "TT-101-1.html").as_uri(), 860, 1050) as page:
        save("certificate", page.screenshot())


@contextmanager
def demo(example: str, folder: Path) -> Iterator[Page]:
    command = [sys.executable, "-m", "rigfuse", "demo", example, "--keep", str(folder / "demo")]
    with (folder / "log").open("w") as log, subprocess.Popen(command, cwd=folder, stdout=log) as process:
        try:
            while not (url := re.search(r"http://[\d.:]+", (folder / "log").read_text())):
                if process.poll() is not None:
                    raise SystemExit("The demo did not start.")
                time.sleep(0.2)
            with browser(url[0], 1440, 815) as page:
                yield page
        finally:
            process.terminate()


def panel(folder: Path) -> None:
    with demo("holdup", folder) as page:
        page.wait_for_timeout(68_000)  # a whole cycle, and until the column holds both liquids again
        save("panel", page.screenshot())


def experiment(folder: Path) -> None:
    with demo("pipe", folder) as page:
        rig = next(folder.glob("demo/*.toml"))
        shell(f"rigfuse experiment start {rig} 'Run 1' --operator 'Operator 1'", folder)
        for _ in range(4):
            shell(f"rigfuse point {rig} --duration '3 s'", folder)
        shell(f"rigfuse note {rig} 'Changed the strainer'", folder)
        page.reload()
        page.wait_for_timeout(3000)
        cards = [page.locator(card).bounding_box() for card in (".card.points", ".card.logbook")]
        top = min(card["y"] for card in cards if card) - 12
        bottom = max(card["y"] + card["height"] for card in cards if card) + 12
        clip = {"x": 0, "y": top, "width": 1440, "height": bottom - top}
        save("experiment", page.screenshot(full_page=True, clip=clip))  # pyright: ignore[reportArgumentType]


if __name__ == "__main__":
    PICTURES = {f.__name__: f for f in (column, riser, budget, noise, certificate, panel, experiment)}
    for wanted in sys.argv[1:] or PICTURES:
        with tempfile.TemporaryDirectory() as scratch:
            PICTURES[wanted](Path(scratch))
