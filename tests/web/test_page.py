"""The page, in headless Chromium."""

import asyncio
import math
import random
import re
import signal
import time

import pytest
from playwright.async_api import expect

from rigfuse.config import load_rig
from rigfuse.config.rigs import examples
from rigfuse.fusion.uncertainty.rounding import rounded
from rigfuse.simulators import Faults, Simulation, serve
from support.calibration import CHANNEL, Bench
from support.ports import free_port, listening
from support.rigs import example
from support.waiting import until
from support.web import served, web_rig

pytestmark = pytest.mark.asyncio(loop_scope="module")
expect.set_options(timeout=60_000)

BODY = '[channels.level]\nunit = "mm"\nu = 23.8\n'


def row(page, name):
    return page.locator(f'.row[data-name="{name}"]')


async def is_live(page):
    await expect(page.locator("#state")).to_have_text("Live")
    await expect(page.locator("#banner")).to_be_hidden()


async def is_not_live(page, why):
    await expect(page.locator("#banner")).to_contain_text(why)
    await expect(page.locator("#state")).to_have_text("Not live")
    await expect(page.locator('.badge[data-quality="good"]:visible')).to_have_count(0)
    assert (await page.title()).startswith("NOT LIVE")


async def test_a_real_daemon_from_start_to_loss_and_back(page, processes, tmp_path):
    port = free_port()
    path = example("holdup", tmp_path, f'[web]\nlisten = "127.0.0.1:{port}"\n')
    rig = load_rig(path)
    faults = Faults(rig)
    async with serve(rig, Simulation(rig), faults):
        daemon = processes.start("run", path)
        await until(lambda: listening(port), "the web server")
        await page.goto(f"http://127.0.0.1:{port}/")
        await is_live(page)

        # Values change.
        await expect(row(page, "p1")).to_have_attribute("data-quality", "good")
        figure = row(page, "p1").locator(".value")
        await expect(figure).not_to_have_text(await figure.inner_text())

        # A budget opens.
        await row(page, "column.void_fraction").click()
        await expect(page.locator("dialog .sources td:first-child")).to_have_text(["liquid.u", "taps"])
        await page.keyboard.press("Escape")

        # A sensor fails, and what needs it goes too.
        dead = faults.add("dead:device=level")
        await expect(row(page, "liquid")).to_contain_text(re.compile(r"—.*bad.*(no reply|stale)"))
        await expect(page.locator('.tile[data-name="column.oil_holdup"] .value')).to_have_text("—")
        await expect(page.locator(".column rect.water")).to_have_attribute("height", "0")
        await expect(page.locator("#summary")).to_contain_text("level failing")
        faults.remove(dead)
        await expect(row(page, "liquid")).to_have_attribute("data-quality", "good")

        # The connection stays open, and nothing comes.
        daemon.send_signal(signal.SIGSTOP)
        await is_not_live(page, "does not answer")
        daemon.send_signal(signal.SIGCONT)
        await is_live(page)

        # The rig is reloaded with one more value.
        path.write_text(path.read_text() + '[models.twice]\nkind = "formula"\nexpression = "2 * liquid"\n')
        daemon.send_signal(signal.SIGHUP)
        await expect(row(page, "twice")).to_have_attribute("data-quality", "good")

        path.write_text(path.read_text() + "not TOML")
        daemon.send_signal(signal.SIGHUP)
        await expect(page.locator("#summary")).to_contain_text("reload refused")

        # The daemon goes away.
        assert await asyncio.to_thread(daemon.stop) == 0
        await is_not_live(page, "does not answer")
    assert "Traceback" not in daemon.log


async def test_a_stall_shows_and_a_restart_with_another_rig_is_followed(page, tmp_path, monkeypatch):
    monkeypatch.setattr("rigfuse.daemon.hub.STALL_SECONDS", 1.0)
    port = free_port()
    async with served(web_rig(BODY, tmp_path, port=port)) as site:
        async with site.scanning(level=606.14):
            await page.goto(site.url)
            await is_live(page)
            await expect(page.locator(".tile")).to_have_text("level606mm± 48good")
        await is_not_live(page, "scanning has stalled")
    other = web_rig(BODY.replace("mm", "m") + '[channels.flow]\nunit = "m^3/h"\n', tmp_path, port=port)
    async with served(other) as site, site.scanning(level=606.14, flow=12.5):
        await is_live(page)
        await expect(page.locator(".tile")).to_have_text(["level606m± 48good", "flow12.5m³/hgood"])


async def test_a_link_lost_while_the_rig_is_asked_for_is_no_fault_of_the_page(page, tmp_path):
    async with served(web_rig(BODY, tmp_path)) as site, site.scanning(level=1):
        await page.route("**/panel/rig", lambda route: route.abort())
        await page.goto(site.url)
        await expect(page.locator("#state")).to_have_text("Not live")
        assert "does not answer" in await page.locator("#banner").inner_text()
        await page.unroute("**/panel/rig")
        await is_live(page)


