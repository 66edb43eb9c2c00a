"""An experiment from the page, in headless Chromium."""

import asyncio
import csv
import io
import json
import os
import shutil
import subprocess
import time
import zipfile
from pathlib import Path

import pytest
from playwright.async_api import expect

from rigfuse.config import load_rig
from rigfuse.simulators import Simulation, serve
from support.ports import free_port, listening
from support.processes import RIGFUSE
from support.rigs import example
from support.waiting import until
from support.web import served, web_rig

pytestmark = pytest.mark.asyncio(loop_scope="module")
expect.set_options(timeout=60_000)

MARKUP = "<img src=x onerror=alert(1)> =1+1"
BODY = '[channels.level]\nunit = "mm"\nu = 1\n[channels.other]\nunit = "mm"\nu = 1\n'


class Held(Simulation):
    """The column, standing at one moment of its cycle."""

    at = 0.0

    def truth(self, seconds):
        return super().truth(self.at + 0 * seconds)


async def submit(page, opener, action, **fields):
    await page.get_by_role("button", name=opener, exact=True).click()
    for name, text in fields.items():
        await page.locator(f'dialog.asking [name="{name}"]').fill(text)
    await page.locator("dialog.asking").get_by_role("button", name=action, exact=True).click()


async def downloaded(page, card, name):
    async with page.expect_download() as download:
        await page.locator(card).get_by_role("button", name=name, exact=True).click()
    return Path(await (await download.value).path())


async def fits(page, name):
    """On a desk and a phone. RIGFUSE_SCREENS names a folder for pictures of both."""
    for width in (360, 1440):
        await page.set_viewport_size({"width": width, "height": 900})
        await page.wait_for_function(f"() => document.documentElement.scrollWidth === {width}")
        if folder := os.environ.get("RIGFUSE_SCREENS"):
            await page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=name == "day")


async def test_a_day_on_the_column(page, processes, tmp_path):
    port, asking = free_port(), page.locator("dialog.asking")
    alarm = '[alarms.full]\nvalue = "liquid"\nabove = "1.5 m"\nseverity = "critical"\n'
    (home := tmp_path / "home").mkdir()
    path = example("holdup", home, f'{alarm}[web]\nlisten = "127.0.0.1:{port}"\nwritable = true\n')
    path.write_text(path.read_text().replace('"500 ms"', '"20 s"\nmax_age = "30 s"'))
    column = Held(rig := load_rig(path), seed=1)
    async with serve(rig, column):
        daemon = processes.start("run", path)
        await until(lambda: listening(port), "the web server")
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator('.row[data-name="p1"]')).to_have_attribute("data-quality", "good")

        # A zero at a known head.
        await submit(page, "Zero a channel", "Zero it", value="none")
        await expect(asking.locator(".field .problem-text")).to_contain_text("must be a number")
        await fits(page, "zero")
        await asking.locator('[name="value"]').fill(f"{column.truth(0.0)['p1'][0]:.2f} Pa".replace(".", ","))
        for seconds in ("3", "10", "30"):  # a busy computer gives too few readings in the first
            await asking.locator('[name="duration"]').fill(seconds)
            async with page.expect_response("**/api/v1/zeros") as zeroed:
                await asking.get_by_role("button", name="Zero it").click()
            if (await zeroed.value).ok:
                break
        await expect(page.locator(".entries")).to_contain_text("p1 zeroed")

        await submit(page, "Start an experiment", "Start", name="Run 1", operator="Operator 1")
        await expect(page.locator(".running")).to_contain_text("Run 1")
        truths = []
        for n, column.at in enumerate((5.0, 12.0, 24.0), 1):
            truths.append(column.truth(0.0))
            level = f"{truths[-1]['liquid'][0] * 100:.0f}"
            await page.wait_for_function(
                "(cm) => Math.abs(document.querySelector('.row[data-name=liquid] .value').textContent"
                ".replace(',', '.') / 10 - cm) < 1",
                arg=level,
            )
            await submit(page, "Take a point", "Take it", label=f"valve={10 * n} %", duration="2 s")
            await expect(page.locator(".points tbody tr")).to_have_count(n)
        await submit(page, "Write a note", "Save", text=MARKUP)
        await expect(page.locator(".entries .entry-note")).to_contain_text(MARKUP)

        await expect(page.locator(".alarm")).to_contain_text("above 1500 mm")
        await fits(page, "day")
        await page.get_by_role("button", name="Acknowledge").click()
        await expect(page.locator(".alarm")).to_contain_text("acknowledged")
        column.at = 0.0
        await expect(page.locator(".alarms")).to_be_hidden()

        await submit(page, "Stop", "Stop it")
        await expect(page.locator(".running")).to_contain_text("None is running")
        await expect(page.locator(".scatter .mean")).to_have_count(3)
        table = (await downloaded(page, ".points", "CSV")).read_bytes()
        shutil.copy(await downloaded(page, ".points", "Pack"), tmp_path / "run.zip")
        status = await (await page.request.get(f"http://127.0.0.1:{port}/api/v1/status")).json()
        print(f"{status['missed']} scans missed of {status['scans']}")
        assert await asyncio.to_thread(daemon.stop) == 0
    assert "Traceback" not in daemon.log

    rows = list(csv.DictReader(io.StringIO(table.decode())))
    assert [row["valve"] for row in rows] == ["10 %", "20 %", "30 %"]
    for row, truth in zip(rows, truths, strict=True):
        error = float(row["column.water_holdup"]) - truth["column.water_holdup"][0]
        assert abs(error) < 2 * float(row["column.water_holdup.expanded"])
    report = zipfile.Path(tmp_path / "run.zip", "report.html").read_text("utf-8")
    assert "Alarm full acknowledged" in report and "<img" not in report

    shutil.rmtree(home)
    again = subprocess.run(
        [*RIGFUSE, "points", "run.zip", "--format", "csv"], cwd=tmp_path, capture_output=True
    )
    assert again.stdout == table and b"the same as" in again.stderr


