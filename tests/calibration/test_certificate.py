from support.calibration import rows_of
from support.web import chromium

MARKUP = "<b id=x>A</b><script>document.title='run'</script> & $x^2$"


async def test_the_certificate_in_a_browser(bench):
    bench.ok("station", MARKUP, "--network", MARKUP, "--company", MARKUP)
    bench.instrument("TT-1", "--make", MARKUP, "--station", MARKUP, "--tolerance", 0.2)
    bench.standard("REF", "degC", 0.06, "--laboratory", MARKUP)
    bench.record(rows_of(lambda t: t), date="2024-03-23")
    bench.record(rows_of(lambda t: t + 0.5, lambda t: t + 0.01), operators=MARKUP, nonconformities=MARKUP)
    bench.ok("certificate", "TT-1", "-o", path := bench.folder / "certificate.html")
    async with chromium() as browser:
        page, requests = await browser.new_page(viewport={"width": 794, "height": 1123}), []
        page.on("request", lambda request: requests.append(request.url))
        await page.goto(path.as_uri())
        text = await page.inner_text("body")
        assert await page.title() == "Calibration 2 of TT-1"
        assert await page.locator("#x, script").count() == 0
        assert await page.locator("figure svg").count() == 1
        assert await page.evaluate("document.documentElement.scrollWidth") <= 794
        assert "U when due" not in await page.text_content("figure svg")  # it would dwarf the residuals
    assert requests == [path.as_uri()]
    assert text.count(MARKUP) == 8
    for part in ("fail as found, pass as left", "standard REF", "0.5 degC a year", "C-1", "Traceability"):
        assert part in text

    bench.ok("history", "TT-1", "--plot", plot := bench.folder / "history.svg")
    drawn = plot.read_text()
    assert (
        "2024-03-23 (no. 1)" in drawn and "2025-03-23 (no. 2), as found" in drawn and "<script" not in drawn
    )