async def test_a_trend_has_the_journals_history_with_its_gaps(page, tmp_path):
    async with served(web_rig(BODY, tmp_path)) as site:
        now = time.time()
        for ago in [*range(110, 50, -1), *range(20, 0, -1)]:
            site.scan(now - ago, level=math.nan if 70 < ago <= 95 else 500)
        async with site.scanning():
            await page.goto(site.url)
            await is_live(page)
            plot = page.locator(".plot-area")
            width = (await plot.bounding_box())["width"]
            for ago, text in [(103, "500 ± 48 · good"), (83, "bad"), (45, "no scans")]:
                async with asyncio.timeout(30):
                    while text not in await page.locator(".readout").inner_text():
                        place = width * (1 - (time.time() - now + ago) / 120)
                        await plot.hover(position={"x": max(place, 1) + random.random(), "y": 20})


async def test_axes_are_marked_at_round_values_and_local_times(page, tmp_path):
    # There the clocks went from 02:00 to 03:00 on 29 March 2026.
    zone = await page.context.new_cdp_session(page)
    await zone.send("Emulation.setTimezoneOverride", {"timezoneId": "Europe/Berlin"})
    async with served(web_rig(BODY, tmp_path)) as site:
        await page.goto(site.url)
        labels = await page.evaluate("""async () => {
            const { timeLabel, timeMarks, valueMarks } = await import("/panel/static/axes.js");
            const from = new Date("2026-03-28T23:59:59.25+01:00") / 1000;
            const times = [1.5, 60, 86000, 4 * 86400, 100 * 86400].map((span) => {
                const [marks, step] = timeMarks(from, from + span, 300);
                return marks.map((mark) => timeLabel(mark, step));
            });
            const ranges = [[-0.3, 0.6], [1e300, 1e300], [-Infinity, 1]];
            const [plain, ...odd] = ranges.map((ends) => valueMarks(...ends, 104));
            return [...times, plain.map(([, label]) => label), odd.every((v) => v.length < 2)];
        }""")
    assert labels == [
        ["59.5 s", "0.0 s", "0.5 s"],
        ["00:00:00", "00:00:15", "00:00:30", "00:00:45"],
        ["03-29", "06:00", "12:00", "18:00", "03-30"],
        ["03-29", "03-30", "03-31", "04-01", "04-02"],
        ["2026-04-01", "2026-05-01", "2026-06-01", "2026-07-01"],
        ["−0.25", "0.00", "0.25", "0.50"],
        True,
    ]


async def test_a_trace_marks_a_lapse_and_stays_bounded_over_weeks(page, tmp_path):
    async with served(web_rig(BODY, tmp_path)) as site:
        await page.goto(site.url)
        lapse, longest = await page.evaluate("""async () => {
            const { Trace } = await import("/panel/static/trace.js");
            const value = (quality) => ({ value: quality === "bad" ? null : 1, expanded: 1, quality });
            const short = new Trace(3600, 0.1);
            for (const time of [0, 1, 2, 6]) short.add(time, value("good"), time === 2);
            const long = new Trace(86400, 1);
            let longest = 0;
            for (let time = 0; time < 21 * 86400; time += 5) {
                long.add(time, value(time % 15 ? "good" : "bad"), time % 35 === 0);
                longest = Math.max(longest, long.points.length);
            }
            return [short.points.map((point) => point.quality), longest];
        }""")
    assert lapse[:2] == ["good", "bad"]
    assert 600 <= longest <= 1210


async def test_figures_are_rounded_as_on_the_command_line(page, tmp_path):
    rng = random.Random(1)
    cases = [
        (rng.gauss(0, 1) * 10 ** (e + rng.uniform(-2, 6)), 10**e)
        for e in (rng.uniform(-8, 8) for _ in range(500))
    ]
    cases += [(606.14, 47.6), (1.0, 0.0996), (-0.0001, 0.5), (99999.7, 12.0)]
    async with served(web_rig(BODY, tmp_path)) as site:
        await page.goto(site.url)
        shown = await page.evaluate(
            "async (cases) => { const f = await import('/panel/static/format.js');"
            " return cases.map(([value, u]) => f.rounded(value, u)); }",
            [*cases, (123456789, 0)],
        )
    assert shown.pop() == ["123\u202f456\u202f789", "0"]
    assert shown[-4:] == [["606", "48"], ["1.00", "0.10"], ["0.00", "0.50"], ["100\u202f000", "12"]]
    for case, texts in zip(cases, shown, strict=True):
        plain = [text.replace("\u202f", "").replace("−", "-") for text in texts]
        assert plain == [re.sub(r"e\+?(-?)0?(?=\d)", r"e\1", text) for text in rounded(*case)]