async def test_a_spike_shows_and_a_dragged_range_becomes_a_point_and_a_file(page, tmp_path):
    async with served(web_rig(BODY, tmp_path, "writable = true", period="1 s")) as site:
        now = time.time()
        for ago in range(3000, 0, -1):
            site.scan(now - ago, level=900 if ago == 1501 else 500 + ago % 2, other=400)
        async with site.scanning():
            await page.goto(site.url)
            lane = page.locator(".lane").first
            await lane.get_by_label("Add a value to this plot").select_option("other")
            async with page.expect_response("**/panel/trend?*last=3600*") as history:
                await page.get_by_role("button", name="1 h").click()
            values = (await (await history.value).json())["values"]
            assert max(values["level"]["high"]) == 900 and max(values["level"]["value"]) < 700
            await fits(page, "spike")

            await lane.locator(".plot-area").hover()
            box = await lane.locator(".plot-area").bounding_box()
            await page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 30)
            await page.mouse.down()
            await page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 30, steps=3)
            await page.mouse.up()
            await submit(page, "Make a point", "Save", name=MARKUP)
            await expect(page.locator(".points tbody tr")).to_contain_text([MARKUP])
            await fits(page, "zoomed")
            (point,) = (await site.json("/api/v1/points"))["points"]
            assert point["values"]["level"]["readings"] == pytest.approx(360, abs=15)
            rows = list(csv.DictReader((await downloaded(page, ".trends", "CSV")).read_text().splitlines()))
            assert len(rows) == point["values"]["level"]["readings"] and float(rows[0]["other [mm]"]) == 400

            day = {"from": "2020-01-01T00:00", "to": "2020-01-02T00:00"}
            await submit(page, "Dates", "Show", **day)
            await expect(page.locator(".period")).to_contain_text("2020-01-01 00:00:00")
            await page.get_by_role("button", name="Back to live").click()
            await expect(page.locator(".held")).to_be_hidden()


async def test_a_live_spike_between_two_looks_widens_the_envelope(page, tmp_path):
    async with served(web_rig(BODY, tmp_path)) as site, site.scanning(level=5, other=5):
        async with page.expect_response("**/panel/trend?*last=*"):
            await page.goto(site.url)

        async def spiked():
            while True:
                reply = await page.wait_for_event("response", lambda r: "/panel/trend" in r.url)
                if 900 in json.loads(await reply.text())["values"]["level"]["high"]:
                    return

        waiting = asyncio.create_task(spiked())
        site.scan(level=900)
        site.scan(level=5)
        await asyncio.wait_for(waiting, 60)
        await expect(page.get_by_role("button", name="Take a point")).to_have_count(0)


async def test_the_page_asks_for_the_write_token(page, tmp_path):
    (tmp_path / "token").write_text(token := "a-token-that-writes")
    keys = 'writable = true\nwrite_token_file = "token"'
    async with served(web_rig(BODY, tmp_path, keys)) as site, site.scanning(level=5):
        await page.goto(site.url)
        await submit(page, "Write a note", "Save", text="hello")
        await page.get_by_label("Write token").fill(token)
        await fits(page, "token")
        await page.get_by_role("button", name="Unlock").click()
        await expect(page.locator(".entries")).to_contain_text("hello")