async def test_two_hundred_channels_and_markup_that_stays_text(page, tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    names = ["__proto__", "constructor", "vazão", "x" * 64, *(f"c{i}" for i in range(196))]
    body = "".join(f'[channels."{name}"]\nunit = "kPa"\nu = 1\n' for name in names)
    async with served(web_rig(body, tmp_path)) as site, site.scanning(**dict.fromkeys(names[:-1], 5)):
        site.hub.health.device("<b>pt</b>").fails(markup)
        await page.goto(site.url)
        await expect(page.locator("#summary")).to_contain_text("1 bad199 good")
        await expect(page.locator("#status")).to_contain_text(f"<b>pt</b>failing{markup}")
        await page.get_by_label("Only uncertain or bad").check()
        await expect(page.locator(".row:visible .name")).to_have_text(["c195"])
        await page.get_by_label("Only uncertain or bad").uncheck()
        await page.get_by_label("Find a name").fill("VAZ")
        await page.locator(".row:visible").click()
        await expect(page.locator("dialog .result")).to_contain_text("5.0 ± 2.0 kPa")
        await page.set_viewport_size({"width": 360, "height": 800})
        assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_a_kiosk_may_carry_the_token_in_its_address(page, tmp_path):
    token = "a-token-of-some-length"
    (tmp_path / "token").write_text(token)
    async with served(web_rig(BODY, tmp_path, 'token_file = "token"')) as site, site.scanning(level=1):
        await page.goto(f"http://wall:{token}@127.0.0.1:{site.port}/")
        await is_live(page)
        assert token not in await page.content()


@pytest.mark.parametrize("name", examples())
async def test_every_example_fits_a_desk_and_a_phone(page, tmp_path, name):
    rig = load_rig(example(name, tmp_path, f'[web]\nlisten = "127.0.0.1:{free_port()}"\n'))
    raw = dict(zip(rig.channels, Simulation(rig).raw(15.0)[:, 0], strict=True))
    async with served(rig) as site, site.scanning(**raw):
        await page.goto(site.url)
        await is_live(page)
        await expect(page.locator(".row[data-quality]")).to_have_count(len(rig.plan.units))
        for width in (1440, 800, 360):
            await page.set_viewport_size({"width": width, "height": 900})
            assert await page.evaluate("document.documentElement.scrollWidth") == width
        for value in rig.plan.units:
            await site.json(f"/api/v1/budgets/{value}")


async def test_calibrations_lead_to_their_certificates(page, tmp_path):
    port = free_port()
    other = '[channels.other]\nunit = "degC"\ncalibration = "TT-2"\n'
    bench = Bench(tmp_path, f'{CHANNEL}{other}[web]\nlisten = "127.0.0.1:{port}"\n')
    bench.record()
    async with served(bench.rig) as site, site.scanning(t=20, other=20):
        await page.goto(site.url)
        await expect(page.locator("#calibrations tbody tr")).to_have_text(
            [re.compile("^TT-1.*2025-03-232099-01-01valid.*No. 1$"), re.compile("^TT-2.*not in the register")]
        )
        await expect(page.locator("#summary")).to_contain_text("1 to calibrate")
        async with page.context.expect_page() as opened:
            await page.get_by_role("link", name="No. 1").click()
        certificate = await opened.value
        await expect(certificate.locator("body")).to_contain_text("Operator 1")
        await expect(certificate.locator("svg").first).to_be_visible()
        await expect(certificate.locator("table").first).to_have_css("border-collapse", "collapse")
        assert "no calibration 2" in (await site.json("/certificates/2", 404))["error"]


async def test_a_paced_replay_is_shown_as_a_recording_with_its_own_history(page, processes, tmp_path):
    port = free_port()
    (tmp_path / "rig.toml").write_text(
        f'[rig]\nname = "r"\n[channels]\nx = {{ unit = "mm", u = 1 }}\n[web]\nlisten = "127.0.0.1:{port}"'
    )
    (tmp_path / "run.csv").write_text("time,x\n" + "".join(f"{1_600_000_000 + i},5\n" for i in range(3000)))
    processes.start("replay", "rig.toml", "run.csv", "--publish", "--speed", 10, "-o", "out.csv")
    await until(lambda: listening(port), "the web server")
    await page.goto(f"http://127.0.0.1:{port}/")
    await expect(page.locator("#state")).to_have_text("Recording")
    history = await (await page.request.get(f"http://127.0.0.1:{port}/api/v1/history?name=x")).json()
    assert set(history["values"]["x"]["value"]) == {5} and history["time"][0].startswith("2020-09-13")
